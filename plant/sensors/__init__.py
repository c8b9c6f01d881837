"""The sensors, which decide what the agents know of the cells."""
