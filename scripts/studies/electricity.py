"""Day-ahead prices over 2024: examples/electricity.py and Chronos-2, with and without regressors.

Usage: .venv/bin/python scripts/studies/electricity.py DIR PRICES GENERATION [MODEL...]
The files are SMARD.de's hourly prices and forecasts of generation for 2023 and 2024. Every fifth
day is forecast, and one search on the weeks before the first serves them all.
"""

import sys
from pathlib import Path

from regpred_dist import read_rates, run_sweep

TREES = f"{Path(__file__).parents[2]}/examples/electricity.py:Trees"


def main(folder: str, prices: str, generation: str, *models: str) -> None:
    """Print each model's CRPS over the seasonal naive model's."""
    every = read_rates(prices, timezone="Europe/Berlin")
    german = every[every["unique_id"].str.startswith("Deutschland")]
    for name, known_ahead in (("with", generation), ("without", None)):
        run = run_sweep(
            f"{folder}/{name}",
            german,
            models=models or [TREES, "chronos"],
            known_ahead=known_ahead,
            timezone="Europe/Berlin",
            baseline="seasonalnaive",
            windows=73,
            step=5 * 24,
            retune=73,
            dashboard=False,
        )
        columns = ["model", "crps_ratio", "coverage_95", "crps_low", "crps_high"]
        print(f"{name} the regressors", run.leaderboard()[columns], sep="\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[3:] else sys.exit(__doc__)
