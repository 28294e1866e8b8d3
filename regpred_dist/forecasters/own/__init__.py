"""Users' own models: loading, packing and identifying their code, and tuning it."""
