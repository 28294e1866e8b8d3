"""Opening a run's sealed days for chosen models. The results go in a run folder inside the run."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from ..data.fitting_in import usable_series
from ..data.frames import Rates
from ..data.reader import Data, RateSource
from ..data.regressors import copy_name
from ..errors import InputError
from ..forecasters.registry import BUILT_IN, CustomModel
from ..pipeline.options import Options
from ..pipeline.planning.entries import ENSEMBLE_KEY, has_ensemble, is_outdated, members_of
from ..pipeline.planning.series_windows import cut_windows
from ..pipeline.planning.sweep_plan import Request
from ..reporting.report import Report
from ..run_folder.manifest import HOLDOUT, Opening
from ..run_folder.removal import find_models
from ..run_folder.store import Store
from ..settings.presets import load_settings
from ..storage.folder import Folder
from ..support.text import listed
from .current_data import CurrentData
from .model_spec import ModelSpec
from .repeating import check_repeats
from .scores import with_runs_score
from .sweep import carry_out
from .tested import load_tested, redo_command

log = logging.getLogger(__name__)


def open_holdout(
    folder: Folder,
    names: Sequence[str],
    custom: Mapping[str, CustomModel],
    data: Data | RateSource,
    regressors: Data,
    options: Options,
) -> None:
    """Run the chosen models on the sealed days."""
    if (seal := Store(folder).run.holdout) is None:
        raise InputError(f"{folder} has no hold-out. Seal one with `regpred sweep --holdout DATE`.")
    if not (names or custom):
        raise InputError("Say which models to open the hold-out for, with --model NAME.")
    with folder.locked():
        manifest = (store := Store(folder)).run
        options = with_runs_score(store, options)
        with_ensemble = has_ensemble(manifest.models) and ENSEMBLE_KEY in (
            *find_models(manifest, names),
            manifest.baseline,
        )
        if with_ensemble:  # its members have to run on the sealed days, and so they see them too
            given = dict(
                zip(find_models(manifest, [*names, *custom]), (*names, *custom), strict=False)
            )
            names = [given.get(key, key) for key in members_of(manifest.models)]
        keys = find_models(manifest, [*names, *custom, manifest.baseline])
        if outdated := [key for key in keys if is_outdated(key, manifest.models[key])]:
            shown = listed([manifest.models[key].names[0] for key in outdated])
            raise InputError(
                f"An earlier release backtested {shown}, and a hold-out opens only for the very "
                "model that was tested. First run:\n  " + redo_command(store, *outdated)
            )
        _check_same_series(store, keys)
        asked = [
            load_tested(store, n, custom.get(n), options) for n in dict.fromkeys((*names, *custom))
        ]
        versions = [
            each.entry.version for each in asked if not (with_ensemble and each.key == "randomwalk")
        ]
        versions += [manifest.models[ENSEMBLE_KEY].version] if with_ensemble else []
        chosen = {each.key: each for each in asked}
        for key in {manifest.baseline, "randomwalk"} - {ENSEMBLE_KEY, *chosen}:
            chosen[key] = load_tested(store, key, None, options)
        chosen |= _opened_before(store, chosen, options)
        now = CurrentData(store, list(chosen.values()), data, (), regressors).whole()
        for spec in now.specs:
            check_repeats(store, spec, afresh=True)
        spans = manifest.settings.windows
        whole = {pair: now.inputs.current(pair) for pair in now.series}
        series = usable_series(
            {pair: rates for pair, rates in whole.items() if rates is not None},
            manifest.settings,
            lambda pair, rates: cut_windows(pair, rates, spans, None, [], "", opens=seal),
        )
        request = Request(
            Rates(series, {pair: manifest.data[pair].origin for pair in series}),
            load_settings(manifest.settings, pairs=list(series), models=list(chosen)),
            manifest.defaults,
            {key: each.model for key, each in chosen.items()}
            | ({ENSEMBLE_KEY: BUILT_IN[ENSEMBLE_KEY]} if with_ensemble else {}),
            replace(options, redo=True, accept_jump=True),
            pool=now.pool or None,
            regressors=now.inputs.regressors([each.entry for each in now.specs]),
            by_model={key: each.settings for key, each in chosen.items()},
            baseline=manifest.baseline,
            opens=seal,
            versions={key: each.entry.version for key, each in chosen.items()},
            for_score=manifest.score_regressors,
        )
        # The opening is on record before any result exists, so a kill cannot hide it.
        when = datetime.now(UTC).isoformat(timespec="seconds")
        versions += _on_other_regressors(store.holdout(), now)
        opening = Opening(when=when, models=list(dict.fromkeys(versions)))
        now.inputs.commit(openings=[*manifest.openings, opening])
        carry_out(request, folder.inside(HOLDOUT), earlier=[store])
        Report(Store(folder)).update(progress=options.progress)


def _opened_before(store: Store, chosen: Collection[str], options: Options) -> dict[str, ModelSpec]:
    """Load the other models that the hold-out shows, since all are ranked on the same windows."""
    run, opened, found = store.run, store.holdout().versions(), {}
    plans = [plan for plan in run.data.values() if plan.models.keys() >= {*chosen}]
    for key, entry in members_of(run.models).items():
        if key in chosen or entry.version not in opened:
            continue
        try:
            if is_outdated(key, entry) or not all(key in plan.models for plan in plans):
                raise InputError("Name it in a sweep.")
            found[key] = load_tested(store, key, None, options)
        except InputError as error:
            log.warning(
                "%s gets no new windows, and the hold-out is ranked only on those that it has. %s",
                entry.names[0],
                error,
            )
    return found


def _on_other_regressors(sealed: Store, now: CurrentData) -> Iterator[tuple[str, str]]:
    """Yield one more try for each model whose regressors differ from its last opening's."""
    opened = sealed.versions()
    for spec in (spec for spec in now.specs if spec.entry.version in opened):
        for name in map(copy_name, spec.entry.regressors):
            if sealed.is_revised_by(name, now.inputs.current(name)):
                yield spec.name, sealed.run.fingerprints()[name][:12]
                break


def _check_same_series(store: Store, keys: Sequence[str]) -> None:
    """Refuse to spend an opening that would leave out a series which a chosen model has."""
    run, own = store.run, [key for key in keys if key != "randomwalk"]
    chosen = {*own} - {run.baseline}
    series = [pair for pair, plan in run.data.items() if plan.models.keys() & chosen]
    if lacking := [key for key in own if any(key not in run.data[x].models for x in series)]:
        left_out = [x for x in series if not run.data[x].models.keys() >= {*lacking}]
        raise InputError(
            f"The backtest of {listed([run.models[key].names[0] for key in lacking])} lacks "
            f"{listed(left_out)}, so the hold-out would too. First run:\n  "
            + redo_command(store, *lacking, series=series)
        )
