"""What a run leaves: its summary, its time series and its folder."""
