"""How many Tune trials a second one driver can hand out and collect."""

import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from regpred_dist import run_sweep
from regpred_dist.pipeline.scheduling import backlog, spread
from regpred_dist.pipeline.scheduling.backlog import Backlog

from .common import show
from .release import SMOOTH

_WORKERS = 8


def main() -> None:
    """Spread one search of a quick model, one origin to a trial, and time the driver."""
    ends: list[tuple[float, float]] = []
    finish = Backlog.finish

    def timed(*arguments: object) -> object:
        ends.append((time.perf_counter(), time.process_time()))
        return finish(*arguments)

    with tempfile.TemporaryDirectory() as scratch, patch.object(Backlog, "finish", timed):
        (file := Path(scratch, "mine.py")).write_text(SMOOTH)
        with (
            patch.multiple(spread, SPREAD_SECONDS=0.000001, _PIECE_SECONDS=(0, 0.000001)),
            patch.multiple(backlog, SPREAD_SECONDS=0, _SPREAD_WHEN_BUSY=0),
        ):
            run_sweep(
                Path(scratch, "run"),
                models=f"{file}:Smooth",
                pairs="EUR/USD",
                windows=1,
                evals=32,
                parallel=8,
                race=False,
                workers=_WORKERS,
                dashboard=False,
                progress=False,
            )
    trials = len(steady := ends[len(ends) // 4 :]) - 1
    wall, cpu = (steady[-1][at] - steady[0][at] for at in (0, 1))
    row = [str(trials), f"{trials / wall:.0f}", f"{trials / cpu:.0f}"]
    show("One driver", ["Trials", "A second", "A second of the driver's CPU"], [row])
