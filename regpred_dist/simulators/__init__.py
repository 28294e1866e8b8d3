"""The tuning objective, computed fast: one small interface with Numba and CuPy behind it."""
