"""What a trial computes: searches, fits, forecasts and their scores. No Ray in here."""

import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.calendar import days_a_year
from ...data.history import History
from ...distribution import Distribution, JointForecast, of_series, tabulated
from ...errors import DeviceError
from ...forecasters.checks import CHECKED_PROBABILITIES, checked_quantiles
from ...forecasters.interface import Context, Forecast, SearchProgress
from ...forecasters.own.losses import score_window
from ...forecasters.own.packing import Packed
from ...forecasters.own.runner import Observed, Runner, failure_of
from ...model.types import Array
from ...run_folder.rows import to_json
from ...scoring.score import CRPS
from ...scoring.scores import HISTORY_DAYS, WIDE_PROBABILITIES, pack_quantiles, score_days
from ...search.loop import Ask, SearchDriver
from ...search.record import Record
from ...support.failure import Failure
from ...support.stamps import stamp
from ..planning.jobs import (
    Batch,
    Fit,
    FitTask,
    ModelJob,
    Parameters,
    Piece,
    SearchTask,
    Task,
    WindowJob,
)
from .fit_files import read_fit, write_fit
from .outcomes import (
    HandedBack,
    Incident,
    Prediction,
    Progress,
    SearchState,
    TaskResult,
    WindowResult,
)
from .rows import (
    Row,
    Target,
    add_searches,
    failed_rows,
    parameters_of,
    results_parts,
    search_row,
    targets,
)
from .study import Study
from .turns import Pausing, Turns

#: A search that has run this long is reported with its losses, so that the driver can save them.
_WORTH_SAVING_SECONDS = 4
#: One slow stretch may be an import or a compilation, unless it is this long.
_SURELY_SLOW_SECONDS = 15


class _TooSlowError(Exception):
    """A search should be spread over workers. Its argument is the seconds for each origin."""


