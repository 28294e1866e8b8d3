"""A search for each year, beside a search in every window, for seven.py's model.

Usage: .venv/bin/python scripts/studies/retuning.py DIR
"""

import sys

from seven import Good

from regpred_dist import run_sweep

_CODES = "USD GBP CNY JPY CHF AUD CAD SEK PLN BRL MXN IDR INR"


def main(folder: str) -> None:
    """Print each schedule's calls of the model, and its CRPS over the random walk's."""
    for name, retune in (("Once a year", None), ("In every window", 1)):
        run = run_sweep(
            f"{folder}/{retune}",
            pairs=[f"EUR/{code}" for code in _CODES.split()],
            models="randomwalk",
            custom_models={"Good": Good},
            retune=retune,
            dashboard=False,
        )
        row = run.leaderboard().set_index("model").loc["Good"]
        calls = run.trials()["origins"].sum() + 2 * row["windows"]
        print(
            f"{name}: {calls / row['windows']:.0f} calls a window, a ratio of "
            f"{row['crps_ratio']:.4f}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
