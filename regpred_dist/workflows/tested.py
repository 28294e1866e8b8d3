"""One of a run's models, loaded again so that it can forecast as its backtest did."""

import logging
import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..data.regressors import Regressors
from ..errors import InputError
from ..forecasters.ensemble import ONLY_IN_A_RUN
from ..forecasters.interface import Forecaster
from ..forecasters.own.loading import is_reference
from ..forecasters.registry import CustomModel, choose_models
from ..forecasters.user_model import UserModel
from ..pipeline.options import Options
from ..pipeline.planning.entries import ENSEMBLE_KEY, changed_libraries, is_outdated, make_entry
from ..run_folder.manifest import ModelEntry
from ..run_folder.removal import find_models
from ..run_folder.store import Store
from ..support.text import listed, program
from .model_spec import ModelSpec
from .repeating import RETEST, changes_by_reading

log = logging.getLogger(__name__)


def load_model(
    key: str, entry: ModelEntry, given: str, code: CustomModel | None, flag: str = "--model"
) -> Forecaster:
    """Load a run's model from `code`, from the file that is `given`, or from where it was.

    If its file has moved, the refusal proposes `flag` to give the new place.
    """
    if key == ENSEMBLE_KEY and not entry.is_users:
        raise InputError(ONLY_IN_A_RUN)
    if code is not None:
        return choose_models([], {key: code})[key]
    reference = given if is_reference(given) else entry.reference if entry.is_users else key
    if reference is None:
        raise InputError(
            f"{key} was not loaded from a file. Give it as FILE.py:{key}, or in Python pass its "
            "code."
        )
    file = reference.rpartition(":")[0]
    if reference != given and file.endswith(".py") and not os.path.isfile(file):
        raise InputError(
            f"{key} was loaded from {file}, which is not on this machine. Say where it is now, as "
            f"in {flag} {Path(file).name}:{key}."
        )
    return choose_models([reference])[key]


def load_tested(
    store: Store, name: str, code: CustomModel | None, options: Options, flag: str = "--model"
) -> ModelSpec:
    """Return one of a run's models under its own settings. Refuse it if its code has changed.

    A built-in model that has been revised since is returned as it is today, with a notice.
    """
    (key,) = find_models(store.run, [name])
    entry, searcher = store.run.models[key], options.custom_searcher
    model = load_model(key, entry, name, code, flag)
    spec = ModelSpec(key, model, entry.preset, options, stored=entry)
    if entry.spaces and entry.preset.search.searcher.startswith("custom") and searcher is None:
        raise InputError(
            f"{spec.name} was tuned by a searcher of your own. In Python, pass that searcher to "
            "Run.predictor."
        )

    def described(version: Forecaster) -> ModelEntry:
        return make_entry(
            key, version, entry.preset, searcher, Regressors(), entry.members, entry.regressors
        )

    if is_outdated(key, entry) and not entry.is_users:
        log.warning(
            "%s has been revised since this backtest, and forecasts as it does today. To redo the "
            "backtest, run:\n  %s",
            spec.name,
            redo_command(store, key),
        )
        return replace(spec, stored=described(model))
    if entry.is_users:
        _check_inputs(store, spec, described(model))
    if (now := described(model).code) == entry.code:
        return spec
    # A constant such as Path(__file__).parent changes when the file moves, and the model not.
    has_moved = isinstance(model, UserModel) and (
        described(model.as_recorded(entry.reference, entry.code)).code == entry.code
    )
    # Fingerprints of different revisions cannot be compared. `check_repeats` compares forecasts.
    if has_moved or is_outdated(key, entry):
        return replace(spec, moved_to=now)
    if not (entry.is_users or entry.spaces):
        raise InputError(
            f"{spec.name} was backtested with the weights {entry.code}, and this machine has "
            f"{now}. Restore those weights, or run the sweep's command again."
        )
    raise InputError(
        f"The code of {spec.name} has changed since its backtest, or Python has, so it would not "
        f"be the model that was tested. {RETEST}"
    )


def _check_inputs(store: Store, spec: ModelSpec, now: ModelEntry) -> None:
    """Refuse a user's model whose files or libraries have changed, and give it its run's reading.

    The libraries that this package itself stands on may differ, if forecasts do not.
    """
    entry, model = spec.entry, spec.model
    if files := changes_by_reading(store, entry, model).get(entry.reading):
        raise InputError(
            f"{spec.name} reads {listed(list(files), most=3)}, which is missing or has changed "
            f"since its backtest. {RETEST} Data that grows each day belongs in --regressors."
        )
    differing = {
        name for name, version in entry.libraries.items() if now.libraries.get(name) != version
    }
    if now.code == entry.code and differing - {"numpy", "scipy", "pandas", "numba"}:
        raise InputError(
            f"A library of {spec.name} has changed since its backtest: "
            f"{changed_libraries(entry, now)}. {RETEST}"
        )
    model.libraries, model.reading = entry.libraries, entry.reading


def redo_command(store: Store, *keys: str, series: Sequence[str] = ()) -> str:
    """Write the sweep that backtests some of a run's models again, by default on their own series.

    A baseline of an earlier release is named too, since verdicts need today's.
    """
    run, words = store.run, [program(), "sweep", "--out", str(store.folder)]
    pairs = series or [pair for pair, plan in run.data.items() if plan.models.keys() & keys]
    if run.baseline not in (*keys, "randomwalk") and is_outdated(
        run.baseline, run.models[run.baseline]
    ):
        keys += (run.baseline,)
    words += [x for key in keys for x in ("--model", run.models[key].reference or key)]
    words += ["--windows", str(run.settings.windows.count)]
    if any(store.rates(pair) is None for pair in pairs):
        words += ["--data", "FILE"]
    if "--data" in words or len(pairs) < len(run.data):
        words += [x for pair in pairs for x in ("--series", pair)]
    return shlex.join(words)
