"""Controllers, the agents that run them, and the hosts that run many agents. Never imports the plant."""
