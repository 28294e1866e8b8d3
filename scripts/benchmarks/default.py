"""The default preset against calibrated, and `regpred forecast` against release 0.1.0's."""

import tempfile
from pathlib import Path

from .command import measure, sweep, warm_up
from .common import show, trees


def main() -> None:
    """Print whole commands' times, with compiled kernels."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, tree in trees().items():
            warm_up(Path(scratch), tree)
            for pairs in (["--pair", "EUR/USD"], []):
                runs = [measure("forecast", *pairs, "--out", scratch, tree=tree) for _ in range(3)]
                what = "one pair" if pairs else "three pairs"
                rows.append(
                    [f"regpred forecast, {what}: {name}", f"{min(r.wall for r in runs):.1f} s"]
                )
        for preset in ("calibrated", "robust"):
            run = sweep(Path(scratch, preset), preset=preset)
            rows.append([f"3 pairs of 95 windows: {preset}", f"{run.wall:.0f} s"])
    show("Whole commands", ["", "Measured"], rows)
