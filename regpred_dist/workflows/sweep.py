"""A sweep: from rates and options to a finished run folder."""

import itertools
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.builtin import ORIGIN
from ..data.fitting_in import main_calendar, usable_series
from ..data.frames import Rates, to_frame
from ..data.history import History
from ..data.naming import normalise
from ..data.reader import Data, RateSource, open_rates
from ..data.transform import Window
from ..data.windows import Cutoffs, fewest_known, find_cutoffs, from_start
from ..errors import ForecastError, InputError
from ..forecasters.interface import Forecaster
from ..forecasters.registry import CustomModel, choose_models
from ..pipeline.ensembling import update_ensemble
from ..pipeline.execution import execute
from ..pipeline.options import Options
from ..pipeline.planning.entries import ENSEMBLE_KEY, base_settings, has_ensemble
from ..pipeline.planning.inputs import Inputs
from ..pipeline.planning.sealing import before_seal
from ..pipeline.planning.sweep_plan import Request, SweepPlan
from ..reporting.report import Report
from ..run_folder.manifest import FILE, Defaults, Manifest
from ..run_folder.store import Store
from ..settings.names import ENSEMBLE
from ..settings.presets import for_calendar, load_settings
from ..settings.schema import Settings
from ..storage.folder import Folder
from ..storage.locations import Location, is_uri
from ..support.stamps import read_stamp, shown
from ..support.text import listed
from .model_spec import ModelSpec, check_settings, choose_one, open_regressors
from .repeating import outdate_changed, present_reading
from .scores import check_score, with_runs_score
from .tracking import tracking

log = logging.getLogger(__name__)


def make_request(
    store: Store,
    data: Data | RateSource,
    pairs: tuple[str, ...],
    names: tuple[str, ...],
    custom: Mapping[str, CustomModel] | None,
    regressors: Data,
    baseline: str | None,
    holdout: str | date | None,
    follows: Location | None,
    options: Options,
) -> Request:
    """Read the data and load the models, and work out the settings that each runs under."""
    run = store.manifest
    base = base_settings(run, options.preset)
    parent = _followed(store, follows, base)
    if run:
        options = with_runs_score(store, options, base.score)
    else:
        options = replace(options, score=options.scorer(base.score))
    if parent and not run and baseline is None:
        baseline = parent.run.models[parent.run.baseline].reference or parent.run.baseline
    models, baseline = _with_baseline(choose_models(names or base.models, custom), baseline, run)
    if custom and not names:
        log.warning(
            'Running %s. To run only your own and the random walk, pass models="randomwalk".',
            listed([model.names[0] for model in models.values()], most=12),
        )
    holder = store if run or not parent else parent
    if data is None and (copies := _users_series(holder, pairs)):
        data, pairs = to_frame(copies), pairs or tuple(holder.run.data)
    elif data is None and run and options.preset is None:
        pairs = pairs or tuple(run.data)
    in_levels = (options.transform or base.transform.choice) == "none"
    zone = options.timezone or base.windows.timezone
    source = open_rates(data, zero_is_value=in_levels, timezone=zone)
    rates = source.select(pairs, base.pairs)
    if run is None:
        base = for_calendar(base, main_calendar(rates.series))
    if options.step is None:
        base = _at_horizon(base, options.horizon, run)
    seal = read_stamp("--holdout", holdout, base.windows.timezone)
    # Unless a preset is named, each model that the folder has goes on under its own settings.
    stored = run.models if run and options.preset is None else {}
    settings = options.applied_to(base)
    by_model = {
        key: options.applied_to(stored[key].preset) if key in stored else settings for key in models
    }
    check_settings(models, by_model, options)
    room = _room_check(run, settings, seal or (holder.run.holdout if holder.manifest else None))
    rates = Rates(usable_series(rates.series, settings, room), rates.origins)
    if run is None and baseline is None and _have_seasons(rates.series, settings, room):
        models, baseline = _with_baseline(models, "seasonalnaive", run)
        by_model = dict.fromkeys(models, settings)
    pools = {own.pool.series for key, own in by_model.items() if models[key].is_pooled(own)}
    scorer = options.scorer("")
    signals = open_regressors(
        regressors, options.known_ahead, models.values(), source, scorer.code is not None
    )
    # A model keeps the folder's copies of each kind of regressor that is not given now.
    own = Inputs(store).regressors(
        [run.models[key] for key in models if key in run.models] if run else ()
    )
    given = {False: regressors, True: options.known_ahead}
    signals = own.only([x for x in own.series if given[x[0] in own.ahead] is None]).beside(signals)
    for_score = run.score_regressors if run else sorted(signals.series) * bool(scorer.code)
    kept = Inputs(store).regressors(run.models.values() if run else ()).only(for_score)
    options = replace(options, score=replace(scorer, regressors=sorted({n for n, _ in for_score})))
    for key, model in models.items() if run else ():
        if model.fingerprint:
            model.reading = present_reading(store, ModelSpec(key, model, by_model[key], options))
    return Request(
        rates,
        load_settings(settings, pairs=list(rates.series), models=list(models)),
        Defaults.of(base),
        models,
        options,
        source.everything() if "data" in pools else None,
        kept.beside(signals),
        by_model,
        baseline,
        seal,
        follows=parent,
        for_score=for_score,
    )


