"""100,000 windows through one driver: every cross of 30 currencies."""

from itertools import combinations

from regpred_dist import open_run
from regpred_dist.data.builtin import builtin_table

from .command import measure, sweep
from .common import runs_folder, show

_PEGGED = ["BGN"]  # a rate that stands still is a failed window
_PRESET = 'extends = "robust"\n[windows]\nknown = 1000\nstep = 10\ncount = 234'


def main() -> None:
    """Print times, memory and sizes."""
    codes = ["EUR", *builtin_table().drop(columns=_PEGGED).count().nlargest(29).index]
    pairs = [word for a, b in combinations(codes, 2) for word in ("--pair", f"{a}/{b}")]
    with runs_folder() as scratch:
        out = scratch / "large"
        first, again = (
            sweep(out, *pairs, "--model", "longmemory", preset=_PRESET) for _ in range(2)
        )
        status, windows = measure("status", out), open_run(out).status().done
        results = sum(file.stat().st_size for file in out.glob("results/*/*"))
        rows = [
            ["The sweep, with its report", f"{first.wall:.0f} s"],
            ["The driver's CPU time for a window", f"{1e3 * first.cpu / windows:.2f} ms"],
            ["The driver's peak memory", f"{first.memory} MB"],
            ["report.html", f"{(out / 'report.html').stat().st_size / 1e6:.1f} MB"],
            ["results/", f"{results / 1e9:.1f} GB"],
            ["regpred status", f"{status.wall:.1f} s"],
            ["A resume with nothing to do", f"{again.wall:.0f} s"],
        ]
    show(f"{windows:,} windows of {len(pairs) // 2} pairs, two models", ["", "Measured"], rows)
