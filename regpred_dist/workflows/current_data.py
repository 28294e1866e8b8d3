"""A run's data as it stands today: its own copies, with any newer rates and regressors added."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from ..data.calendar import frequency_of
from ..data.naming import normalise
from ..data.reader import Data, RateSource, open_rates
from ..data.windows import from_start, last_scheduled
from ..errors import InputError, choices_hint
from ..pipeline.planning.inputs import Inputs
from ..pipeline.planning.revisions import Copies
from ..run_folder.issued import IssuedFiles
from ..run_folder.store import Store
from ..settings.frequencies import FREQUENCIES
from ..support.text import listed
from .continuity import check_continues
from .model_spec import ModelSpec, open_regressors

_FEWEST_TO_TELL = 10  # rows, from which a series' frequency is clear


@dataclass(frozen=True, eq=False)
class CurrentData:
    """The inputs of a forecast from a run: the rates, with newer ones added, and the schedule."""

    spec: ModelSpec
    #: On the calendar, and ending where the given rates end.
    series: dict[str, pd.Series]
    pool: Mapping[str, pd.Series]
    #: Each series' latest cutoff on the backtest's schedule.
    scheduled: dict[str, pd.Timestamp]
    copies: Copies

    @classmethod
    def of(
        cls,
        store: Store,
        spec: ModelSpec,
        data: Data | RateSource,
        pairs: tuple[str, ...] = (),
        regressors: Data = None,
    ) -> "CurrentData":
        """Splice `data` into the run's rates. Without it, use the latest rates that the run has."""
        run = store.run
        tested = [pair for pair, plan in run.data.items() if spec.key in plan.models]
        inputs = Inputs(store, Copies(run, IssuedFiles(store).rates))
        source = (
            None
            if data is None
            else open_rates(data, zero_is_value=not spec.settings.transform.on_logs)
        )
        given = _given(source, tested, pairs) if source else {}
        for pair, series in given.items():
            _check_frequency(pair, series, spec.settings.windows.frequency)
            if (own := inputs.copies.stored(pair)) is not None:
                own = own.rename(pair)
                check_continues(
                    pair, series, own, accept_jump=spec.options.accept_jump, may_end_earlier=True
                )
        signals = open_regressors(regressors, [spec.model], source or RateSource())
        inputs.take(given, None, signals.only(spec.entry.regressors))
        for name, series in source.everything().items() if source and spec.pools_data else ():
            if name in inputs.pool_names:
                inputs.copies.take(name, series)

        pool, spans = inputs.pool([spec.entry]), spec.settings.windows
        known, scheduled = {}, {}
        for pair in given or _among(tested, pairs):
            if (whole := inputs.copies.current(pair)) is None or pool is None:
                raise InputError("The folder has no copy of its rates. Pass them with --data.")
            known[pair] = from_start(whole.loc[: given.get(pair, whole).index[-1]], spans)
            scheduled[pair] = last_scheduled(known[pair], run.data[pair].cutoffs, spans)
        spec = replace(spec, regressors=inputs.regressors([spec.entry]))
        return cls(spec, known, pool or {}, scheduled, inputs.copies)


def _check_frequency(pair: str, series: pd.Series, tested: str) -> None:
    found = frequency_of(series.index) if len(series) >= _FEWEST_TO_TELL else None
    if found and found is not FREQUENCIES[tested]:
        raise InputError(
            f"The values of {pair} are one {found.unit} apart, and the run is of {tested} ones. "
            f"Give the {tested} series that was backtested."
        )


def _among(tested: list[str], pairs: tuple[str, ...]) -> list[str]:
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
