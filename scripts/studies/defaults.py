"""Whether the default forecasts are sensible on every market, up to a year ahead.

Usage: .venv/bin/python scripts/studies/defaults.py MARKETS PRICES OUT

MARKETS holds the files that docs/accuracy.md names, and PRICES is SMARD's file of hourly prices.
OUT gets the run folders, and fan charts of each series at its five wildest cutoffs.
"""

import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from markets import real_series, simulated
from matplotlib.figure import Figure

from regpred_dist import RegPred, load_settings, read_rates, run_sweep
from regpred_dist.data.history import History
from regpred_dist.data.transform import Window

_HERE = {"in_process": True, "progress": False}
_YEAR, _MONTH, _WILDEST, _ROWS_A_SHEET = 260, 21, 5, 6


def backtests(rates: pd.DataFrame, out: Path) -> None:
    """Print each series' CRPS ratio and coverage, and the extremes of its bands a year ahead."""
    columns = {}
    for horizon in (100, _YEAR):
        asked = {"models": ["regpred", "longmemory"], "horizon": horizon, "windows": "all"}
        run = run_sweep(out / str(horizon), rates, **asked, **_HERE)
        rival = run.summary().query("model == 'LongMemory'").set_index("unique_id")
        columns[f"LongMemory's at {horizon}"] = rival["crps_ratio"]
        own = run.summary().query("model == 'RegPred'").set_index("unique_id")
        columns[f"CRPS ratio at {horizon}"] = own["crps_ratio"]
        columns[f"Outside 95% at {horizon}"] = 1 - own["coverage_95_mean"]
        columns[f"Windows at {horizon}"] = own["windows"]
    table, bands = pd.DataFrame(columns), run.forecasts().groupby("unique_id")
    print("Geometric means:", np.exp(np.log(table).mean()).round(3).to_dict())
    table["Lowest band"] = bands["RegPred-lo-95"].min()
    table["Lowest centre"] = bands["RegPred"].min()
    table["Highest band"] = bands["RegPred-hi-95"].max()
    print(table.round(3).to_string())


def wildest_rows(series: pd.Series) -> list[int]:
    """Return the rows that are farthest from their last month's median, half a year apart."""
    values = np.log(series) if series.min() > 1 else series
    distances = (values - values.rolling(_MONTH).median()).abs().to_numpy(copy=True)
    distances[:_YEAR], rows = 0, []
    while len(rows) < _WILDEST and distances.max() > 0:
        rows.append(row := int(distances.argmax()))
        distances[max(row - _YEAR // 2, 0) : row + _YEAR // 2] = 0
    return sorted(rows)


def fan_charts(series: list[pd.Series], file: Path) -> None:
    """Draw a year ahead of each series' wildest cutoffs, and print the wildest forecasts."""
    figure = Figure((20, 2.3 * len(series)), layout="constrained")
    for own, row in zip(series, figure.subplots(len(series), _WILDEST, squeeze=False), strict=True):
        for at, axes in zip(wildest_rows(own), row, strict=False):
            bands = RegPred().fit(own.iloc[: at + 1]).predict(_YEAR).set_index("ds")
            for level in (95, 80):
                edges = bands[f"RegPred-lo-{level}"], bands[f"RegPred-hi-{level}"]
                axes.fill_between(bands.index, *edges, color="C0", alpha=0.2)
            axes.plot(own.iloc[max(at - _YEAR, 0) : at + _YEAR], "k", bands["RegPred"], linewidth=1)
            axes.set(title=(title := f"{own.name} on {own.index[at]:%Y-%m-%d}"), xticks=[])
            print(
                f"{title}, at {own.iloc[at]:.2f}: {bands['RegPred'].iloc[_MONTH - 1]:.2f} a month "
                f"later. Bands from {bands['RegPred-lo-95'].min():.2f} to "
                f"{bands['RegPred-hi-95'].max():.2f}."
            )
    figure.savefig(file, dpi=80)


def hourly(file: Path, out: Path) -> None:
    """Print the leaderboard of the German price, 24 hours ahead of each midnight of 2024."""
    table = pd.read_csv(file, sep=";", decimal=",", thousands=".", usecols=[0, 2], dtype={0: str})
    times = pd.DatetimeIndex(pd.to_datetime(table.iloc[:, 0], format="%d.%m.%Y %H:%M"))
    prices = table.iloc[:, 1].set_axis(times.tz_localize("Europe/Berlin", ambiguous="infer"))
    board = run_sweep(out, prices.rename("Germany"), windows=366, **_HERE).leaderboard()
    print(board[["model", "crps_ratio", "crps_low", "crps_high", "coverage_95"]].to_string())


def main(markets: Path, prices: Path, out: Path) -> None:
    """Run every study."""
    rates = pd.concat([real_series(markets), read_rates(markets / "treasury_par_yields.csv")])
    backtests(rates, out)
    groups = rates.groupby("unique_id", sort=False)
    series = [own.set_index("ds")["y"].rename(name) for name, own in groups]
    for first in range(0, len(series), _ROWS_A_SHEET):
        fan_charts(series[first : first + _ROWS_A_SHEET], out / f"wildest-{first}.png")
    hourly(prices, out / "hourly")
    walks = (History.of("Walk", simulated("Walk", seed, 2030)) for seed in range(400))
    settings = load_settings()
    print("Of 400 walks, with a season:", sum(bool(Window.of(x, settings).seasons) for x in walks))


if __name__ == "__main__":
    logging.getLogger("regpred_dist").setLevel(logging.ERROR)
    main(*map(Path, sys.argv[1:])) if len(sys.argv) == 4 else sys.exit(__doc__)
