"""The emulated links between modules."""
