"""The search space, the GP/EI searcher and layerwise tuning."""
