"""Sweeps: many runs over a grid of scenario keys and seeds."""
