"""Day-ahead electricity prices, by boosted trees on lags and on forecasts of generation.

    regpred sweep --data prices.csv --known-ahead generation.csv --timezone Europe/Berlin \\
        --model examples/electricity.py:Trees --out runs/power
"""

from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from ray import tune

from regpred_dist import Tunable


def trees(leaves=15, rate=0.06):
    learner = LGBMRegressor(objective="l1", num_leaves=leaves, learning_rate=rate, verbosity=-1)
    return MLForecast(
        learner,
        freq="h",
        lags=[1, 24, 48, 168],
        date_features=["hour", "dayofweek"],
    )


space = {"leaves": tune.lograndint(4, 64), "rate": tune.loguniform(0.03, 0.3)}
Trees = Tunable(trees, space, folds=1)
