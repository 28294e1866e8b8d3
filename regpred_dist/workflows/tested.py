"""One of a run's models, loaded again so that it can forecast as its backtest did."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ..data.calendar import frequency_of
from ..data.reader import Data, RateSource, open_rates
from ..data.windows import from_start
from ..errors import InputError, choices_hint
from ..forecasters.ensemble import ONLY_IN_A_RUN
from ..forecasters.interface import Forecaster
from ..forecasters.own.loading import is_reference
from ..forecasters.own.model import UserModel
from ..forecasters.registry import CustomModel, choose_models
from ..pipeline.placement import Placement
from ..pipeline.planning.entries import ENSEMBLE_KEY, make_entry
from ..pipeline.planning.inputs import Inputs
from ..pipeline.planning.revisions import Copies
from ..run_folder.issued import IssuedFiles
from ..run_folder.manifest import Manifest, ModelEntry
from ..run_folder.removal import find_models
from ..run_folder.store import Store
from ..settings.frequencies import FREQUENCIES, FrequencyName
from ..support.text import listed
from .continuity import check_continues
from .model_spec import Chosen, open_regressors

_FEWEST_TO_TELL = 10  # rows, from which a series' frequency is clear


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


def choose_unchanged(
    manifest: Manifest,
    name: str,
    code: CustomModel | None,
    where: Placement,
    timeout: float | None = None,
    searcher: object = None,
    flag: str = "--model",
) -> Chosen:
    """Return one of a run's models under its own settings. Refuse it if its code has changed."""
    (key,) = find_models(manifest, [name])
    entry = manifest.models[key]
    model = load_model(key, entry, name, code, flag)
    chosen = Chosen(
        key, model, entry.preset, where, searcher=searcher, timeout=timeout, stored=entry
    )
    if entry.spaces and entry.preset.search.searcher.startswith("custom") and searcher is None:
        raise InputError(
            f"{chosen.name} was tuned by a searcher of your own. In Python, pass that searcher to "
            "Run.predictor."
        )

    def code_of(version: Forecaster) -> str:
        return make_entry(key, version, entry.preset, searcher, ()).code

    if (now := code_of(model)) != entry.code:
        # A constant such as Path(__file__).parent changes when the file moves, and the model not.
        before = os.path.dirname(entry.reference or "")
        if isinstance(model, UserModel) and before and code_of(model.as_in(before)) == entry.code:
            return replace(chosen, moved_to=now)
        if not (entry.is_users or entry.spaces):
            raise InputError(
                f"{chosen.name} was backtested with the weights {entry.code}, and this machine "
                f"has {now}. Restore those weights, or run the sweep's command again."
            )
        raise InputError(
            f"The code of {chosen.name} has changed since its backtest, or Python or a library "
            "that it uses has, so it would not be the model that was tested. Restore the code that "
            "was tested. Or run the sweep's command again to backtest the new code, and then this "
            "one."
        )
    return chosen


@dataclass(frozen=True, eq=False)
class Morning:
    """The inputs of a forecast from a run: the rates, with newer ones added, and the schedule."""

    chosen: Chosen
    #: On the calendar, and ending where the given rates end.
    series: dict[str, pd.Series]
    pool: Mapping[str, pd.Series]
    #: The row of each series' latest cutoff on the backtest's schedule.
    scheduled: dict[str, int]
    copies: Copies

    @classmethod
    def of(
        cls,
        store: Store,
        chosen: Chosen,
        data: Data | RateSource,
        pairs: tuple[str, ...] = (),
        regressors: Data = None,
        *,
        accept_jump: bool = False,
    ) -> "Morning":
        """Splice `data` into the run's rates. Without it, use the latest rates that the run has."""
        run = store.manifest
        assert run is not None
        tested = [pair for pair, plan in run.data.items() if chosen.key in plan.models]
        inputs = Inputs(store, Copies(run, IssuedFiles(store).rates))
        source = (
            None
            if data is None
            else open_rates(data, zero_is_value=not chosen.settings.transform.on_logs)
        )
        given = _given(source, tested, pairs) if source else {}
        for pair, series in given.items():
            _check_frequency(pair, series, chosen.settings.windows.frequency)
            if (own := inputs.copies.stored(pair)) is not None:
                own = own.rename(pair)
                check_continues(pair, series, own, accept_jump=accept_jump, may_end_earlier=True)
        signals = open_regressors(regressors, [chosen.model], source or RateSource())
        inputs.take(given, None, signals.only(chosen.entry.regressors))
        for name, series in source.everything().items() if source and chosen.pools_data else ():
            if name in inputs.pool_names:
                inputs.copies.take(name, series)

        pool, spans = inputs.pool([chosen.entry]), chosen.settings.windows
        known, scheduled = {}, {}
        for pair in given or _among(tested, pairs):
            if (whole := inputs.copies.current(pair)) is None or pool is None:
                raise InputError("The folder has no copy of its rates. Pass them with --data.")
            known[pair] = from_start(whole.loc[: given.get(pair, whole).index[-1]], spans)
            scheduled[pair] = _last_scheduled(known[pair], run.data[pair].cutoffs, spans.step)
        chosen = replace(chosen, regressors=inputs.regressors([chosen.entry]))
        return cls(chosen, known, pool or {}, scheduled, inputs.copies)


def _check_frequency(pair: str, series: pd.Series, tested: FrequencyName) -> None:
    found = frequency_of(series.index) if len(series) >= _FEWEST_TO_TELL else None
    if found and found is not FREQUENCIES[tested]:
        raise InputError(
            f"The values of {pair} are one {found.unit} apart, and the run is of {tested} ones. "
            f"Give the {tested} series that was backtested."
        )


def _among(tested: list[str], pairs: tuple[str, ...]) -> list[str]:
    from ..data.naming import normalise

    wanted = [pair if pair in tested else normalise(pair) for pair in pairs]
    for pair in (pair for pair in wanted if pair not in tested):
        raise InputError(f"The model was not backtested on {pair!r}. {choices_hint(pair, tested)}")
    return wanted or tested


def _given(source: RateSource, tested: list[str], pairs: tuple[str, ...]) -> dict[str, pd.Series]:
    """Select the series that the run has backtested and the data has."""
    wanted = _among(tested, pairs)
    if len(wanted) == 1 and source.is_unnamed():  # its values must show that it is this series
        return {wanted[0]: next(iter(source.select().series.values()))}
    held = [pair for pair in wanted if source.has(pair)]
    if not held or (pairs and held != wanted):
        lacking = [pair for pair in wanted if pair not in held]
        raise InputError(
            f"The data has no rates of {listed(lacking)}, which the model was backtested on. It "
            f"has {listed(source.names)}. Give the run's own series, or backtest the model on "
            "these."
        )
    return source.select(held).series


def _last_scheduled(series: pd.Series, cutoffs: list[str], step: int) -> int:
    """Carry a backtest's cutoffs on, a step at a time, to the series' last row or just before."""
    rows = series.index.get_indexer(pd.DatetimeIndex(cutoffs))
    last, latest = len(series) - 1, int(rows.max(initial=-1))
    return last if latest < 0 else last - (last - latest) % step
