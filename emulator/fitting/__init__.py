"""Fitting a cell to cycler logs. `packemu.fitting.api.fit` does the whole job, and docs/fitting.md describes it."""
