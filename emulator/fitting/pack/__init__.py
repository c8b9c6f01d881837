"""Fitting a whole pack to logs that have a column for each cell.

1. `faulty_cells` and `checks` screen the logs, `history` counts their charge, and `sample` chooses the rows to fit.
2. `first_guess` finds a rough capacity, resistance and state of charge, from the BMS (`scale`) or the `chemistry`.
3. `solver` fits the `model` under the `priors`, and `estimate` repeats that while it refines the curve's knots.
4. `ends` decides where the cells are empty and full, and `cells` gives each cell's values with their uncertainty.
5. `scores` compare the model with the logs, and `findings` draws the conclusions.
6. `answer` and `limits` put those into words, `scenario` writes the pack, and `result` holds it all.
"""
