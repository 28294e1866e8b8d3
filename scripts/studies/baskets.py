"""Do limits from joint scenarios hold on baskets of the development pairs?

Usage: .venv/bin/python scripts/studies/baskets.py
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from regpred_dist.data.builtin import builtin_table
from regpred_dist.model.types import Array
from regpred_dist.pipeline.options import Options
from regpred_dist.reporting.text.formats import as_markdown
from regpred_dist.reporting.text.tables import Table
from regpred_dist.risk.scenarios import joint_rates
from regpred_dist.scoring.scores import PROBABILITIES, crps
from regpred_dist.support.progress import Meter
from regpred_dist.workflows.model_spec import ModelSpec
from regpred_dist.workflows.risk_forecasts import forecast_prices

_BASKETS, _PATHS, _KNOWN, _STEP, _HORIZONS = 40, 10_000, 2030, 20, (10, 100, 260)
_CODES = "USD GBP CNY JPY CHF AUD CAD SEK PLN BRL MXN IDR INR TRY"
_NORMAL = "Constant normal covariance"


def baskets(size: int, rng: np.random.Generator) -> Array:
    """Values at home, ``[basket, currency]``: of 3 to 8 currencies; every other is long-short."""
    values = np.zeros((_BASKETS, size))
    for number, basket in enumerate(values):
        chosen = rng.choice(size, rng.integers(3, 9), replace=False)
        basket[chosen] = rng.uniform(0.2, 1, len(chosen))
        basket[chosen[::2]] *= -1 if number % 2 else 1
    return values / np.abs(values).sum(axis=1, keepdims=True)


def main() -> None:
    """Print breaches and CRPS for three methods."""
    prices = 1 / builtin_table()[_CODES.split()].dropna()
    rng = np.random.default_rng(0)
    values, rows = baskets(prices.shape[1], rng), []
    ends = range(len(prices) - max(_HORIZONS), _KNOWN, -_STEP)
    chosen, made = ModelSpec.of("regpred", Options()), {}
    series = {code: prices[code].rename(f"{code}/EUR") for code in prices}
    wanted = [dict.fromkeys(prices, (prices.index[end - 1], max(_HORIZONS))) for end in ends]
    forecast_prices(chosen, series, {}, wanted, made.__setitem__)
    with Meter(len(ends), "dates") as meter:
        for at, end in enumerate(ends):
            known, forecasts = prices.iloc[end - _KNOWN : end], list(made.pop(at).values())
            simulated = joint_rates(forecasts, forecasts[0].days[list(_HORIZONS)], _PATHS, rng)
            past, last = known.to_numpy(), known.to_numpy()[-1]
            moves = np.diff(np.log(past), axis=0) @ values.T
            for h, rates in zip(_HORIZONS, simulated, strict=True):
                real = values @ (1 - prices.to_numpy()[end - 1 + h] / last)
                quantiles = {
                    "Joint scenarios": np.quantile(
                        (1 - rates.T / last) @ values.T, PROBABILITIES, 0
                    ),
                    _NORMAL: ndtri(PROBABILITIES)[:, None] * np.sqrt(h * np.mean(moves**2, axis=0)),
                    "Historical simulation": np.quantile(
                        (1 - past[h:] / past[:-h]) @ values.T, PROBABILITIES, 0
                    ),
                }
                for method, q in quantiles.items():
                    limits = (q[np.isclose(PROBABILITIES, p)][0] for p in (0.95, 0.99))
                    figures = zip(*(real > limit for limit in limits), crps(real, q), strict=True)
                    rows += [(method, h, basket, *each) for basket, each in enumerate(figures)]
            meter.advance()
    means = (
        pd.DataFrame(rows, columns=["method", "h", "basket", 95, 99, "crps"])
        .groupby(["method", "h", "basket"])
        .mean()
    )
    body = []
    for method, own in means.groupby("method", sort=False):
        own = own.droplevel(0).assign(
            ratio=np.log(own["crps"].droplevel(0) / means.loc[_NORMAL, "crps"])
        )
        for days, each in own.groupby("h"):
            shares = (f"{each[level].mean():.2%}" for level in (95, 99))
            body.append([method, str(days), *shares, f"{np.exp(each['ratio'].mean()):.3f}"])
    first, last = prices.index[[ends[-1], ends[0]]].year
    title = f"{_BASKETS} baskets from {len(ends)} dates, {first} to {last}"
    print(
        as_markdown(
            Table(
                title,
                ["Method", "Days", "95% limit breached", "99% limit breached", "CRPS ratio"],
                body,
            )
        )
    )


if __name__ == "__main__":
    main()
