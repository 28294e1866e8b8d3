"""Does the robust preset's search find the truth, where that is not its starting point?

Each pool has 20 made-up series whose log volatility reverts with a known half-life, and whose daily
moves have known tails. The search sees 2,030 days of each, and is scored on the 2,000 after them.

Usage: .venv/bin/python scripts/studies/simulated_pools.py
"""

import math

import numpy as np
from scipy.signal import lfilter

from regpred_dist import load_settings
from regpred_dist.forecasters.interface import Context, checked_quantiles
from regpred_dist.forecasters.regpred.forecaster import RegPredNet
from regpred_dist.model.types import Array
from regpred_dist.reporting.text.formats import as_markdown
from regpred_dist.reporting.text.tables import Table
from regpred_dist.scoring.scores import PROBABILITIES, crps, tail_pinball
from regpred_dist.support.seeds import Seeds

#: Daily degrees of freedom, the half-life of the volatility, and the deviation of its logarithm.
TRUTHS = {
    "Normal moves, constant volatility": (1000, 1, 0),
    "Normal moves, half-life 200 days": (1000, 200, 0.5),
    "t(3) moves, half-life 3 days": (3, 3, 0.7),
}
_SERIES, _KNOWN, _LATER, _SEEDS = 20, 2030, 2000, 3


def simulate(tails: float, half_life: float, spread: float, rng: np.random.Generator) -> Array:
    """``[series, day]``."""
    kept, shape = 0.5 ** (1 / half_life), (_SERIES, _KNOWN + _LATER)
    volatility = np.exp(
        lfilter([spread * math.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(shape))
    )
    return np.exp(np.cumsum(0.004 * volatility * rng.standard_t(tails, shape), axis=1))


def judge(pool: Array, evals: int | None, seed: int) -> Array:
    """The tails and the half-life that are used, then the later CRPS and tail loss."""
    settings, model = load_settings("robust", search={"evals": evals}), RegPredNet()
    tuned = model.tune(list(pool[:, :_KNOWN]), Context(settings, Seeds(seed, "", "")))
    losses, horizon = [], settings.windows.test
    for rates in pool:
        for end in range(_KNOWN, len(rates) - horizon + 1, horizon // 2):
            known, actual = rates[end - _KNOWN : end], rates[end : end + horizon]
            law = model.forecast(
                tuned.parameters, known, horizon, Context(settings, Seeds(seed, "", ""))
            )[0]
            quantiles = checked_quantiles(law.distribution, horizon, PROBABILITIES)
            losses.append(
                [score(actual, quantiles).mean() / known[-1] for score in (crps, tail_pinball)]
            )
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
        ratios = found[:, 2:] / start[:, 2:]
        rows.append(
            [name, *used, *(f"{r.mean():.4f} ({(r < 1).sum()} of {_SEEDS})" for r in ratios.T)]
        )
    header = [
        "Truth",
        "Degrees of freedom",
        "Half-life, days",
        "CRPS ratio (wins)",
        "Tail loss ratio (wins)",
    ]
    print(as_markdown(Table("The search against its first point, out of sample", header, rows)))
