"""Rates: the built-in history, files as people get them, checks, and backtest windows."""
