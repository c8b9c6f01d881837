"""Messages between processes: the protocol, both of its ends, MQTT, and the emulated network."""
