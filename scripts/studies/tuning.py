"""Whether tuning harms a good start and mends a bad one, for seven.py's model.

Usage: .venv/bin/python scripts/studies/tuning.py DIR [STEP]
"""

import sys
from itertools import product

import numpy as np
from seven import Bad, Good

from regpred_dist import run_sweep
from regpred_dist.reporting.text.formats import as_markdown
from regpred_dist.reporting.text.tables import Table

_CODES = "USD GBP CNY JPY CHF AUD CAD SEK PLN BRL MXN IDR INR"


def main(folder: str, step: str = "180") -> None:
    """Print ratios to the random walk, as geometric means over the pairs."""
    rows = []
    for pool, race in product(("none", "builtin"), (True, False)):
        run = run_sweep(
            f"{folder}/{pool}-{'raced' if race else 'whole'}",
            pairs=[f"EUR/{code}" for code in _CODES.split()],
            models="randomwalk",
            custom_models={"Good": Good, "Bad": Bad},
            windows="all",
            step=int(step),
            pool=pool,
            race=race,
            dashboard=False,
        )
        for row in run.tuning().query("unique_id == 'all'").to_dict("records"):
            origins = run.trials(row["model"]).groupby(["unique_id", "cutoff"])["origins"]
            calls = origins.sum().sum() / np.sum(origins.max() * origins.size())
            about = [
                "Each series" if pool == "none" else "A pool",
                row["model"],
                "Yes" if race else "No",
            ]
            ratios = (f"{row[f'{name}_to_walk']:.4f}" for name in ("untuned", "tuned"))
            rows.append([*about, *ratios, f"{row['moved']:.0%}", f"{calls:.0%}", row["verdict"]])
    header = ["Tuned on", "Start", "Race", "Untuned", "Tuned", "Moved", "Origins scored", "Verdict"]
    print(as_markdown(Table(f"{run.status().done} windows", header, rows)))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
