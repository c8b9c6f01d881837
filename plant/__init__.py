"""The physical pack: cells, balancing circuits, sensors, the load and their faults."""
