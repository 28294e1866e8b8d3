"""What a window costs the driver, report included, beside release 0.1.0."""

import tempfile
from pathlib import Path

from .command import sweep, warm_up
from .common import show, trees

_WINDOWS = 1000  # for each of three pairs
_FLAGS = ("--evals", 4, "--layers", 1)


def main() -> None:
    """Print the driver's CPU time, with and without what a sweep of three windows costs it."""
    figures, total = {}, 3 * _WINDOWS
    with tempfile.TemporaryDirectory() as scratch:
        for number, (name, tree) in enumerate(trees().items()):
            warm_up(Path(scratch), tree)
            few, many = (
                sweep(
                    Path(scratch, f"{number}-{n}"),
                    "--windows",
                    n,
                    *_FLAGS,
                    preset="[windows]\nstep = 2",
                    tree=tree,
                )
                for n in (1, _WINDOWS)
            )
            figures[name] = {
                "Whole command, s": many.wall,
                "The driver's CPU time, s": many.cpu,
                "For a window, with start-up, ms": 1e3 * many.cpu / total,
                "For one more window, ms": 1e3 * (many.cpu - few.cpu) / (total - 3),
                "The driver's peak memory, MB": many.memory,
            }
    old, new = figures.values()
    rows = [
        [name, f"{old[name]:.3g}", f"{new[name]:.3g}", f"{old[name] / new[name]:.1f}"]
        for name in old
    ]
    show(f"{total:,} windows that hardly compute", ["", *figures, "Old over new"], rows)
