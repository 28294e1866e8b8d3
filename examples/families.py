"""Choose among EWMA, GARCH and HAR in one search, and log every candidate to MLflow.

    regpred sweep --out runs/families --pair EUR/USD --windows 12 \
        --model examples/families.py:volatility --mlflow sqlite:///mlflow.db
"""

import numpy as np
from ray import tune
from scipy.signal import lfilter

from regpred_dist import Distribution, Tunable


def ewma(squares, horizon, half_life):
    """Forecast that today's exponentially weighted variance lasts."""
    weights = 0.5 ** (np.arange(len(squares))[::-1] / half_life)
    return np.full(horizon, np.average(squares, weights=weights))


def garch(squares, horizon, alpha, beta):
    """Forecast a GARCH(1,1) whose long-run variance is that of the known days."""
    level = squares.mean()
    excess = lfilter([alpha], [1, -beta], squares - level)[-1]
    return level + excess * (alpha + beta) ** np.arange(horizon)


def har(squares, horizon, week, month):
    """Mix the variances of the last week, the last month and all known days."""
    mixed = week * squares[-5:].mean() + month * squares[-22:].mean()
    return np.full(horizon, mixed + (1 - week - month) * squares.mean())


def forecast(rates, horizon, rng, family):
    """Forecast with the chosen family, which is a dictionary of its name and its parameters."""
    parameters = {name: value for name, value in family.items() if name != "name"}
    variances = {"ewma": ewma, "garch": garch, "har": har}[family["name"]]
    daily = variances(np.diff(np.log(rates)) ** 2, horizon, **parameters)
    return Distribution.lognormal(rates[-1], np.sqrt(np.cumsum(daily)))


def is_stationary(parameters):
    """Allow only weights that add up to less than 1."""
    weights = ("alpha", "beta", "week", "month")
    return sum(parameters["family"].get(name, 0) for name in weights) < 1


FAMILIES = [
    {"name": "ewma", "half_life": tune.lograndint(5, 500)},
    {"name": "garch", "alpha": tune.uniform(0.01, 0.2), "beta": tune.uniform(0.7, 0.99)},
    {"name": "har", "week": tune.uniform(0, 0.5), "month": tune.uniform(0, 0.9)},
]
volatility = Tunable(forecast, {"family": tune.choice(FAMILIES)}, constraint=is_stationary)
