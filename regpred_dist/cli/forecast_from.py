"""`regpred forecast --from RUN`."""

from ..api.outlook import ForecastFolder
from ..api.run import Run
from ..data.builtin import ORIGIN
from ..data.reader import Data, RateSource
from ..errors import InputError, choices_hint
from ..forecasters.registry import BUILT_IN
from ..pipeline.placement import Placement
from ..pipeline.planning.entries import ENSEMBLE_KEY, has_ensemble, members_of
from ..reporting.text.live import live_text
from ..run_folder.removal import find_models
from ..run_folder.store import Store
from ..settings.names import RANDOM_WALK
from ..workflows.model_spec import Chosen
from ..workflows.morning import combined, forecast_morning, record
from ..workflows.tested import Morning, choose_unchanged


def forecast_from(
    location: str,
    name: str | None,
    source: RateSource | None,
    pairs: tuple[str, ...],
    regressors: Data,
    horizon: int | None,
    where: Placement,
    timeout: float | None,
    output: ForecastFolder,
    *,
    members: list[str],
    accept_jump: bool,
    redo: bool,
) -> str:
    """Issue a forecast, add it to `output`, and rebuild the report.

    Return the live record as text.
    """
    run = Run(location)
    folder, manifest = run._folder, run._manifest
    names = [entry.names[0] for entry in manifest.entries() if entry.names[0] != RANDOM_WALK]
    if name is None and len(names) != 1:
        raise InputError(f"Say which of the run's models with --model. {choices_hint('', names)}")
    if horizon and horizon > (tested := manifest.settings.windows.test):
        raise InputError(
            f"The run was backtested {tested} steps ahead, not {horizon}. Leave out --horizon, or "
            f"backtest in another folder with --horizon {horizon}."
        )
    if source is None and all(plan.origin == ORIGIN for plan in manifest.data.values()):
        source = RateSource()  # the built-in rates grow with their package
    with folder.locked():
        manifest = (store := Store(folder)).run
        (key,) = find_models(manifest, [name or names[0]])
        is_ensemble = key == ENSEMBLE_KEY and has_ensemble(manifest.models)
        if members and not is_ensemble:
            raise InputError("Only the ensemble has members. Give a model's file with --model.")
        moved = {find_models(manifest, [member])[0]: member for member in members}
        if is_ensemble:
            pairs = pairs or tuple(
                x
                for x, plan in manifest.data.items()
                if ENSEMBLE_KEY in plan.models
                and (source is None or source.is_unnamed() or source.has(x))
            )
        mornings = []
        for each in members_of(manifest.models) if is_ensemble else [name or names[0]]:
            flag = "--member" if is_ensemble else "--model"
            chosen = choose_unchanged(
                manifest, moved.get(each, each), None, where, timeout, flag=flag
            )
            signals = None if is_ensemble and not chosen.entry.regressors else regressors
            mornings.append(
                Morning.of(store, chosen, source, pairs, signals, accept_jump=accept_jump)
            )
        store.upgrade()
        made = {x.chosen.name: forecast_morning(store, x, refit=redo) for x in mornings}
        morning, entry = max(mornings, key=lambda x: len(x.copies.changed())), manifest.models[key]
        chosen, latest = morning.chosen, made[morning.chosen.name]
        if is_ensemble:
            chosen = Chosen(ENSEMBLE_KEY, BUILT_IN[ENSEMBLE_KEY], entry.preset, where)
            latest = combined(store, made, morning.series)
        record(store, morning, entry, latest)
        output.add_latest(chosen, latest, horizon)
        (run := Run(location)).write_report(progress=True)
    live = run._findings().live
    shown = live_text(live[live["model"] == chosen.name])
    return "\n\n".join(filter(None, [shown, f"Report: {folder.shown('report.html')}"]))
