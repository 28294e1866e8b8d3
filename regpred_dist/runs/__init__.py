"""Settings and the run folder."""
