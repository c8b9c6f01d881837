"""Protection that acts on readings: its settings, what it knows of each module, and its decisions."""
