"""Fitting a whole pack to logs that have a column for each cell.

1. `history` counts the charge through the logs, and `sample` chooses the steady rows to fit.
2. `first_guess` finds a rough capacity, resistance and state of charge, with help from the BMS or from `chemistry`.
3. `solver` fits the `model` under the `priors`, and `estimate` repeats that while it refines the curve's knots.
4. `ends` decides where the cells are empty and full, and `cells` gives each cell's values with their uncertainty.
5. `answer` and `limits` put the result into words, `scenario` writes it, and `result` holds it all.
"""
