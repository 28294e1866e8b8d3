"""Tune a volatility model from the arch library in every window of a backtest.

regpred sweep --model examples/arch_model.py:TunedArch --pair EUR/USD --out runs/arch
"""

import numpy as np
from arch.univariate import EWMAVariance, RiskMetrics2006, ZeroMean
from ray import tune

from regpred_dist import Distribution, Tunable


def arch_forecast(
    rates: np.ndarray,
    horizon: int,
    rng: np.random.Generator,
    kind: str = "long memory",
    memory: int = 250,
    tails: float = 5.0,
) -> Distribution:
    """One of the two RiskMetrics models, whose slowest average lasts `memory` days."""
    returns = 100 * np.diff(np.log(rates))
    if kind == "ewma":
        volatility = EWMAVariance(np.exp(-1 / memory))
    else:
        volatility = RiskMetrics2006(tau0=4 * memory, tau1=memory / 32, kmax=6, rho=2)
    fixed = ZeroMean(returns, volatility=volatility, rescale=False).fix([])
    daily = fixed.forecast(horizon=horizon).variance.to_numpy()[-1]
    return Distribution.log_student(rates[-1], np.sqrt(daily.cumsum()) / 100, tails)


TunedArch = Tunable(
    arch_forecast,
    {
        "kind": tune.choice(["ewma", "long memory"]),
        "memory": tune.lograndint(40, 2000),
        "tails": tune.loguniform(3, 30),
    },
    origins=8,
)
