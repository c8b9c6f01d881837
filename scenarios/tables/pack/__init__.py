"""Reading a pack's log, which has a voltage for each cell.

`files` opens the log as `channels`, whether those are columns, sheets or series. `cell_columns` chooses the cells by
their `cell_names` and `cell_voltages`, and `sensors` finds the state of charge and the temperature. `time_base` brings
channels with their own times together, and `logs` gives the result.
"""
