"""What a window costs the driver, from a sweep of many windows that hardly compute."""

from .command import measure
from .common import show


def main() -> None:
    """Print the cost, and the number of cores that it would let one driver feed."""
    run = measure(
        "--windows", "1000", "--evals", "4", "--layers", "1", changes="[windows]\nstep = 3"
    )
    cost = run.driver_cpu / run.windows
    rows = [
        ["Whole command", f"{run.wall:.0f} s"],
        ["Driver's CPU time for a window", f"{cost * 1e3:.1f} ms"],
        ["Driver's peak memory", f"{run.driver_memory} MB"],
        ["Cores fed for each second that a window takes (an estimate)", f"{1 / cost:.0f}"],
    ]
    show(f"{run.windows:,} windows", ["", "Measured"], rows)
