"""Does the robust preset's search find the truth, where that is not its starting point?

Each pool has 20 made-up series whose log volatility reverts with a known half-life, and whose daily
moves have known tails. The search sees 2,030 days of each, and is scored on the 2,000 after them.

Usage: .venv/bin/python scripts/studies/simulated_pools.py
"""

import math

import numpy as np
from scipy.signal import lfilter

from regpred_dist import load_settings
from regpred_dist.data.history import History
from regpred_dist.forecasters.checks import checked_quantiles
from regpred_dist.forecasters.interface import Context
from regpred_dist.forecasters.regpred.forecaster import RegPredNet
from regpred_dist.model.types import Array
from regpred_dist.reporting.text.formats import as_markdown
from regpred_dist.reporting.text.tables import Table
from regpred_dist.scoring.scores import PROBABILITIES, crps, tail_pinball
from regpred_dist.search.loop import SearchDriver
from regpred_dist.support.seeds import Seeds

#: Daily degrees of freedom, the half-life of the volatility, the deviation of its logarithm, and
#: the factor by which it rises each year.
TRUTHS = {
    "Normal moves, constant volatility": (1000, 1, 0, 1),
    "Normal moves, half-life 200 days": (1000, 200, 0.5, 1),
    "t(3) moves, half-life 3 days": (3, 3, 0.7, 1),
    "t(6) moves, rising by 15% a year": (6, 30, 0.3, 1.15),
}
_SERIES, _KNOWN, _LATER, _SEEDS = 20, 2030, 2000, 3
_DAYS = np.arange(_KNOWN).astype("datetime64[D]")


def simulate(
    tails: float, half_life: float, spread: float, rise: float, rng: np.random.Generator
) -> Array:
    """``[series, day]``."""
    kept, shape = 0.5 ** (1 / half_life), (_SERIES, _KNOWN + _LATER)
    volatility = np.exp(
        lfilter([spread * math.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(shape))
    )
    trend = rise ** ((np.arange(shape[1]) - shape[1]) / 252)
    return np.exp(np.cumsum(0.004 * volatility * trend * rng.standard_t(tails, shape), axis=1))


def judge(pool: Array, evals: int | None, seed: int) -> Array:
    """The tails and the half-life that are used, then later scores, and the share outside 95%."""
    settings, model = load_settings("robust", search={"evals": evals}), RegPredNet()
    series = [History("", _DAYS, rates[:_KNOWN]) for rates in pool]
    search = SearchDriver(model.search(series, Context(settings, Seeds(seed, "", ""))))
    search.ask()  # RegPred computes its own losses, so this runs the whole search
    tuned = search.result
    losses, horizon = [], settings.windows.test
    for rates in pool:
        for end in range(_KNOWN, len(rates) - horizon + 1, horizon):
            known, actual = rates[end - _KNOWN : end], rates[end : end + horizon]
            forecast = model.forecast(
                tuned.parameters,
                History("", _DAYS, known),
                horizon,
                Context(settings, Seeds(seed, "", "")),
            )[0]
            quantiles = checked_quantiles(forecast.distribution, horizon, PROBABILITIES)
            scores = [score(actual, quantiles).mean() / known[-1] for score in (crps, tail_pinball)]
            low, high = forecast.distribution.quantiles(np.array([0.025, 0.975]))
            losses.append([*scores, np.mean((actual < low) | (actual > high))])
    half_life = math.log(0.5) / math.log1p(tuned.used[1]["a0_33"])
    return np.array([tuned.used[0]["tails"], half_life, *np.mean(losses, axis=0)])


if __name__ == "__main__":
    rows = []
    for name, truth in TRUTHS.items():
        pools = [simulate(*truth, np.random.default_rng(seed)) for seed in range(_SEEDS)]
        start, found = (np.array([judge(p, n, s) for s, p in enumerate(pools)]) for n in (1, None))
        used = [
            f"{a:.1f} to {b:.1f}" for a, b in zip(start.mean(0)[:2], found.mean(0)[:2], strict=True)
        ]
        ratios = found[:, 2:4] / start[:, 2:4]
        outside = f"{start[:, 4].mean():.1%} to {found[:, 4].mean():.1%}"
        rows.append(
            [
                name,
                *used,
                *(f"{r.mean():.4f} ({(r < 1).sum()} of {_SEEDS})" for r in ratios.T),
                outside,
            ]
        )
    header = [
        "Truth",
        "Degrees of freedom",
        "Half-life, days",
        "CRPS ratio (wins)",
        "Tail loss ratio (wins)",
        "Outside the 95% band",
    ]
    print(as_markdown(Table("The search against its first point, out of sample", header, rows)))
