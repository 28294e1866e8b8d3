"""INVALID FOR FORECASTING: the scores from picking each window's trial on its own test days.

This is look-ahead on purpose, to show how much it flatters. Among a window's best layer-1 trials
by tuning loss, it takes the one with the lowest test RMSE. "Best 1" is the honest choice.

Usage: .venv/bin/python scripts/studies/pick_on_test_days.py RUN [FILE...]
       (the files of the run's --data)
"""

import sys

import numpy as np
import pandas as pd

from regpred_dist import open_run
from regpred_dist.data.reader import RateSource
from regpred_dist.data.windows import from_start
from regpred_dist.forecasters.regpred.scaling import Scaling
from regpred_dist.model import exact_moments
from regpred_dist.reporting.text.formats import as_text
from regpred_dist.reporting.text.tables import Table
from regpred_dist.scoring.scores import SCORES
from regpred_dist.settings.bounds import PARAMETERS
from regpred_dist.settings.schema import Settings
from regpred_dist.simulators.regression import regress

AMONG = (1, 10, 50, 200)


def picks(
    known: np.ndarray, actual: np.ndarray, trials: pd.DataFrame, settings: Settings
) -> pd.DataFrame:
    """The scores of the pick among each number of trials in `AMONG`."""
    scaling = Scaling.fit(known, settings.transform)
    series = scaling.read(known).series[:, None]
    vectors = trials.sort_values("loss", kind="stable")[list(PARAMETERS[1])].to_numpy()
    states = np.array([regress(series, v, settings.network.regressor)[-1] for v in vectors])
    with np.errstate(all="ignore"):
        means, _ = exact_moments(np.tile(series[-1], (len(states), 1)), states, len(actual))
        moves = (means[..., 0] - series[-1]) * scaling.unit
        paths = known[-1] * np.exp(moves) if settings.transform.log else known[-1] + moves
        lasts = np.full((len(paths), 1), known[-1])
        days = {"y": np.tile(actual, (len(paths), 1)), "mean": paths, "history": lasts}
        scores = pd.DataFrame({name: SCORES[name](days) for name in ("r", "r2", "rmse", "mda")})
    scores = scores[np.isfinite(scores["rmse"])]
    return scores.loc[[scores["rmse"].iloc[:n].idxmin() for n in AMONG]].assign(among=AMONG)


def main(folder: str, *files: str) -> None:
    """Print one table for each pair."""
    run = open_run(folder)
    trials, spans = (
        run.trials().query("model == 'RegPred' and layer == 1 and not diverged"),
        run.settings.windows,
    )
    print("INVALID FOR FORECASTING: every row but the first has seen its test days.")
    for pair, series in RateSource(files).select(run.settings.pairs).series.items():
        rates, found = from_start(series, spans), []
        for cutoff, own in trials[trials["unique_id"] == pair].groupby("cutoff"):
            known, actual = np.split(rates.to_numpy(), [rates.index.get_loc(cutoff) + 1])
            found.append(picks(known[-spans.known :], actual[: spans.test], own, run.settings))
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
