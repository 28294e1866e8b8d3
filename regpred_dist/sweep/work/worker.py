"""What a trial computes: searches, forecasts and their scores, as Parquet. No Ray in here."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...data.calendar import days_a_year
from ...errors import ForecastError
from ...forecasters.interface import Context, Forecaster, checked_quantiles, describe_error
from ...model.types import Array
from ...scoring.scores import WIDE_PROBABILITIES, score_days
from ...settings.names import POOL
from ...settings.schema import Settings
from ...store.rows import (
    HISTORY_DAYS,
    RESULTS,
    SEARCHES,
    encode,
    installed_versions,
    to_json,
    to_table,
)
from ...support.seeds import Seeds
from ..planning.jobs import Batch, Done, ModelJob, Parameters, SharedSearch, Task, WindowJob

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Study:
    """What all trials of a sweep share. Users' code is behind a call, which may fail there."""

    settings: Settings
    #: By each model's key: the names of its results, and the model with the user's searcher.
    names: Mapping[str, tuple[str, ...]]
    models: Mapping[str, Callable[[], tuple[Forecaster, Any]]]


@dataclass(eq=False)
class Worker:
    """Runs one task. A model that fails stops no other."""

    study: Study
    simulator: Callable[[], Any]
    announce: Callable[[str], None] = lambda label: None
    #: Where it runs, for the record.
    place: Mapping[str, Any] = field(default_factory=dict)
    _searches: list[Row] = field(default_factory=list)
    _notices: dict[str, str] = field(default_factory=dict)

    def run(self, task: Task) -> Done:
        """A batch stops early if its windows take longer than expected."""
        if isinstance(task, SharedSearch):
            seeds = Seeds(self.study.settings.seed, task.owner, task.cutoff)
            try:
                model, context = self._load(task.model, seeds, 0)
                if model.is_pooled(self.study.settings):  # whatever its series is called
                    context = replace(context, seeds=replace(seeds, pair=POOL))
                found = self._tune(model, task.key, task.series, context)
                self._searches[-1]["unique_id"] = task.owner
            except (Exception, SystemExit) as error:
                found = _failure(error)
            return self._done(parameters=found)
        results: list[Row] = []
        seconds, failed = [], []
        for window in task.windows:
            started = time.perf_counter()
            results += (rows := self._window(task, window))
            seconds.append(time.perf_counter() - started)
            failed.append(any(row.get("error") for row in rows))
            if sum(seconds) > task.patience:
                break
        return self._done(results=_part(results), seconds=seconds, failed=failed)

    def _done(self, **outcome: Any) -> Done:
        losses = np.concatenate([[], *(x for row in self._searches for x in row["losses"])])
        return Done(
            searches=encode(to_table(self._searches, SEARCHES)) if self._searches else None,
            evaluations=len(losses),
            divergences=int(np.isinf(losses).sum()),
            notices=self._notices,
            **outcome,
        )

    def _load(self, key: str, seeds: Seeds, year: int) -> tuple[Forecaster, Context]:
        def announce(stage: str) -> None:
            self.announce(f"{seeds.pair} {seeds.cutoff} {stage}")

        model, searcher = self.study.models[key]()
        return model, Context(self.study.settings, seeds, self.simulator, searcher, announce, year)

    def _tune(
        self, model: Forecaster, key: str, series: list[Array], context: Context
    ) -> Parameters:
        started, name = time.perf_counter(), model.names[0]
        tuned = model.tune([rates.copy() for rates in series], context)
        parameters = None if tuned.failure else to_json(tuned.parameters)
        self._searches.append(
            {
                "unique_id": context.seeds.pair,
                "cutoff": context.seeds.cutoff,
                "model": name,
                "key": key,
                "parameters": parameters,
                "error": tuned.failure,
                "notice": tuned.notice,
                "seconds": time.perf_counter() - started,
                "losses": [stage.losses for stage in tuned.trials],
                "trials": [stage.numbers.ravel() for stage in tuned.trials],
                "used": [np.array(list(stage.values()), float) for stage in tuned.used],
            }
        )
        if tuned.notice:
            self._notices.setdefault(f"{name} search", f"{name}: {tuned.notice}")
        return Parameters(parameters, tuned.failure, retry=bool(tuned.failure and model.code))

    def _window(self, batch: Batch, window: WindowJob) -> list[Row]:
        end, spans = window.row + 1, self.study.settings.windows
        seeds = Seeds(self.study.settings.seed, batch.pair, str(batch.days[window.row]))
        year = days_a_year(batch.days[end - spans.known : end])
        test, recent = (
            slice(end, end + spans.test),
            slice(end - min(HISTORY_DAYS, spans.known), end),
        )
        real = {"ds": batch.days[test], "y": batch.rates[test]}
        real |= {"history_ds": batch.days[recent], "history": batch.rates[recent]}
        rows = []
        for job in window.models:
            started = time.perf_counter()
            try:
                made = self._model(batch, job, end, real, *self._load(job.model, seeds, year))
            except (Exception, SystemExit) as error:
                made = _failed_rows(_failure(error), self.study.names[job.model])
            made[0]["seconds"] = time.perf_counter() - started
            rows += [_about(batch, window, job) | row for row in made]
            if reason := made[0].get("error"):
                name, where = made[0]["model"], f"{batch.pair} {seeds.cutoff}"
                self._notices.setdefault(f"{name} failed", f"{name} failed on {where}. {reason}")
        return rows

    def _model(
        self, batch: Batch, job: ModelJob, end: int, real: Row, model: Forecaster, context: Context
    ) -> list[Row]:
        known, horizon = batch.rates[job.first : end].copy(), len(real["y"])
        found = Parameters("{}")
        if job.search and job.is_shared:
            found = batch.parameters[job.search]
        elif job.search:
            found = self._tune(model, job.search, [known], context)
        if found.json is None:
            return _failed_rows(found, model.names)
        context.announce(model.names[0])
        rows = []
        forecasts = model.forecast(json.loads(found.json), known, horizon, context)
        for name, forecast in zip(model.names, forecasts, strict=True):
            law, details = forecast.distribution, {**forecast.details, **self.place}
            quantiles = checked_quantiles(law, horizon, WIDE_PROBABILITIES)
            row = {"model": name, "search": job.search, "fallback": details.pop("fallback", None)}
            scores = score_days(real["y"], np.array(law.mean, float), quantiles)
            rows.append(row | {"details": to_json(details)} | real | scores)
        return rows


def give_up(task: Task, study: Study, reason: str) -> Done:
    """The outcome of a task that no worker could finish."""
    failure = Parameters(None, reason, retry=True)
    if isinstance(task, SharedSearch):
        return Done(parameters=failure)
    rows = [
        _about(task, window, job) | row
        for window in task.windows
        for job in window.models
        for row in _failed_rows(failure, study.names[job.model])
    ]
    count = len(task.windows)
    return Done(_part(rows), seconds=[np.nan] * count, failed=[True] * count)


def _about(batch: Batch, window: WindowJob, job: ModelJob) -> Row:
    about = {"unique_id": batch.pair, "cutoff": batch.days[window.row], "retry": False}
    return about | {"key": job.key, "search": job.search}


def _part(results: list[Row]) -> bytes:
    made_with = {"versions": to_json(installed_versions())}
    return encode(to_table([row | made_with for row in results], RESULTS))


def _failure(error: BaseException) -> Parameters:
    """A library's or a user's own error may pass once that is mended."""
    return Parameters(None, describe_error(error), retry=not isinstance(error, ForecastError))


def _failed_rows(failure: Parameters, names: tuple[str, ...]) -> list[Row]:
    return [{"model": name, "error": failure.error, "retry": failure.retry} for name in names]
