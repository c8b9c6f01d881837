"""Running a scenario: the plant, the network and the agents take turns."""
