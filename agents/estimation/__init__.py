"""Estimating a cell's charge, and checking the sensors that the estimate rests on. docs/charge.md has the method.

Read `estimator.py` first. It runs three steps, `counting.py`, `checking.py` and `sampling.py`, on the `record.py` of a
cell. Each other file holds one idea that they use. Charges are shares of the data sheet's capacity, and all else is in
SI units.
"""
