"""From an export's bytes to named series."""
