"""Estimating a battery cell's charge from its readings, and doubting readings that physics rules out."""
