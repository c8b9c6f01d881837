"""The basics that every part shares: units, settings, random draws, time, errors, processes and compiled code."""
