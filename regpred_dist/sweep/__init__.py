"""A backtest: planning it, computing its parts, and running those on Ray."""
