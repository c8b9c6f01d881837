"""An agent's status: whether it distrusts the current sensor, and why it does not use its normal rule."""

NO_FALLBACK = 0
FLAT_CURVE = 1
"""The curve is too flat to tell a cell's charge, so the agent waits for a steep part."""
MODEL_MISMATCH = 2
"""The readings do not fit the data sheet, so the agent relies only on the voltages at steep parts of the curve."""
VOLTAGE_SENSOR = 3
"""A cell has no voltage reading that the agent trusts, so it does not try to level that cell."""
CURRENT_SENSOR = 4
"""The agent has no current reading that it trusts, so it stops balancing."""

FALLBACKS = (None, "flat-curve", "model-mismatch", "voltage-sensor", "current-sensor")
"""The word for each code. Compiled code uses the codes. Controllers, payloads and results use the words."""

STATUS_LENGTH = 2
"""A status is a row of this many integers."""
SUSPECT_CURRENT = 0
"""The place in a status that is 1 if the agent distrusts the current sensor, and otherwise 0."""
FALLBACK = 1
"""The place in a status that holds one of the codes above."""
