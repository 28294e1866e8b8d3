"""A joint sweep of 13 series, beside a plain loop over a model whose call takes 50 ms."""

import os
import tempfile
import time

import numpy as np
import pandas as pd

from regpred_dist import Distribution, JointModel, run_sweep

from .common import show

HORIZON, KNOWN, WINDOWS = 20, 2030, 300


class Resampled(JointModel):
    """Resamples the curve's moves, and spends the rest of 50 ms of CPU time."""

    def predict(
        self, history: pd.DataFrame, horizon: int, rng: np.random.Generator
    ) -> dict[str, Distribution]:
        """Return 500 paths of each series."""
        end = time.process_time() + 0.05
        wide = history.pivot(index="ds", columns="unique_id", values="y")
        paths = wide.iloc[-1].to_numpy() + rng.choice(wide.diff().dropna(), (500, horizon)).cumsum(
            axis=1
        )
        found = {name: Distribution.from_paths(paths[..., at]) for at, name in enumerate(wide)}
        while time.process_time() < end:
            pass
        return found


def _cpu() -> float:
    return sum(os.times()[:4])


def main() -> None:
    """Print both CPU times. The sweep's includes the random walk, all scores and the report."""
    rng, days = (
        np.random.default_rng(0),
        pd.bdate_range(end="2024-12-31", periods=KNOWN + WINDOWS * HORIZON),
    )
    moves = 0.03 * rng.standard_normal((len(days), 1)) + 0.01 * rng.standard_normal((len(days), 13))
    wide = pd.DataFrame(
        20 + moves.cumsum(axis=0), days.rename("ds"), [f"{n} Yr" for n in range(1, 14)]
    )
    frame = wide.melt(var_name="unique_id", value_name="y", ignore_index=False).reset_index()
    started = _cpu()
    for end in range(KNOWN, len(days), HORIZON):
        known = frame[frame["ds"].between(days[end - KNOWN], days[end - 1])]
        Resampled().predict(known, HORIZON, rng)
    loop = _cpu() - started
    with tempfile.TemporaryDirectory() as out:
        options = {"horizon": HORIZON, "windows": WINDOWS, "in_process": True, "progress": False}
        run_sweep(out, frame, models="randomwalk", custom_models={"Curve": Resampled}, **options)
    swept = _cpu() - started - loop
    rows = [[f"{loop:.1f}", f"{swept:.1f}", f"{swept / loop:.2f}"]]
    show(f"CPU seconds for {WINDOWS} cutoffs", ["A plain loop", "The sweep", "Ratio"], rows)
