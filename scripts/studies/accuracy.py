"""The tables of docs/accuracy.md, from a sweep of the development pairs.

Usage: .venv/bin/python scripts/studies/accuracy.py RUN...
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from regpred_dist import open_run
from regpred_dist.reporting.text.formats import as_markdown
from regpred_dist.reporting.text.tables import Table
from regpred_dist.scoring.significance import diebold_mariano, overlap

_APART = "EUR/TRY"  # its drift would decide any mean


def main(folder: str) -> None:
    """Print one row for each model, and one for each pair."""
    run = open_run(folder)
    summary, metrics, spans = run.summary(), run.metrics(), run.settings.windows
    horizons = pd.read_csv(Path(folder, "horizons.csv")).merge(
        summary[["unique_id", "model", "windows"]]
    )
    crps = metrics[metrics["unique_id"] != _APART].pivot(
        index=["unique_id", "cutoff"], columns="model", values="crps"
    )
    crps = (
        crps.dropna()
        .div(crps["RandomWalk"].groupby("unique_id").transform("mean"), axis=0)
        .dropna()
    )
    days = crps.index.get_level_values("cutoff").to_numpy("datetime64[D]")
    by_period = crps.groupby(np.busday_count(days, days.max()) // spans.step).mean()

    def outside(rows: pd.DataFrame, column: str) -> str:
        return f"{1 - np.average(rows[column], weights=rows['windows']):.2%}"

    rows = []
    for model, own in summary.groupby("model", sort=False):
        rest, by_day = own[own["unique_id"] != _APART], horizons[horizons["model"] == model]
        gap = (by_period[model] - by_period[summary["model"][0]]).to_numpy()
        p = diebold_mariano(gap, overlap(spans.test, spans.step)).p
        rows.append(
            [
                str(model),
                f"{np.exp(np.log(rest['crps_ratio']).mean()):.4f}",
                "" if np.isnan(p) else f"{p:.3f}",
                f"{own['crps_ratio'].max():.3f}",
                f"{own.set_index('unique_id')['crps_ratio'].get(_APART, np.nan):.3f}",
                f"{np.exp(np.log(rest['tail_pinball_ratio']).mean()):.3f}",
                *(outside(own, f"coverage_{level}_mean") for level in (95, 99)),
                ", ".join(
                    outside(by_day[by_day["day"] == day], "coverage_99") for day in (1, 10, 100)
                ),
            ]
        )
    header = ["Model", "CRPS ratio", "p against the first", "Worst pair", _APART, "Tail loss ratio"]
    header += ["Outside 95%", "Outside 99%", "On days 1, 10, 100"]
    print(as_markdown(Table(f"{folder}: {run.status()}", header, rows)))
    print(run.tuning().query("unique_id == 'all'")[["model", "crps_ratio", "crps_p"]])

    trials = run.trials().query("model == 'RegPred'")
    ends = [
        not 0.02 <= bound.unit(value) <= 0.98
        for layer, own in trials.loc[
            trials.groupby(["unique_id", "cutoff", "layer"])["loss"].idxmin()
        ].groupby("layer")
        for name, bound in run.settings.bounds(layer).items()
        if bound.low < bound.high
        for value in own[name]
    ]
    print(f"\nBest values within 2% of a bound: {sum(ends)} of {len(ends)}\n")


if __name__ == "__main__":
    for argument in sys.argv[1:] or sys.exit(__doc__):
        main(argument)
