"""The load on the whole string. Positive current or power discharges it."""
