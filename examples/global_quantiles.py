"""One quantile model for all currencies: boosted trees on volatility features.

    regpred sweep --model examples/global_quantiles.py:Trees --model longmemory \\
        --pool builtin --evals 6 --out runs/trees
"""

import numpy as np
from ray import tune
from sklearn.ensemble import HistGradientBoostingRegressor

from regpred_dist import Distribution, Model, Tunable

LEVELS = np.array([0.5, 0.8, 0.95])  # of the size of a move, which may go either way


def features(rates):
    """Each day's slow volatility, and the faster ones relative to it."""
    squares = np.log(rates).diff().fillna(0) ** 2
    *fast, slow = (squares.ewm(halflife=days).mean() ** 0.5 + 1e-6 for days in (5, 20, 60, 500))
    return slow.to_numpy(), np.column_stack([each / slow for each in fast])


class GlobalQuantiles(Model):
    def __init__(self, depth=2, rounds=40):
        shape = {"max_depth": depth, "max_iter": rounds, "min_samples_leaf": 200}
        self.trees = [
            HistGradientBoostingRegressor("quantile", quantile=p, **shape) for p in LEVELS
        ]

    def fit(self, train, horizon, rng):
        rows = []
        for _, rates in train.groupby("unique_id")["y"]:
            (slow, ratios), logs = features(rates), np.log(rates.to_numpy())
            at = np.arange(60, len(logs) - horizon, 8)
            ahead = rng.integers(1, horizon + 1, len(at))
            size = np.abs(logs[at + ahead] - logs[at]) / slow[at] / np.sqrt(ahead)
            rows.append(np.column_stack([ratios[at], ahead, size]))
        table = np.vstack(rows)
        for tree in self.trees:
            tree.fit(table[:, :-1], table[:, -1])

    def predict(self, history, horizon, rng):
        (slow, ratios), ahead = features(history["y"]), np.arange(1, horizon + 1)
        today = np.column_stack([np.tile(ratios[-1], (horizon, 1)), ahead])
        moves = np.array([tree.predict(today) for tree in self.trees]) * slow[-1] * np.sqrt(ahead)
        quantiles = history["y"].iloc[-1] * np.exp(np.vstack([-moves, moves]))
        return Distribution.from_quantiles(np.append(1 - LEVELS, 1 + LEVELS) / 2, quantiles)


Trees = Tunable(
    GlobalQuantiles, {"depth": tune.randint(1, 5), "rounds": tune.randint(10, 61)}, origins=3
)
