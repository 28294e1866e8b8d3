"""Presets, and the validated settings that they resolve to."""
