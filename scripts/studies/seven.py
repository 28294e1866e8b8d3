"""A model with seven parameters, two of which are worth nothing, as half of any model's are."""

import numpy as np
from ray import tune

from regpred_dist import Distribution, Tunable


def seven(
    rates: np.ndarray,
    horizon: int,
    rng: np.random.Generator,
    *,
    fast: float,
    slow: float,
    fade: float,
    tails: float,
    width: float,
    momentum: float,
    pull: float,
) -> Distribution:
    """A fast variance that fades into a slow one, with momentum and a pull to the year's mean."""
    logs, days = np.log(rates), np.arange(1, horizon + 1)
    squares, ages = np.diff(logs) ** 2, np.arange(len(logs) - 1)[::-1] * np.log(0.5)
    now, usual = (w @ squares / w.sum() for w in (np.exp(ages / fast), np.exp(ages / slow)))
    variance = np.cumsum(usual + (now - usual) * 0.5 ** (days / fade))
    trend = momentum * (logs[-1] - logs[-min(61, len(logs))]) / 60 * days
    back = (logs[-250:].mean() - logs[-1]) * -np.expm1(-pull * days)
    return Distribution.log_student(rates[-1] * np.exp(trend + back), width * variance**0.5, tails)


SPACE = {
    "fast": tune.loguniform(3, 100),
    "slow": tune.loguniform(100, 2000),
    "fade": tune.loguniform(5, 300),
    "tails": tune.loguniform(3, 30),
    "width": tune.loguniform(0.5, 2),
    "momentum": tune.uniform(-1, 1),
    "pull": tune.uniform(0, 0.02),
}
GOOD = {"fast": 20, "slow": 500, "fade": 40, "tails": 6, "width": 1, "momentum": 0, "pull": 0}
BAD = GOOD | {"width": 0.65, "momentum": 0.4}

Good, Bad = (Tunable(seven, SPACE, start=start) for start in (GOOD, BAD))
