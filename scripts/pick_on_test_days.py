"""INVALID FOR FORECASTING: the scores from picking each window's trial on its own test days.

This is look-ahead on purpose, to show how much it flatters. Among a window's best layer-1 trials
by tuning loss, it takes the one with the lowest test RMSE. "Best 1" is the honest choice.

Usage: .venv/bin/python scripts/pick_on_test_days.py RUN [FILE...]   (the files of the run's --data)
"""

import sys

import numpy as np
import pandas as pd

from regpred_dist import open_run
from regpred_dist.data.reader import load_rates
from regpred_dist.data.windows import Window, cut_windows
from regpred_dist.forecasters.regpred.scaling import Scaling
from regpred_dist.model import exact_moments
from regpred_dist.reporting.formats import as_text
from regpred_dist.reporting.tables import Table
from regpred_dist.scoring.scores import point_metrics
from regpred_dist.settings.bounds import PARAMETERS
from regpred_dist.settings.schema import Settings
from regpred_dist.simulators.regression import regress

AMONG = (1, 10, 50, 200)


def picks(window: Window, trials: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The scores of the pick among each number of trials in `AMONG`."""
    known, actual = window.known.to_numpy(), window.test.to_numpy()
    scaling = Scaling.fit(known, settings.transform)
    series = scaling.series(known)[:, None]
    vectors = trials.sort_values("loss", kind="stable")[list(PARAMETERS[1])].to_numpy()
    states = np.array([regress(series, v, settings.network.regressor)[-1] for v in vectors])
    with np.errstate(all="ignore"):
        means, _ = exact_moments(np.tile(series[-1], (len(states), 1)), states, len(actual))
        moves = (means[..., 0] - series[-1]) * scaling.unit
        paths = known[-1] * np.exp(moves) if settings.transform.log else known[-1] + moves
        lasts = np.full((len(paths), 1), known[-1])
        scores = pd.DataFrame(point_metrics(np.tile(actual, (len(paths), 1)), paths, lasts))
    scores = scores[np.isfinite(scores["rmse"])]
    return scores.loc[[scores["rmse"].iloc[:n].idxmin() for n in AMONG]].assign(among=AMONG)


def main(folder: str, *files: str) -> None:
    """Print one table for each pair."""
    run = open_run(folder)
    trials = dict(
        iter(run.trials().query("layer == 1 and not diverged").groupby(["unique_id", "cutoff"]))
    )
    print("INVALID FOR FORECASTING: every row but the first has seen its test days.")
    for pair, series in load_rates(files, run.settings.pairs).series.items():
        found = [
            picks(window, trials[key], run.settings)
            for window in cut_windows(pair, series, run.settings.windows)
            if (key := (pair, pd.Timestamp(window.cutoff))) in trials
        ]
        means = pd.concat(found).groupby("among").mean()
        rows = [
            [
                f"Best {n}",
                f"{row['r']:.2f}",
                f"{row['r2']:.2f}",
                f"{row['rmse']:.4f}",
                f"{row['mda']:.3f}",
            ]
            for n, row in means.iterrows()
        ]
        header = ["Picked among", "Pearson R", "R²", "RMSE", "MDA"]
        print("\n" + as_text(Table(f"{pair}: means of {len(found)} windows", header, rows)))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
