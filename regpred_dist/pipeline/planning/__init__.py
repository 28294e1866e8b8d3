"""Windows, keys, revisions of the data, and what is left to compute. No Ray."""
