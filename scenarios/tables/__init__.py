"""Reading users' tables: profiles, curves, cycler logs and a value for each cell."""