def carry_out(
    request: Request, folder: Folder, callbacks: Sequence[Any] = (), earlier: Sequence[Store] = ()
) -> Report:
    """Compute what the folder lacks of a request, and bring its report up to date.

    The windows of `earlier` runs count toward the weights of an ensemble.
    """
    # Planned before the lock is taken, so that a refused folder is left without even a lock file.
    plan, seen = SweepPlan(request, store := Store(folder)), _state(store)
    for model in request.models.values():
        model.check_portable()
    check_score(request.options.scorer(""), plan.planner.work, request.settings)
    is_outdated = not request.opens and outdate_changed(store, plan, request.options)
    with folder.locked():
        Store(folder).upgrade()
        if _state(current := Store(folder)) != seen or is_outdated:
            plan = SweepPlan(request, store := current)
        plan.announce()
        if len(work := plan.planner.work):
            logs = folder.local_path("trials") or Path.home() / "ray_results" / name_of(folder)
            with tracking(callbacks, work.entries, store, logs.absolute()) as watch:
                execute(plan.planner, request.options, store, commit=plan.commit, watch=watch)
        else:
            plan.commit()
        update_ensemble(Store(folder), request.options, earlier)
        _reweigh_holdout(Store(folder), request.options)
        return Report(Store(folder)).update(progress=request.options.progress)


def _reweigh_holdout(store: Store, options: Options) -> None:
    """Bring an opened hold-out's ensemble up to date, since its weights rest on the backtest."""
    sealed, entry = store.holdout(), store.run.models.get(ENSEMBLE_KEY)
    if entry and entry.version in sealed.versions():
        update_ensemble(sealed, options, [store])
        Report(Store(sealed.folder)).update(progress=False)


def free_folder_beside(out: Location) -> str:
    """Return the first of ``OUT-2``, ``OUT-3`` and so on that holds nothing."""
    given = os.fspath(out)
    path, mark, query = given.partition("?") if is_uri(given) else (given, "", "")
    names = (f"{path.rstrip('/')}-{number}{mark}{query}" for number in itertools.count(2))
    return next(name for name in names if not Folder(name).sizes())


def _followed(store: Store, follows: Location | None, base: Settings) -> Store | None:
    """Return the other run that this one is made from: by name, or by taking its settings."""
    if not (location := follows or base.taken_from.location):
        return None
    parent = Store(Folder(location))
    if follows or parent.manifest:
        is_itself = parent.run == store.manifest
        return None if is_itself else parent
    return None


def _users_series(store: Store, pairs: Sequence[str]) -> Rates | None:
    """Return a run's copies of the user's own data, if it has all the series that are wanted."""
    if (run := store.manifest) is None or all(x.origin == ORIGIN for x in run.data.values()):
        return None
    copies = {name: x for name in (*run.data, *run.pool) if (x := store.rates(name)) is not None}
    if not all(pair in copies or normalise(pair) in copies for pair in pairs or run.data):
        return None
    return Rates(copies, {pair: plan.origin for pair, plan in run.data.items()})


def _at_horizon(base: Settings, horizon: int | None, run: Manifest | None) -> Settings:
    """Give the settings their horizon, and the step and the count that follow from it.

    A folder keeps the step that it has, unless another is stated.
    """
    settings = load_settings(base, windows={"test": horizon})
    spans = settings.windows
    own = run.settings.windows if run else spans
    if spans.usual_step and spans.test == own.test and spans.step != own.step:
        return load_settings(base, windows={"test": horizon, "step": own.step})
    return settings


def name_of(folder: Folder) -> str:
    """Return the last part of a folder's path."""
    return Path(os.path.abspath(str(folder).partition("?")[0])).name


def _with_baseline(
    models: dict[str, Forecaster], baseline: str | None, run: Manifest | None
) -> tuple[dict[str, Forecaster], str | None]:
    """Return the models with the baseline among them, unless the run has it, and that one's key.

    The run's own baseline follows onto new windows, if it is a built-in with no search.
    """
    if baseline is None and run and (key := run.baseline) not in (*models, ENSEMBLE_KEY):
        entry = run.models[key]
        if not (entry.is_users or entry.spaces):
            return models | dict([choose_one(key)]), None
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


def _have_seasons(
    series: Mapping[str, pd.Series],
    settings: Settings,
    cutoffs: Callable[[str, pd.Series], Cutoffs | None],
) -> bool:
    """Say whether most series have a season on the known days of their earliest window."""
    spans, seasonal = settings.windows, 0
    for name, whole in series.items():
        if found := cutoffs(name, whole):
            rows = slice(spans.first_row(found.rows[0]), found.rows[0] + 1)
            known = History.of(name, from_start(whole, spans).iloc[rows])
            with suppress(ForecastError):  # the window reports it
                seasonal += bool(Window.of(known, settings).seasons)
    return 2 * seasonal > len(series)


def _room_check(
    run: Manifest | None, settings: Settings, seal: str | None
) -> Callable[[str, pd.Series], Cutoffs | None]:
    """Make the check that a new series has room for a window. One in the run has its copy too."""
    spans = settings.windows

    def check(name: str, whole: pd.Series) -> Cutoffs | None:
        if run and name in run.data:
            return None
        if (usable := before_seal(whole, seal)).empty:
            raise InputError(
                f"{name} starts after {shown(seal, spans.timezone)}, so all of it is sealed. "
                "Seal a later day."
            )
        series = from_start(usable, spans)
        return find_cutoffs(name, series, spans, fewest=fewest_known(len(series), spans))

    return check


def _state(store: Store) -> tuple[Any, ...]:
    return store.folder.read(FILE), store.result_parts.names(), store.search_parts.names()
