"""Reading users' tables: profiles, cycler logs, curves, grids and a value for each cell.

A file passes through these stages, and only `names` knows what any maker calls a column:

1. bytes: `archives`, `text` and `workbooks` give lines;
2. cells: `fields` splits them, and `numbers` and `times` read what they hold;
3. header: `layout` finds the header and the `records` (`long_tables` does so quickly), and `headers` reads names and
   units;
4. columns: `table` finds a column by its name, `series` splits a column that holds several quantities, `columns`
   applies the user's `keys`, and `time_columns` reads times (with `summer_time`);
5. meaning: `profiles`, `logs`, `curves`, `grids`, `each`, and `pack` for a log of many cells.

Profiles and logs share `recording`. It chooses the load (`load_columns`, `devices`, `unit_column`) and the time
(`clock`), and repairs faulty rows (`rows`, `row_order`, `marks`, `wraps`, `impossible`). It checks the sign
(`direction`) and the charge (`counters`) against the file's other columns (`witnesses`). A profile's load then stops
in the `gaps` that are idle (`idle_gaps`). A cell's log first loses its `stray_rows`.

Each stage adds `notes` on what it assumed, or refuses the file by `asking` for keys.
"""
