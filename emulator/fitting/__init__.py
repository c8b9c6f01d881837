"""Fitting to measurements. `api.fit` does the whole job.

The files here fit `one_cell` to cycler logs (docs/fitting.md), and `pack` fits a pack to its BMS's logs
(docs/pack-logs.md). Both take their `inputs` and write their `files` in the same way.
"""
