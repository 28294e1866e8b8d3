"""`run_sweep`: from rates and a preset to a finished run folder."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ..data.fitting_in import main_frequency, usable_series
from ..data.frames import Rates
from ..data.reader import Data, as_tuple, open_rates
from ..data.windows import fewest_known, find_cutoffs, from_start
from ..errors import InputError
from ..forecasters.interface import Forecaster
from ..forecasters.registry import CustomModel, choose_models
from ..pipeline.ensembling import update_ensemble
from ..pipeline.execution import execute
from ..pipeline.placement import Placement
from ..pipeline.planning.entries import base_settings, has_ensemble
from ..pipeline.planning.sealing import as_day, before_seal
from ..pipeline.planning.sweep_plan import Plan, Request
from ..pipeline.work.study import Study
from ..run_folder.manifest import FILE, Defaults, Manifest
from ..run_folder.store import Store
from ..search.searchers import CustomSearcher, check_searcher, searcher_name
from ..settings.names import ENSEMBLE
from ..settings.presets import Preset, for_frequency, load_settings, with_known
from ..settings.schema import PoolSeries, Settings, TransformChoice
from ..simulators.backends import Backend
from ..storage.folder import output_folder
from ..storage.locations import Location
from ..support.text import listed
from ..workflows.mlflow_log import MLflowLog
from ..workflows.model_spec import check_timeout, choose_one, open_regressors
from ..workflows.tracking import checked_callbacks, tracking
from .pooling import check_pooling, pool_override
from .run import Run

log = logging.getLogger(__name__)


def run_sweep(
    out: Location,
    data: Data = None,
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
    baseline: str | None = None,
    holdout: str | date | None = None,
    callbacks: Sequence[Any] = (),
    mlflow: str | None = None,
) -> Run:
    """Backtest on every window that `out` does not hold yet, then write the tables and the report.

    Keywords override the preset, as the flags of `regpred sweep` do. A Ray that is already running
    is used and left running. A failed window raises nothing: see `Run.status` and `Run.failures`.

    Args:
        out: The run folder: a path or a URI.
        data: A Series, a ``unique_id, ds, y`` frame of pandas, Polars or Arrow, or what
            `read_rates` takes. By default, the built-in ECB history.
        preset: A name, a TOML file or `load_settings`' result. By default the folder's own, and
            for a new folder "robust".
        pairs: The series to backtest. By default the preset's, or else all that `data` has.
        windows: How many for each pair, or "all".
        step: The days between cutoffs.
        retune: How many windows one search serves, where there is no pool.
        pool: The series that searches are scored on, those of `Tunable` models too: the "builtin"
            currencies, all series of the "data", each series it"self", or "none" for a search in
            each window.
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
        baseline: The model that the leaderboard compares with, from now on. A built-in one is run
            too. By default it is the random walk.
        holdout: A date. That day and all later ones are sealed: no sweep on this folder hands them
            to a model or scores on them. `Run.open_holdout` opens them.
        callbacks: Ray Tune callbacks. They see one trial for each candidate of each new search.
            Its config has the parameters, ``model``, ``series``, ``cutoff`` and ``stage``, and its
            result has the ``loss``. Loggers write under ``trials/`` in the run folder.
        mlflow: An MLflow tracking URI. The candidates are logged there, and so is a summary run
            with the leaderboard and the report.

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
    where = Placement.of(
        backend, workers, address, in_process=in_process, dashboard=dashboard, progress=progress
    )
    check_timeout(timeout)
    callbacks = checked_callbacks(callbacks or ())
    folder = output_folder(out)
    manifest = Store(folder).manifest
    base, seal = base_settings(manifest, preset), as_day("--holdout", holdout)
    chosen = choose_models(as_tuple(models) or base.models, custom_models)
    chosen, baseline = _with_baseline(chosen, baseline, manifest)
    if custom_models and not models:
        log.warning(
            'Running %s. To run only your own and the random walk, pass models="randomwalk".',
            listed([model.names[0] for model in chosen.values()], most=12),
        )
    source = open_rates(data, zero_is_value=(transform or base.transform.choice) == "none")
    rates = source.select(as_tuple(pairs), base.pairs)
    if manifest is None and base.windows.frequency == "daily":
        base = for_frequency(base, main_frequency(rates.series))

    def with_flags(start: Settings) -> Settings:
        return load_settings(
            with_known(start, known),
            seed=seed,
            windows={"count": windows, "step": step, "test": horizon},
            transform={"choice": transform},
            search={
                "evals": evals,
                "searcher": searcher_name(searcher),
                "retune": retune,
                "parallel": parallel,
                "race": race,
                "move": move,
            },
            fit={"refit": refit},
            pool=pool_override(pool),
            network={"layers": layers},
        )

    # Unless a preset is named, each model that the folder has goes on under its own settings.
    stored = manifest.models if manifest and preset is None else {}
    settings = with_flags(base)
    by_model = {
        key: with_flags(stored[key].preset) if key in stored else settings for key in chosen
    }
    custom_searcher = None if isinstance(searcher, str) else searcher
    for key, model in chosen.items():
        if custom_searcher is None and (model.spaces(settings) or searcher):
            check_searcher(by_model[key].search.searcher)
    check_pooling(settings, chosen.values(), retune, refit)
    room = _room_check(manifest, settings, seal or (manifest.holdout if manifest else None))
    rates = Rates(usable_series(rates.series, settings, room), rates.origins)
    pools = {own.pool.series for key, own in by_model.items() if chosen[key].is_pooled(own)}
    request = Request(
        rates,
        load_settings(settings, pairs=list(rates.series), models=list(chosen)),
        Defaults.of(base),
        chosen,
        custom_searcher,
        source.everything() if "data" in pools else None,
        open_regressors(regressors, chosen.values(), source),
        redo=redo,
        timeout=timeout,
        by_model=by_model,
        baseline=baseline,
        holdout=seal,
    )
    if mlflow is None:
        return carry_out(request, out, where, callbacks)
    logger = MLflowLog(mlflow, _name_of(out))
    run = carry_out(request, out, where, [*callbacks, logger])
    logger.summarise(run, folder)
    return run


