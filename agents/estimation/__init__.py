"""Estimating a cell's charge, and checking the sensors that the estimate rests on. docs/charge.md has the method.

`estimator.py` puts the parts together. Charges are shares of the data sheet's capacity, and all else is in SI units.
"""
