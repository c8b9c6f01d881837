"""Integrating the cells, their circuit and the load over one tick. `advance.py` is the place to start reading."""