def carry_out(
    request: Request,
    out: Location,
    where: Placement,
    callbacks: Sequence[Any] = (),
    earlier: Sequence[Store] = (),
) -> Run:
    """Compute what the folder lacks of a request, and bring its report up to date.

    The windows of `earlier` runs count toward the weights of an ensemble.
    """
    folder = output_folder(out)
    # Planned before the lock is taken, so that a refused folder is left without even a lock file.
    store = Store(folder)
    plan, seen = Plan.of(request, store), _state(store)
    study = Study.of(plan.entries, request.models, request.searcher, request.timeout, portable=True)
    with folder.locked():
        Store(folder).upgrade()
        if _state(current := Store(folder)) != seen:
            plan = Plan.of(request, store := current)
        plan.announce()
        if len(plan.work):
            logs = (
                Path(folder.shown("trials"))
                if folder.is_local
                else Path.home() / "ray_results" / _name_of(out)
            )
            with tracking(callbacks, plan.work.entries, store, logs.absolute()) as watch:
                execute(plan.work, study, store, where, commit=plan.commit, watch=watch)
        else:
            plan.commit()
        update_ensemble(Store(folder), earlier)
        run = Run(out)
        run._update_report(progress=where.progress)
    return run


def _name_of(out: Location) -> str:
    return Path(os.path.abspath(os.fspath(out).partition("?")[0])).name


def _with_baseline(
    models: dict[str, Forecaster], baseline: str | None, run: Manifest | None
) -> tuple[dict[str, Forecaster], str | None]:
    """Return the models with the baseline among them, unless the run has it, and that one's key."""
    if baseline is None:
        return models, None
    names = {key: entry.names for key, entry in run.models.items() if entry.is_users} if run else {}
    for key, own in (names | {key: model.names for key, model in models.items()}).items():
        if baseline.rpartition(":")[2].lower() in (key.lower(), own[0].lower()):
            return models, key
    if run and baseline.lower() == ENSEMBLE.lower() and has_ensemble(run.models):
        return models, baseline.lower()
    key, model = choose_one(baseline)
    return models | {key: model}, key


def _room_check(
    run: Manifest | None, settings: Settings, seal: str | None
) -> Callable[[str, pd.Series], object]:
    """Make the check that a new series has room for a window. One in the run has its copy too."""
    spans = settings.windows

    def check(name: str, whole: pd.Series) -> object:
        if run and name in run.data:
            return None
        if (usable := before_seal(whole, seal)).empty:
            raise InputError(
                f"{name} starts after {seal}, so all of it is sealed. Seal a later day."
            )
        series = from_start(usable, spans)
        return find_cutoffs(name, series, spans, fewest=fewest_known(len(series), spans))

    return check


def _state(store: Store) -> tuple[Any, ...]:
    return store.folder.read(FILE), store.result_parts.names(), store.search_parts.names()
