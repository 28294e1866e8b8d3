"""Benchmarks. Every figure is a ratio of things measured in the same run."""
