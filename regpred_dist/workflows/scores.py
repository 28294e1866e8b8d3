"""A run's own score, checked before any work, and other scores as views of its results."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..data.history import History
from ..data.transform import Window
from ..distribution import Distribution
from ..errors import ForecastError, InputError, OtherSettingsError, ScoreError
from ..forecasters.own.losses import Scorer
from ..forecasters.random_walk import randomwalk
from ..forecasters.registry import StudyScore, load_scorer
from ..model.types import Array
from ..pipeline.options import Options
from ..pipeline.planning.inputs import stored_history
from ..pipeline.planning.jobs import Work
from ..reporting.analysis.losses import View
from ..reporting.analysis.results import Track
from ..run_folder.manifest import Manifest
from ..run_folder.store import Store
from ..settings.names import POOL
from ..settings.schema import Settings
from ..support.stamps import shown


def is_runs_score(run: Manifest, scorer: Scorer) -> bool:
    """Say whether a score is the one that a run was made with, wherever its file now is."""
    if scorer.score.is_users:
        return scorer.fingerprint == run.score_code
    return scorer.score == run.score


def with_runs_score(store: Store, options: Options, stated: str = "") -> Options:
    """Return the options with the run's own score loaded. Refuse any other, or a changed one."""
    run = store.run
    scorer = options.scorer(stated or run.settings.score)
    if is_runs_score(run, scorer):
        names = sorted({name for name, _ in run.score_regressors})
        return replace(options, score=replace(scorer, regressors=names))
    problem = f"{store.folder} is judged by {run.score.label}, and not by {scorer.score.label}."
    fix = "`regpred report --score` shows its results by any other score."
    if scorer.score.is_users and scorer.score.name == run.score.name:
        problem = f"The score {run.score.name} has changed since {store.folder} was scored by it."
        fix = f"Restore its code. {fix}"
    raise OtherSettingsError(f"{problem} {fix}")


def check_score(scorer: Scorer, work: Work, settings: Settings) -> None:
    """Refuse a score that cannot judge these series, before any model is run."""
    spans = settings.windows
    for pair, windows in (each for each in work.windows.items() if each[1] and each[0] != POOL):
        series, rows = work.series[pair], [window.row for window in windows]
        tested = series[min(rows) + 1 : max(rows) + 1 + spans.test]
        if scorer.score.spec == "qlike" and tested.rates.min() <= 0:
            at = int(np.argmax(tested.rates <= 0))
            raise InputError(
                f"QLIKE needs positive values, and {pair} is {tested.rates[at]:g} on "
                f"{shown(tested.days[at], tested.zone)}. Give a variance that is never 0, or use "
                "--score mse."
            )
        if scorer.code:
            first = spans.first_row(max(rows))
            known = series[first : max(rows) + 1]
            walk = randomwalk(Window.of(known, settings), spans.test)
            _losses(scorer, series, first, max(rows), walk, "the random walk")


def view_of(store: Store, view: View, score: StudyScore | None) -> View:
    """Add another score to a view. The run's own score changes nothing."""
    if score is None or is_runs_score(store.run, scorer := load_scorer(score)):
        return view
    history, spans = (
        lru_cache(1)(lambda pair: stored_history(store, pair)),
        store.run.settings.windows,
    )

    def losses(pair: str, track: Track) -> Array:
        series, model = history(pair), track.rows["model"][0].as_py()
        rows = series.days.searchsorted(track.cutoffs).tolist()
        return np.array(
            [
                _losses(scorer, series, spans.first_row(row), row, track.forecast(at), model)
                for at, row in enumerate(rows)
            ]
        )

    return view._replace(score=scorer.score, losses=losses if scorer.code else None)


def _losses(
    scorer: Scorer, series: History, first: int, row: int, forecast: Distribution, model: str
) -> Array:
    try:
        return scorer.at(series, first, row, forecast)
    except (ScoreError, ForecastError) as error:
        where = f"{series.name} from {shown(series.days[row], series.zone)}"
        raise InputError(f"{error} That was on {model}'s forecast of {where}.") from error
