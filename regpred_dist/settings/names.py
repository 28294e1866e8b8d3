"""The names of results that tables and pages treat specially."""

REGPRED, RANDOM_WALK, SEASONAL_NAIVE = "RegPred", "RandomWalk", "SeasonalNaive"
#: Layer 1 alone: a by-product of RegPred's search, and no model of its own.
REGPRED1 = "RegPred1"
#: What a search that is scored on many series has in place of a pair's name.
POOL = "(pool)"
ENSEMBLE = "Ensemble"
