"""From searches, forecasts and failures to the rows of a run's Parquet parts."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...data.history import History
from ...forecasters.interface import Tuned
from ...run_folder.rows import RESULTS, SEARCHES, encode, to_json, to_table
from ...search.record import Record
from ...support.failure import Failure
from ...support.versions import installed_versions
from ..planning.jobs import Batch, Fit, FitTask, ModelJob, Parameters, SearchTask
from .outcomes import TaskResult, WindowResult
from .study import Study

Row = dict[str, Any]


def search_row(task: SearchTask, name: str, tuned: Tuned, record: Record, seconds: float) -> Row:
    """Make the stored row of a search that has ended, well or not."""
    return {
        "unique_id": task.owner,
        "cutoff": task.cutoff,
        "model": name,
        "key": task.key,
        "parameters": parameters_of(tuned).json,
        "error": tuned.failure.reason if tuned.failure else None,
        "notice": tuned.notice,
        "seconds": seconds,
        "losses": [stage.losses for stage in tuned.trials],
        "trials": [stage.numbers.ravel() for stage in tuned.trials],
        "used": [np.array(list(stage.values()), float) for stage in tuned.used],
        "origins": [stage.origins.astype(float) for stage in tuned.trials],
        "curves": json.dumps([[[*x.items()] for x in stage.curves] for stage in tuned.trials])
        if any(x.curves for x in tuned.trials)
        else None,
        "objective": task.objective,
        "record": record.to_json(),
    }


def parameters_of(tuned: Tuned) -> Parameters:
    """Return a search's chosen parameters as JSON, or its failure."""
    return Parameters(None if tuned.failure else to_json(tuned.parameters), tuned.failure)


def add_searches(done: TaskResult, rows: Sequence[Row]) -> None:
    """Add the rows of finished searches to a task's outcome, with their counts of evaluations."""
    if not rows:
        return
    losses = np.concatenate([[], *(stage for row in rows for stage in row["losses"])])
    done.searches = encode(to_table(rows, SEARCHES))
    done.objectives = [row["objective"] for row in rows]
    done.evaluations, done.divergences = len(losses), int(np.isinf(losses).sum())


class Target(NamedTuple):
    """A series that a job answers for, with the row of its cutoff and the key of its result."""

    series: History
    row: int
    key: str

    def about(self, job: ModelJob) -> Row:
        """Return the columns that say which result a row is."""
        where = {"unique_id": self.series.name, "cutoff": self.series.days[self.row]}
        return where | {"key": self.key, "search": job.search, "retry": False}


def targets(batch: Batch, row: int, job: ModelJob) -> list[Target]:
    """Return the batch's own series, or each that a joint model's call is for."""
    members = {each.name: each for each in batch.series.members}
    return [Target(members[x], at, key) for x, at, key in job.parts] or [
        Target(batch.series, row, job.key)
    ]


def failed_rows(failure: Failure, names: Sequence[str]) -> list[Row]:
    """Make a failed window's rows. A failure that is not final is marked for a retry."""
    details = to_json({"where": failure.where}) if failure.where else None
    return [
        {"model": name, "error": failure.reason, "retry": not failure.is_final, "details": details}
        for name in names
    ]


def results_part(rows: Sequence[Mapping[str, Any]]) -> bytes | None:
    """Write result rows as Parquet, with the library versions that this process has."""
    made_with = {"versions": to_json(installed_versions())}
    return encode(to_table([{**row, **made_with} for row in rows], RESULTS)) if rows else None


def results_parts(rows: Sequence[Mapping[str, Any]]) -> dict[str, bytes]:
    """Write result rows as one Parquet part for each series."""
    names = dict.fromkeys(row["unique_id"] for row in rows)
    return {x: results_part([row for row in rows if row["unique_id"] == x]) or b"" for x in names}


def give_up(task: SearchTask | FitTask | Batch, study: Study, failure: Failure) -> TaskResult:
    """Make the outcome of a task that no worker will finish."""
    if isinstance(task, SearchTask):
        return TaskResult(task.owner, parameters=Parameters(None, failure))
    if isinstance(task, FitTask):
        return TaskResult(task.owner, fit=Fit(task.file, failure))
    rows = [
        target.about(job) | row
        for window in task.windows
        for job in (() if window.ahead else window.models)
        for target in targets(task, window.row, job)
        for row in failed_rows(failure, study.models[job.model].names)
    ]
    windows = [
        WindowResult(
            window.row,
            np.nan,
            {job.model: failure for job in window.models},
            [
                (x.series.name, x.row, failure)
                for job in window.models
                for x in targets(task, window.row, job)
            ]
            if window.ahead
            else [],
        )
        for window in task.windows
    ]
    return TaskResult(task.owner, results_parts(rows), windows=windows)
