"""The cost of morning 1,000 beside that of morning 30, for ten series."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from regpred_dist import read_rates, run_sweep
from regpred_dist.pipeline.options import Options
from regpred_dist.run_folder.store import Store
from regpred_dist.storage.folder import Folder
from regpred_dist.workflows.morning import Issuing

from .common import show

CODES = ("USD", "GBP", "JPY", "CHF", "AUD", "CAD", "SEK", "NOK", "NZD", "PLN")
TIMED = (30, 1000)


def main() -> None:
    """Issue every morning in this process with no report, but the timed ones as a command."""
    rates, costs = read_rates(pairs=[f"EUR/{code}" for code in CODES]), []
    days = rates["ds"].unique()[-TIMED[-1] :]
    with tempfile.TemporaryDirectory() as scratch:
        out, file = Path(scratch, "run"), Path(scratch, "today.csv")
        run_sweep(
            out,
            rates[rates["ds"] < days[0]],
            pairs=rates["unique_id"].unique().tolist(),
            models="ewma",
            windows=20,
            in_process=True,
            progress=False,
        )
        for number, day in enumerate(days, 1):
            today = rates[rates["ds"] == day]
            if number not in TIMED:
                Issuing(Store(Folder(out)), Options(accept_jump=True)).issue(
                    "ewma", {}, today, (), None, ()
                )
                continue
            today.to_csv(file, index=False)
            words = ["-m", "regpred_dist", "forecast", "--from", out, "--data", file]
            job = subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(job.pid, 0)
            assert status == 0
            costs.append((usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024))
    rows = [
        [f"Morning {n:,}", f"{cpu:.1f}", f"{memory:.0f}"]
        for n, (cpu, memory) in zip(TIMED, costs, strict=True)
    ]
    rows.append(["Ratio", *(f"{x:.2f}" for x in np.divide(costs[1], costs[0]))])
    show("forecast --from, for ten series", ["", "CPU seconds", "MB"], rows)
