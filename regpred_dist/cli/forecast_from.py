"""`regpred forecast --from RUN`."""

from ..api.from_run import Morning, choose_unchanged
from ..api.issuing import issue
from ..api.run import Run
from ..data.builtin import ORIGIN
from ..data.reader import Data, RateSource
from ..errors import InputError, choices_hint
from ..pipeline.placement import Placement
from ..reporting.text.live import live_text
from ..run_folder.store import Store, read_manifest
from ..settings.names import RANDOM_WALK
from .forecast_folder import ForecastFolder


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
        store = Store(folder, manifest := read_manifest(folder) or manifest)
        chosen = choose_unchanged(manifest, name or names[0], None, where, timeout)
        morning = Morning.of(store, chosen, source, pairs, regressors, accept_jump=accept_jump)
        latest = issue(store.migrate(progress=True), morning, refit=redo)
        output.add_latest(morning.chosen, latest, horizon)
        (run := Run(location)).write_report(progress=True)
    live = run._findings().live
    shown = live_text(live[live["model"] == chosen.name])
    return "\n\n".join(filter(None, [shown, f"Report: {folder.shown('report.html')}"]))
