"""`run_sweep`: from rates and a preset to a finished run folder."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal

from ..data.reader import Data, RateSource, as_tuple
from ..errors import OtherSettingsError
from ..forecasters.registry import CustomModel, StudyScore
from ..pipeline.options import Options
from ..run_folder.store import Store
from ..search.searchers import CustomSearcher
from ..settings.presets import Preset
from ..settings.schema import PoolSeries, TransformChoice
from ..simulators.backends import Backend
from ..storage.folder import output_folder
from ..storage.locations import Location
from ..workflows.mlflow_log import MLflowLog
from ..workflows.sweep import carry_out, free_folder_beside, make_request, name_of
from ..workflows.tracking import checked_callbacks
from .run import Run


def run_sweep(
    out: Location,
    data: Data | RateSource = None,
    *,
    preset: Preset | None = None,
    pairs: str | Sequence[str] = (),
    windows: int | Literal["all"] | None = None,
    step: int | None = None,
    retune: int | None = None,
    pool: PoolSeries | None = None,
    evals: int | None = None,
    layers: int | None = None,
    models: str | Sequence[str] = (),
    custom_models: Mapping[str, CustomModel] | None = None,
    searcher: "str | CustomSearcher | None" = None,
    seed: int | None = None,
    redo: bool = False,
    workers: int | None = None,
    backend: Backend = "auto",
    address: str | None = None,
    dashboard: bool = True,
    progress: bool = True,
    parallel: int | None = None,
    timeout: float | None = None,
    horizon: int | None = None,
    race: bool | None = None,
    move: Literal["evidence", "best"] | float | None = None,
    refit: int | None = None,
    regressors: Data = None,
    in_process: bool = False,
    known: int | Literal["all"] | None = None,
    transform: TransformChoice | None = None,
    season: int | None = None,
    baseline: str | None = None,
    holdout: str | date | None = None,
    callbacks: Sequence[Any] = (),
    mlflow: str | None = None,
    timezone: str | None = None,
    score: StudyScore | None = None,
    follows: Location | None = None,
    accept_jump: bool = False,
    known_ahead: Data = None,
) -> Run:
    """Backtest on every window that `out` does not hold yet, then write the tables and the report.

    Keywords override the preset, as the flags of `regpred sweep` do. A Ray that is already running
    is used and left running. A failed window raises nothing: see `Run.status` and `Run.failures`.

    Args:
        out: The run folder: a path or a URI.
        data: A Series, a ``unique_id, ds, y`` frame of pandas, Polars or Arrow, or what
            `read_rates` takes. By default the folder's own copy of your data, or else the built-in
            ECB history.
        preset: A name, a TOML file or `load_settings`' result. By default the folder's own, and
            for a new folder "robust".
        pairs: The series to backtest. By default the preset's, or else all that `data` has. With
            no `data` and no `preset`, a folder goes on with the series that it has.
        windows: How many for each pair, or "all".
        step: The days between cutoffs.
        retune: How many windows one search serves, where there is no pool. Under "robust" it is a
            year of daily ones.
        pool: The series that searches are scored on, those of `Tunable` models too: the "builtin"
            currencies, all series of the "data", each series it"self", or "none" for a search on
            a window's known days.
        evals: Evaluations for each layer or stage.
        layers: The layers of RegPred Net: 1 or 2.
        models: Built-in models, ``FILE.py:NAME`` or ``MODULE:NAME``. The random walk always runs.
        custom_models: More models by name: functions of ``(rates, horizon, rng)`` that return a
            `Distribution` or a point forecast, `Model`s, statsforecast's models, or `Tunable`s.
        searcher: "gp-ei", "bayesopt", "random", "optuna", a Tune searcher without a space, or a
            function that makes one from a seed.
        seed: The seed of every random stream.
        redo: Set aside and redo the results that revised data touches, in place of refusing.
        workers: Tasks at a time. By default one for each core.
        backend: "cpu", "gpu", or "auto" for a GPU where one works.
        address: A Ray cluster to join: HOST:PORT or "auto".
        dashboard: Whether to start Ray's dashboard for a local run, and show progress in it.
        progress: Whether to show progress on standard error.
        parallel: How many candidates of one search are scored at a time. It changes the search.
        timeout: The seconds that one call of a user's model may take. By default, any.
        horizon: The test days of each window.
        race: Whether a `Tunable`'s candidate is dropped once it is behind on some origins.
        move: How far a search's result leaves the starting values: as far as the "evidence" goes,
            to the "best" trial, or a share of that way from 0 to 1.
        refit: How many windows one fit of a `Model` serves, where there is no pool.
        regressors: Files or a frame with ``ds``, perhaps ``unique_id``, and a column for each
            regressor of a `Model`. ``ds`` must be the day on which the value was published.
        in_process: Whether to run one task at a time in this process, and start no Ray. The
            results are the same.
        known: The observations before each cutoff that a model sees, or "all".
        transform: Whether the built-in models work on logarithms ("log") or on levels ("none"), or
            choose from each window's known days ("auto").
        season: The observations in a season of the built-in models, or 1 for none. By default
            each window's known days decide.
        baseline: The model that the leaderboard compares with, from now on. A built-in one is run
            too. By default it is the random walk.
        holdout: A date. That day and all later ones are sealed: no sweep on this folder hands them
            to a model or scores on them. `Run.open_holdout` opens them.
        callbacks: Ray Tune callbacks. They see one trial for each candidate of each new search.
            Its config has the parameters, ``model``, ``series``, ``cutoff`` and ``stage``, and its
            result has the ``loss``. Loggers write under ``trials/`` in the run folder.
        mlflow: An MLflow tracking URI. The candidates are logged there, and so is a summary run
            with the leaderboard and the report.
        timezone: The zone of time stamps that name none, such as "Europe/Berlin".
        score: What the study is judged by, and each `Tunable` tuned on: "crps", "mae", "mse",
            "qlike", "pinball:0.01", "fz0:0.025", or ``score(actual, forecast, history)``, which
            returns a loss for each step or one for the window. A folder keeps its score.
        follows: A run folder whose seal, baseline and tries this one takes over. A run that is
            given as the `preset` is followed too.
        accept_jump: Whether to take a jump, a gap or a frozen value in newer data as real.
        known_ahead: Files or a frame of regressors that are known in advance, such as holidays or
            a wind forecast. Here ``ds`` is the time that the value is about.

    Returns:
        The finished run.

    Raises:
        InputError: For bad input, or a folder that holds a run with other settings or rates.
        StorageError: If `out` cannot be written.

    Examples:
        >>> run = run_sweep("runs/usd", pairs="EUR/USD", windows=2, models="ewma", progress=False)
        >>> run.summary()["model"].tolist()
        ['RandomWalk', 'EWMA']
    """
    options, callbacks = Options.among(locals()), checked_callbacks(callbacks or ())
    folder = output_folder(out)
    asked = as_tuple(pairs), as_tuple(models), custom_models, regressors, baseline, holdout
    loggers = (
        []
        if mlflow is None
        else [MLflowLog(mlflow, name_of(folder), str(folder.local_path("") or folder))]
    )
    try:
        request = make_request(Store(folder), data, *asked, follows, options)
        report = carry_out(request, folder, [*callbacks, *loggers])
    except OtherSettingsError as error:
        error.free_folder = free_folder_beside(out)
        raise
    for logger in loggers:
        logger.summarise(report.leaderboard(), folder)
    return Run._of(out, report)
