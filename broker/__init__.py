"""What plant and agents share: settings, time, the emulated network, the protocol and its transports."""
