"""The whole paper sweep: its time, its overhead and its memory."""

from .command import measure
from .common import show


def main() -> None:
    """Print them for two workers."""
    measure("--windows", "1", "--evals", "2")  # compiles the kernels, if need be
    run = measure("--workers", "2")
    rows = [
        ["Whole command", f"{run.wall:.0f} s"],
        ["Outside the searches (target: 10%)", f"{1 - run.searching / 2 / run.wall:.1%}"],
        ["A worker's peak memory", f"{run.worker_memory} MB"],
        ["Driver's peak memory", f"{run.driver_memory} MB"],
    ]
    show(f"{run.windows} windows on two workers", ["", "Measured"], rows)
