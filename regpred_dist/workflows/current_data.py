"""A run's data as it stands today: its histories, with any newer values taken in."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.fitting_in import in_study_zone
from ..data.naming import is_pair, normalise
from ..data.options import ReadOptions
from ..data.reader import Data, RateSource, open_rates
from ..data.regressors import Regressors, copy_name
from ..data.windows import from_start, last_scheduled
from ..errors import InputError, choices_hint
from ..pipeline.planning.inputs import Inputs
from ..run_folder.store import Store
from ..support.stamps import as_stamps, stamp, zone_of
from ..support.text import listed
from .latest import LatestForecasts, forecast_latest
from .model_spec import ModelSpec, open_regressors

log = logging.getLogger(__name__)


class CurrentData:
    """The inputs of forecasts from a run. Nothing is written until `inputs.commit`."""

    def __init__(
        self,
        store: Store,
        specs: Sequence[ModelSpec],
        data: Data | RateSource,
        pairs: Sequence[str] = (),
        regressors: Data = None,
    ) -> None:
        """Check `data` against the histories of the series that all `specs` were backtested on."""
        run, first = store.run, specs[0]
        self._store, spans = store, run.settings.windows
        # Only a sweep replaces values wholesale, since only a sweep redoes their results.
        self.inputs = Inputs(store, replace(first.options, redo=False))
        tested = [
            pair for pair, plan in run.data.items() if all(x.key in plan.models for x in specs)
        ]
        wanted = [pair if pair in tested else normalise(pair) for pair in pairs] or tested
        for pair in (pair for pair in wanted if pair not in tested):
            raise InputError(
                f"The model was not backtested on {pair!r}. {choices_hint(pair, tested)}"
            )
        ends = [x.index[-1] for x in map(self.inputs.stored, wanted) if x is not None]
        in_levels = not first.settings.transform.on_logs
        source = (
            open_rates(
                data,
                zero_is_value=in_levels,
                timezone=spans.timezone,
                is_intraday=bool(spans.a_day),
                history_end=max(ends).date() if ends else None,
            )
            if data is not None
            else None
        )
        #: By series, why its new rows were refused; and the series that the data lacks.
        self.refused: dict[str, InputError] = {}
        self.missing: list[str] = []
        #: The other series, on the calendar, each ending where its given rows end.
        self.series: dict[str, pd.Series] = {}
        for pair in dict.fromkeys(
            [*wanted, *(name for spec in specs for name in spec.entry.members)]
        ):
            try:
                self.series[pair] = from_start(self._take(pair, source, len(wanted) == 1), spans)
            except InputError as error:
                self.refused[pair] = error
        #: Where the given rows end, also those of series that only a joint model's call needs.
        self._ends = {pair: series.index[-1] for pair, series in self.series.items()}
        self.series = {pair: series for pair, series in self.series.items() if pair in wanted}
        self.missing = [pair for pair in self.missing if pair in wanted]
        if source and self.missing == wanted:
            raise InputError(
                f"The data has no values of {listed(wanted)}, which the model was backtested on. "
                f"It has {listed(source.names)}. Give the run's own series, or backtest the model "
                "on these."
            )
        if source and any(spec.pools_data for spec in specs):
            self._take_pool(source)
        reading = first.options.reading or ReadOptions()
        seen = {name for spec in specs for name in spec.entry.regressors}
        given = open_regressors(
            regressors,
            first.options.known_ahead,
            [x.model for x in specs],
            source or replace(reading, timezone=reading.timezone or spans.timezone or None),
            bool(seen),
        )
        self.inputs.take_regressors(self._without_hindsight(given.only(seen)))
        if (pool := self.inputs.pool(spec.entry for spec in specs)) is None:
            raise InputError(
                "The folder has no copy of its pool. Run its sweep's command once more."
            )
        self.pool: Mapping[str, pd.Series] = pool
        self.specs = [self.equipped(spec) for spec in specs]

    def equipped(self, spec: ModelSpec) -> ModelSpec:
        """Give a model its regressors, and the series that it forecasts as a whole."""
        members = {
            x: each.loc[: self._ends.get(x)]
            for x, each in self.inputs.members([spec.entry]).items()
        }
        return replace(spec, regressors=self.inputs.regressors([spec.entry]), members=members)

    def whole(self) -> "CurrentData":
        """Return this data, unless the rows of any series were refused."""
        for refusal in self.refused.values():
            raise refusal
        return self

    def forecast(self, spec: ModelSpec, *, keeps: bool = False) -> LatestForecasts:
        """Forecast from the series' ends, with searches and fits on the backtest's schedule."""
        plans, spans = self._store.run.data, spec.settings.windows
        scheduled = {
            pair: last_scheduled(x, plans[pair].cutoffs, spans) for pair, x in self.series.items()
        }
        return forecast_latest(
            self.equipped(spec), self.series, self.pool, self._store, scheduled, keeps=keeps
        )

    def _take(self, pair: str, source: RateSource | None, is_only: bool) -> pd.Series:
        """Take in a series' new rows, and return its history up to the last of them."""
        stored, new = self.inputs.stored(pair), None
        if source and source.has(pair):
            (new,) = source.select([pair]).series.values()
        elif source and is_only and source.is_unnamed():
            new = _under_another_name(pair, source, stored)
        elif source:
            self.missing.append(pair)
        if new is not None:
            self._append(pair, new)
        if (whole := self.inputs.current(pair)) is None:
            raise InputError("The folder has no copy of its rates. Pass them with --data.")
        return whole if new is None else whole.loc[: self.inputs.given_until(pair)]

    def _append(self, name: str, new: pd.Series) -> None:
        """Take in rows, but none from before the history, which would change its backtest."""
        if (stored := self.inputs.stored(name)) is not None:
            new = in_study_zone(name, new, zone_of(stored.index)).loc[stored.index[0] :]
        if new.empty:
            raise InputError(f"The data of {name} ends before its history begins. Give newer data.")
        self.inputs.take(name, new)

    def _without_hindsight(self, given: Regressors) -> Regressors:
        """Leave out restatements of what was known in advance about times that have passed.

        A later backtest would otherwise forecast those times from what became known afterwards.
        """
        now, kept = max(map(stamp, self._ends.values()), default=""), dict(given.series)
        for name, values in given.series.items():
            if name[0] in given.ahead and (old := self.inputs.stored(copy_name(name))) is not None:
                values = in_study_zone(name[0], values, zone_of(old.index))
                past = old[as_stamps(old.index) <= np.datetime64(now)]
                kept[name] = past.combine_first(values).loc[values.index[0] : values.index[-1]]
        return replace(given, series=kept)

    def _take_pool(self, source: RateSource) -> None:
        for name, series in source.everything().items():
            try:
                if name in self.inputs.pool_names and name not in self.refused:
                    self._append(name, series)
            except InputError as error:
                log.warning("The pool goes on without newer values of %s. %s", name, error)


def _under_another_name(pair: str, source: RateSource, stored: pd.Series | None) -> pd.Series:
    """Take a file's only series for the run's, unless only its header could tell, and differs."""
    rates = source.select()
    ((name, new),) = rates.series.items()
    is_named = name.casefold() not in (
        *rates.origins[name].casefold().replace(".", " ").replace("/", " ").split(),
        "series",
    )
    if (
        is_named
        and not is_pair(pair)
        and stored is not None
        and not new.index.isin(stored.index).any()
    ):
        raise InputError(
            f"The data's series is called {name}, and the run's is {pair}. If they are the same, "
            f"head the column {pair}, or include a row that the run has."
        )
    return new
