"""`regpred risk` on many flows in 20 currencies over a year, with 20,000 paths."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from regpred_dist.data.builtin import builtin_table

from .command import measure, warm_up
from .common import show


def main() -> None:
    """Print whole commands' times and memory. They include reading the file, and tuning."""
    table, rng, rows = builtin_table(), np.random.default_rng(0), []
    last = table.iloc[-1][table.iloc[-1].notna() & (table.count() > 5000)].iloc[:20]
    with tempfile.TemporaryDirectory() as scratch:
        warm_up(Path(scratch))
        for count, replays in ((100_000, 0), (1_000_000, 0), (100_000, 100)):
            codes = rng.choice(last.index, count)
            days = table.index[-1] + pd.to_timedelta(rng.integers(1, 366, count), "D")
            amounts = (rng.normal(1000, 5000, count) * last[codes].to_numpy()).round(2)
            flows = pd.DataFrame({"date": days, "currency": codes, "amount": amounts})
            flows.to_csv(file := Path(scratch, "flows.csv"), index=False)
            run = measure(
                "risk",
                file,
                "--home",
                "EUR",
                "--replays",
                replays,
                "--backend",
                "cpu",
                "--out",
                scratch,
            )
            rows.append(
                [f"{count:,}", "Yes" if replays else "No", f"{run.wall:.1f} s", f"{run.memory} MB"]
            )
    show("Currency risk", ["Flows", "Replayed", "Whole command", "Peak memory"], rows)