class Worker:
    """Runs one task. A model that fails stops no other."""

    def __init__(
        self,
        study: Study,
        task: Task,
        simulator: Callable[[], Any],
        runner: Runner,
        announce: Callable[[str], None] = lambda label: None,
        place: Mapping[str, Any] | None = None,
    ) -> None:
        """Prepare to run a task. `place` says where it runs, and is stored with its results."""
        self._study, self._task, self._simulator, self._runner = study, task, simulator, runner
        self._announce, self._place = announce, place or {}
        self._done, self._search_rows = TaskResult(task.owner), list[Row]()
        #: The key and the content of the shared fit that was read last.
        self._last_fit: tuple[str, dict[str, Packed]] = "", {}
        #: The searches that were begun: when each began and, once it has, ended.
        self._begun: list[tuple[SearchTask, Context, list[float]]] = []
        self._turns = Turns(lambda: simulator().flush())

    def run(self) -> TaskResult:
        """Run the task. Only a `DeviceError` is raised, after which it must run elsewhere."""
        task, done, started = self._task, self._done, time.perf_counter()
        if isinstance(task, Batch):
            self._batch(task)
        elif isinstance(task, Piece):
            self._piece(task)
        elif isinstance(task, FitTask):
            done.fit = self._fit(task)
        else:
            context = self._context(task.model, task.owner, task.cutoff)
            [done.parameters] = self._turns.run([self._search(task, context, None)])
        add_searches(done, self._search_rows)
        done.seconds = time.perf_counter() - started
        return done

    def progress(self) -> Progress:
        """Say how far the task has got. Another thread may call this while `run` is under way."""
        now, activity = time.monotonic(), self._runner.activity
        searches = [
            SearchState(
                task.model,
                task.owner,
                task.cutoff,
                task.objective,
                context.progress.evaluations,
                context.progress.best,
                context.record.copy(),
            )
            for task, context, (began, *ended) in self._begun.copy()
            if min([now, *ended]) > began + _WORTH_SAVING_SECONDS
        ]
        return Progress(searches, activity and (activity[0], now - activity[1]))

    def _context(self, model: str, owner: str, cutoff: str, **others: Any) -> Context:
        def announce(stage: str) -> None:
            self._announce(f"{owner} {cutoff} {stage}")

        tools = {"simulator": self._simulator, "runner": self._runner, "announce": announce}
        return self._study.context(model, owner, cutoff, **tools, **others)

    def _batch(self, batch: Batch) -> None:
        """Run a batch of windows, and stop early if they take longer than expected."""
        windows = [self._window(batch, window) for window in batch.windows]
        ended = self._turns.run(windows, batch.patience)
        self._done.windows += [outcome for outcome, _ in ended]
        self._done.results = results_parts([row for _, rows in ended for row in rows])

    def _window(self, batch: Batch, window: WindowJob) -> Pausing[tuple[WindowResult, list[Row]]]:
        """Return a window's outcome, and the rows to store. An open window has none."""
        outcome = WindowResult(window.row, 0, {}, [])
        rows, cutoff = [], stamp(batch.series.days[window.row])
        for job in window.models:
            started, model = self._turns.clock(), self._study.models[job.model]
            steps = window.ahead or self._study.settings[job.model].windows.test
            known, own = self._known(batch, job, window.row, steps), targets(batch, window.row, job)
            wanted = None if window.ahead else WIDE_PROBABILITIES
            context = self._context(
                job.model,
                batch.owner,
                cutoff,
                days_a_year=days_a_year(known.days),
                probabilities=wanted,
            )
            if (found := (yield from self._parameters(batch, job, window.row, context))) is None:
                continue  # the window now waits for its search
            failures, made = [found.failure] if found.failure else [], list[Any]()
            if not failures:
                with self._watching(job.model, context, failures):
                    context.announce(model.names[0])
                    context, parameters = (
                        self._with_fit(batch, job, context),
                        json.loads(found.json or ""),
                    )
                    if window.ahead:
                        whole = self._open(job, known, steps, parameters, context)
                        made = [
                            Prediction(of_series(whole, x.series.name), found.json or "")
                            for x in own
                        ]
                    else:
                        made = self._scored(own, job, known, parameters, context)
            if failures:
                made = [
                    failures[0] if window.ahead else failed_rows(failures[0], model.names)
                    for _ in own
                ]
                self._note(Incident(job.model, batch.owner, cutoff, failures[0]))
            outcome.ended[job.model] = failures[0] if failures else None
            for target, each in zip(own, made, strict=True):
                if window.ahead:
                    outcome.made.append((target.series.name, target.row, each))
                else:
                    each[0]["seconds"] = (self._turns.clock() - started) / len(own)
                    rows += [target.about(job) | row for row in each]
        return outcome._replace(seconds=self._turns.clock()), rows

    def _known(self, batch: Batch, job: ModelJob, row: int, steps: int = 0) -> History:
        """Cut out a job's known days and their future, with only what its model reads."""
        entry, spans = self._study.entries[job.model], self._study.settings[job.model].windows
        series = batch.series.only({column for column, _ in entry.regressors})
        if not job.as_of:
            return series.window(job.first, row + 1, steps)
        members = tuple(each for each in series.members if each.name in entry.members)
        return replace(series, members=members).at(series.days[row], spans.first_row, steps)

    def _with_fit(self, batch: Batch, job: ModelJob, context: Context) -> Context:
        """Put in a window's context the fit that it shares with others, if it shares one."""
        if not job.fit:
            return context
        if self._last_fit[0] != job.fit:
            self._last_fit = "", {}  # so that two large fits are never in memory together
            self._last_fit = job.fit, read_fit(batch.fits[job.fit], self._study.fit_folder)
        return replace(context, fits=self._last_fit[1], has_shared_fit=True)

    def _parameters(
        self, batch: Batch, job: ModelJob, row: int, context: Context
    ) -> Pausing[Parameters | None]:
        """Return a job's parameters, after a search if need be. None if that was handed back."""
        if failure := batch.given_up.get(job.model) or (job.fit and batch.fits[job.fit].failure):
            return Parameters(None, failure)
        if job.search is None or job.objective is None:
            return Parameters("{}")
        if job.search in batch.parameters:
            return batch.parameters[job.search]
        known, record = self._known(batch, job, row), batch.records.get(job.objective, Record())
        about = job.model, job.search, job.objective, batch.owner, context.seeds.cutoff
        task = SearchTask(*about, [known], record, batch.spread_after)
        return (yield from self._search(task, context, row))

    def _open(
        self, job: ModelJob, known: History, horizon: int, parameters: Row, context: Context
    ) -> Distribution:
        model = self._study.models[job.model]
        forecast = model.forecast_main(parameters, known, horizon, context)
        checked_quantiles(forecast.distribution, horizon, CHECKED_PROBABILITIES)
        self._tell(model.names[0], forecast)
        return forecast.distribution

    def _tell(self, name: str, forecast: Forecast) -> None:
        if forecast.notice:
            self._done.notices.setdefault(f"{name} forecast", f"{name}: {forecast.notice}")

    def _scored(
        self,
        own: Sequence[Target],
        job: ModelJob,
        known: History,
        parameters: Row,
        context: Context,
    ) -> list[list[Row]]:
        """Forecast once, and return the rows of each series that this is for."""
        model, horizon = self._study.models[job.model], context.settings.windows.test
        before = self._runner.busy_seconds
        forecasts = model.forecast(parameters, known, horizon, context)
        self._count_calls(job.model, before, 1)
        seen = {each.name: each for each in known.members or [known]}
        windows = [(x.series[x.row + 1 : x.row + 1 + horizon], seen[x.series.name]) for x in own]
        rows: list[list[Row]] = [[] for _ in own]
        for name, forecast in zip(model.names, forecasts, strict=True):
            details = {**forecast.details, **self._place}
            about = {
                "model": name,
                "fallback": details.pop("fallback", None),
                "details": to_json(details),
            }
            for each, window in zip(rows, windows, strict=True):
                each.append(about | self._scores(forecast.distribution, *window, context))
            self._tell(name, forecast)
        untuned = [each[0] for each in rows] if job.search else []
        if job.search and not model.is_untuned(parameters, context.settings):
            untuned = []
            with self._watching(job.model, context, [], " at its starting values"):
                twin = model.forecast_untuned(known, horizon, context)
                untuned = [self._scores(twin, *window, context) for window in windows]
        for each, scores in zip(rows, untuned, strict=False):
            for name in scores.keys() & {"crps", "loss"}:
                each[0][f"untuned_{name}"] = float(np.nanmean(scores[name]))
        return rows

    def _scores(
        self, forecast: Distribution, test: History, known: History, context: Context
    ) -> Row:
        """Return what is stored of one series' forecast: its bands, scores and real values."""
        found = of_series(forecast, known.name)
        quantiles = checked_quantiles(found, len(test), WIDE_PROBABILITIES)
        recent = known[-min(HISTORY_DAYS, context.settings.windows.known) :]
        row: Row = {
            "ds": test.days,
            "y": test.observed,
            "history_ds": recent.days,
            "history": recent.rates,
        }
        row |= score_days(row["y"], np.array(found.mean, float), quantiles)
        row["quantiles"] = pack_quantiles(quantiles)
        if isinstance(forecast, JointForecast) and known.name in forecast.ends:
            row["scenarios"] = forecast.ends[known.name] - row["median"][-1]
        return row | self._losses(test, row["mean"], quantiles, known)

    def _losses(self, test: History, mean: Array, quantiles: Array, known: History) -> Row:
        """Score a forecast by the study's score, unless that is the CRPS, which every row has."""
        if (scorer := self._study.scorer).score == CRPS:
            return {}
        forecast = tabulated(np.array(mean, float), WIDE_PROBABILITIES, quantiles)
        if scorer.code is None:
            return {"loss": scorer.losses(test, forecast, known)}
        window = replace(scorer, code=None), test, forecast, known
        (losses,) = self._runner.run(scorer.score.name, scorer.code, score_window, *window)
        return {"loss": losses}

    def _search(
        self, task: SearchTask, context: Context, row: int | None
    ) -> Pausing[Parameters | None]:
        """Run a search. Return what it found, or None if it was handed back to be spread."""
        model, times = self._study.models[task.model], [time.monotonic()]
        context = replace(context, record=task.record.copy(), progress=SearchProgress())
        self._begun.append((task, context, times))
        started = self._turns.clock()
        failures: list[Failure] = []
        with self._watching(task.model, context, failures):
            context = self._study.for_search(task, context)
            search = SearchDriver(model.search(task.series, context))
            try:
                yield from self._drive(search, task, context)
            except _TooSlowError as slow:
                unfinished = replace(task, record=context.record)
                self._done.handed_back.append(HandedBack(unfinished, slow.args[0], row))
                return None
        times.append(time.monotonic())
        if failures:
            return Parameters(None, failures[0])
        seconds, name = self._turns.clock() - started, model.names[0]
        self._search_rows.append(search_row(task, name, search.result, context.record, seconds))
        return parameters_of(search.result)

    def _drive(
        self, search: SearchDriver[Any], task: SearchTask, context: Context
    ) -> Pausing[None]:
        was_slow, parallel = False, context.settings.search.parallel
        while (asks := search.step()) is not None:
            if not asks:
                yield
            elif not task.spread_after:
                raise _TooSlowError(_SURELY_SLOW_SECONDS)
            for ask in asks:
                for seconds, origins in self._score(task.model, ask, context):
                    pace = seconds / max(origins, 1)
                    is_slow = pace * ask.of * parallel > task.spread_after
                    if is_slow and (was_slow or seconds > _SURELY_SLOW_SECONDS):
                        raise _TooSlowError(pace)
                    was_slow = is_slow

    def _piece(self, piece: Piece) -> None:
        context, failures = self._context(piece.model, piece.owner, piece.cutoff), list[Failure]()
        context.announce(f"{self._study.models[piece.model].names[0]} with {piece.ask.label}")
        with self._watching(piece.model, context, failures):
            list(self._score(piece.model, piece.ask, context))
        for failure in failures:
            context.record.add(piece.ask.candidate, piece.ask.origins[0][0], failure)
        self._done.record = context.record

    def _score(self, model: str, ask: Ask, context: Context) -> Iterator[tuple[float, int]]:
        """Score a candidate in stretches, and yield the seconds and the origins of each."""
        before = self._runner.busy_seconds
        for origins in self._study.models[model].score(ask, context):
            self._count_calls(model, before, origins)
            if failure := context.record.failure(ask.candidate, ask.of):
                where = self._task.owner, context.seeds.cutoff
                self._note(Incident(model, *where, failure, ask.label))
                self._log_failure(model, context, failure, f" with {ask.label}")
                return
            yield self._runner.busy_seconds - before, origins
            before = self._runner.busy_seconds

    def _fit(self, task: FitTask) -> Fit:
        if task.parameters.json is None:
            return Fit(task.file, task.parameters.failure)
        context, failures = self._context(task.model, task.owner, task.cutoff), list[Failure]()
        model, parameters = self._study.models[task.model], json.loads(task.parameters.json)
        context.announce(f"{model.names[0]} fit")
        if not task.is_windows_own:
            context = self._study.on_pool(task.model, context)
        with self._watching(task.model, context, failures):
            model.fit(parameters, task.series, context)
        if failures:
            return Fit(task.file, failures[0])
        has_twin = task.search and not task.is_windows_own
        if has_twin and not model.is_untuned(parameters, context.settings):
            with self._watching(task.model, context, [], " at its starting values"):
                model.fit(model.untuned(context.settings), task.series, context)
        return write_fit(task.file, context.fits, self._study.fit_folder)

    @contextmanager
    def _watching(
        self, model: str, context: Context, failures: list[Failure], label: str = ""
    ) -> Iterator[None]:
        """Add what the block raises to `failures`, and keep what the model printed."""
        try:
            yield
        except DeviceError:
            raise
        except (Exception, SystemExit) as error:
            if self._runner.lets_errors_through:
                raise
            failures.append(failure_of(error))
            self._log_failure(model, context, failures[0], label)
        finally:
            if prints := self._runner.take_prints():
                self._log(self._done.prints, model, context, "printed", prints)
            self._take_observed(model)

    def _take_observed(self, key: str) -> None:
        model = self._study.models[key]
        seen = self._runner.observed.get(model.code_digest, Observed())
        if seen.files:
            self._done.files[key] = seen.files
        for loader in seen.changed_loads:
            self._done.notices[f"{key} {loader}"] = (
                f"{model.names[0]} changes what {loader} has loaded, which would carry one "
                "window's data into another. It is loaded again after each such call. To save "
                "that time, change a copy."
            )

    def _log_failure(self, model: str, context: Context, failure: Failure, label: str = "") -> None:
        if not failure.is_final:
            self._log(self._done.tracebacks, model, context, f"failed{label}", failure.trace)

    def _log(
        self, logs: dict[str, str], model: str, context: Context, what: str, text: str
    ) -> None:
        heading = f"== {self._task.owner} {context.seeds.cutoff}: {what}"
        logs[model] = f"{logs.get(model, '')}{heading}\n{text.rstrip()}\n\n"

    def _note(self, incident: Incident) -> None:
        kind = incident.model, incident.candidate is None
        if all(kind != (each.model, each.candidate is None) for each in self._done.incidents):
            self._done.incidents.append(incident)

    def _count_calls(self, model: str, busy_before: float, calls: int) -> None:
        if seconds := self._runner.busy_seconds - busy_before:
            so_far = self._done.calls.get(model, (0.0, 0))
            self._done.calls[model] = so_far[0] + seconds, so_far[1] + calls
