"""Physical events. `packemu.scenarios.scenario` gives every event its name."""
