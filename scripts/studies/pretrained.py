"""Chronos-2 and the ensemble beside RegPred and GARCH-t, on windows that do not overlap.

Usage: .venv/bin/python scripts/studies/pretrained.py MARKETS OUT

MARKETS holds the files that docs/accuracy.md names. Each series has up to 24 windows.
"""

import logging
import sys
from pathlib import Path

from markets import real_series

from regpred_dist import read_rates, run_sweep
from regpred_dist.reporting.text.formats import as_markdown
from regpred_dist.reporting.text.leaderboard import leaderboard_table, release_notes

_CODES = "USD GBP CNY JPY CHF AUD CAD SEK PLN BRL MXN IDR INR"
_MODELS = ["regpred", "longmemory", "garcht", "ewma", "chronos", "ensemble"]


def main(markets: Path, out: Path) -> None:
    """Print the leaderboard of the currencies, and that of the other markets."""
    currencies = read_rates(pairs=[f"EUR/{code}" for code in _CODES.split()])
    for name, rates in {"currencies": currencies, "markets": real_series(markets)}.items():
        names = list(rates["unique_id"].unique())
        options = {"pairs": names, "windows": 24, "step": 100, "in_process": True}
        board = run_sweep(out / name, rates, models=_MODELS, **options).leaderboard()
        print(name, board["windows"].max(), as_markdown(leaderboard_table(board)), sep="\n")
        print(*release_notes(board), sep="\n", flush=True)


if __name__ == "__main__":
    logging.getLogger("regpred_dist").setLevel(logging.ERROR)
    main(*map(Path, sys.argv[1:])) if len(sys.argv) == 3 else sys.exit(__doc__)
