"""What each ingredient of the calibrated preset contributes: the study again, with one changed.

Usage: .venv/bin/python scripts/ablate.py [EVERY]   (every n-th window; by default every fourth)
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from regpred_dist import load_settings
from regpred_dist.data.reader import load_rates
from regpred_dist.data.windows import Window, cut_windows
from regpred_dist.progress import Meter
from regpred_dist.reporting.comparison import overall
from regpred_dist.reporting.formats import as_text
from regpred_dist.reporting.results import PairResults
from regpred_dist.reporting.tables import overall_table
from regpred_dist.scoring.scores import score
from regpred_dist.settings.schema import Settings
from regpred_dist.simulators.cpu import CpuSimulator
from regpred_dist.store.records import Record
from regpred_dist.sweep.work import Study, Task, run_task

PAIRS = [f"EUR/{code}" for code in ("USD", "GBP", "CNY", "JPY", "CHF", "AUD", "CAD", "SEK", "PLN")]


def _from_off(high: float) -> dict[str, Any]:
    return {"low": 0, "high": high, "scale": "log", "floor": high / 1000}


VARIANTS: dict[str, dict[str, Any]] = {
    "calibrated": {},
    "Without learning Sigma": {"layer1": {"eta_sigma": 0}},
    "Without layer 1's short horizon": {"objective": {"first_horizon": 0}},
    "Without layer 2": {"network": {"layers": 1}},
    "Without mean reversion": {"layer1": {"a0": 0}},
    "Without clipping": {"transform": {"clip": 0}},
    "Without CRPS as the loss": {"objective": {"loss": "paper"}},
    "Without the burn-in": {"objective": {"burn_in": 1}},
    "Without matched noise": {"objective": {"matched": False}},
    "Without averaging": {"forecast": {"average": 1}},
    "With learning A and N": {"layer1": {"eta_a": _from_off(1e-6), "eta_n": _from_off(1e-2)}},
    "With a holdout of 250 days": {"objective": {"holdout": 250}},
    "With shrink 0.5": {"forecast": {"shrink": 0.5}},
    "With rescale 0.5": {"forecast": {"rescale": 0.5}},
}


def backtest(settings: Settings, window: Window) -> list[Record]:
    """What a sweep's trial and its driver do."""
    task = Task(window.pair, window.cutoff, window.known.to_numpy(), ("regpred", "randomwalk"))
    records = run_task(task, Study(settings), CpuSimulator(), lambda stage: None)
    return [r if r.error else replace(r, arrays=score(r.arrays, window)) for r in records]


def main(every: int) -> None:
    """Print one row for each variant."""
    spans = load_settings(windows={"count": "all", "step": 30 * every}).windows
    series = load_rates(None, PAIRS).series
    windows = {pair: cut_windows(pair, series[pair], spans)[::-1] for pair in PAIRS}
    rows = []
    with ProcessPoolExecutor() as pool, Meter(len(VARIANTS), "variants") as meter:
        for name, changes in VARIANTS.items():
            run = partial(backtest, load_settings(**changes))
            pending = {pair: pool.map(run, windows[pair], chunksize=4) for pair in PAIRS}
            results = {
                pair: PairResults.collect(record for records in each for record in records)
                for pair, each in pending.items()
            }
            rows.append(overall(results, spans).query("model == 'RegPred'").assign(model=name))
            meter.advance()
    print(as_text(overall_table(pd.concat(rows))))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 4)
