"""RegPred beside longmemory on simulated series, and the real markets that other studies use.

Usage: .venv/bin/python scripts/studies/markets.py OUT
"""

import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from regpred_dist import RegPred, read_rates, run_sweep
from regpred_dist.reporting.text.formats import as_markdown
from regpred_dist.reporting.text.tables import Table

_FILES = {"eia_wti.csv": "WTI", "eia_brent.csv": "Brent", "eia_gas.csv": "Gas"}
_FILES |= {"bundesbank_2y_yield.csv": "Bund 2y"}
_DAYS, _SEEDS = 5000, 5


def real_series(folder: Path) -> pd.DataFrame:
    """Read the daily files, and add the spread of the two oil prices and arch's VIX."""
    from arch.data import vix

    frames = [read_rates(folder / file).assign(unique_id=name) for file, name in _FILES.items()]
    wti, brent = (frame.set_index("ds")["y"] for frame in frames[:2])
    more = {"WTI less Brent": (wti - brent).dropna(), "VIX": vix.load()["vix"].dropna()}
    frames += [pd.DataFrame({"unique_id": n, "ds": x.index, "y": x.array}) for n, x in more.items()]
    return pd.concat([*frames, read_rates(folder / "fred_treasury_yields.csv")])


def simulated(kind: str, seed: int, days: int = _DAYS) -> pd.Series:
    """Simulate a series that reverts with a half-life of 10 days, one that trends, or a walk."""
    shocks = np.random.default_rng(seed).standard_normal(days)
    values = {
        "Reverting": lfilter([1], [1, -(0.5**0.1)], shocks),
        "Going on": lfilter([1, -0.7], [1, -0.9], shocks).cumsum(),  # a shock grows threefold
        "Walk": shocks.cumsum(),
    }[kind]
    return pd.Series(values, pd.bdate_range("2000-01-03", periods=days), name=f"{kind} {seed}")


def _table(out: Path, rates: pd.DataFrame) -> str:
    models = ["regpred", "longmemory"]
    run = run_sweep(out, rates, models=models, windows="all", in_process=True, progress=False)
    summary = run.summary()
    summary["unique_id"] = summary["unique_id"].str.rsplit(n=1).str[0]
    means = summary.groupby(["unique_id", "model"], sort=False).mean(numeric_only=True)
    rows = []
    for name in summary["unique_id"].unique():
        ours, theirs = means.loc[name, "RegPred"], means.loc[name, "LongMemory"]
        ratios = ours["crps_ratio"], theirs["crps_ratio"], ours["crps_ratio"] / theirs["crps_ratio"]
        outside = (f"{1 - each['coverage_95_mean']:.1%}" for each in (ours, theirs))
        rows.append([name, f"{ours['windows']:.0f}", *(f"{x:.3f}" for x in ratios), *outside])
    header = ["Series", "Windows", "RegPred", "longmemory", "RegPred over longmemory"]
    return as_markdown(Table(out.name, [*header, "Outside 95%: RegPred", "longmemory"], rows))


def main(out: Path) -> None:
    """Print the table, the reported half-lives, and how often a walk is said to revert."""
    series = [
        simulated(kind, seed)
        for kind in ("Reverting", "Going on", "Walk")
        for seed in range(_SEEDS)
    ]
    frames = [pd.DataFrame({"unique_id": x.name, "ds": x.index, "y": x.array}) for x in series]
    print(_table(out / "simulated", pd.concat(frames)))

    def half_life(kind: str, seed: int) -> float:
        return RegPred(evals=1).fit(simulated(kind, seed, 2030)).explain().half_life or np.nan

    found = np.array([half_life("Reverting", seed) for seed in range(100)])
    within = np.mean((found >= 7) & (found <= 15))
    print(f"\nReported half-life: median {np.nanmedian(found):.1f}, from 7 to 15 in {within:.0%}")
    walks = np.isfinite([half_life("Walk", seed) for seed in range(400)])
    print(f"Random walks that are said to revert: {walks.mean():.1%} of {len(walks)}")


if __name__ == "__main__":
    logging.getLogger("regpred_dist").setLevel(logging.ERROR)
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
