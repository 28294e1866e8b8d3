"""Showing a sweep's candidates to Ray Tune's callbacks, one trial for each candidate."""

import itertools
import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import compute, parquet

from ..errors import InputError
from ..forecasters.checks import describe_error
from ..pipeline.scheduling.collector import SearchWatcher
from ..reporting.analysis.searches import Stage, stages_of_model
from ..run_folder.manifest import ModelEntry
from ..run_folder.store import Store
from ..support.stamps import stamp
from ..support.text import printable, slug

log = logging.getLogger(__name__)


@dataclass(eq=False)
class CandidateTrial:
    """A scored candidate, with the attributes of a Tune trial that callbacks read."""

    trial_id: str
    name: str
    #: Its parameters, and its ``model``, ``series``, ``cutoff`` and ``stage``.
    config: dict[str, Any]
    evaluated_params: dict[str, Any]
    trainable_name: str
    #: The folder for a logger's files. It is made only if a callback asks for it.
    folder: Path
    last_result: dict[str, Any] = field(default_factory=dict)
    #: Each rung's epochs and loss, if its fit has epochs.
    curve: list[tuple[int, float]] = field(default_factory=list)
    status: str = "RUNNING"
    checkpoint: None = None
    error_file: None = None

    def __str__(self) -> str:
        return self.name

    @property
    def local_path(self) -> str:
        """The trial's folder."""
        self.folder.mkdir(parents=True, exist_ok=True)
        return str(self.folder)

    path = logdir = local_path

    @property
    def experiment_dir_name(self) -> str:
        """The name of the folder that holds all trials."""
        return self.folder.parent.name

    def init_local_path(self) -> None:
        """Make the trial's folder."""
        self.folder.mkdir(parents=True, exist_ok=True)


def checked_callbacks(callbacks: object) -> list[Any]:
    """Return one callback, or several, as a list."""
    given = list(callbacks) if isinstance(callbacks, list | tuple) else [callbacks]
    for each in given:
        if isinstance(each, type) or not hasattr(each, "on_trial_complete"):
            raise InputError(
                f"callbacks has {each!r}, which is no instance of ray.tune.Callback. Pass a list "
                "such as [TBXLoggerCallback()]."
            )
    return given


@contextmanager
def tracking(
    callbacks: Sequence[Any], entries: Mapping[str, ModelEntry], store: Store, folder: Path
) -> Iterator[SearchWatcher | None]:
    """Give the function that shows stored searches to the callbacks, or None if there are none.

    The callbacks run on one thread of their own, so that a slow one holds up no worker. A search
    is shown only once it is stored, and so a resumed sweep shows no trial twice.
    """
    if not callbacks:
        yield None
        return
    audience, thread = _Audience(callbacks, entries, store, folder), ThreadPoolExecutor(1)
    shown = [
        thread.submit(audience.tell, "setup", stop=None, num_samples=None, total_num_samples=None)
    ]
    try:
        yield lambda owner, part: shown.append(thread.submit(audience.show, owner, part))
        if len(shown) > 2 and not shown[-2].done():
            log.info("Waiting for the callbacks to take the last trials.")
        shown.append(thread.submit(audience.tell, "on_experiment_end", trials=audience.trials))
        for each in shown:
            each.result()
    finally:
        thread.shutdown(cancel_futures=True)


class _Audience:
    """Calls the callbacks as Tune would. A callback that fails is warned of once."""

    def __init__(
        self,
        callbacks: Sequence[Any],
        entries: Mapping[str, ModelEntry],
        store: Store,
        folder: Path,
    ) -> None:
        self._earlier = lru_cache(maxsize=1)(store.searches_aside.read)
        self._callbacks, self._entries, self._folder = callbacks, entries, folder
        self._failed: set[int] = set()
        self.trials: list[CandidateTrial] = []

    def tell(self, event: str, **arguments: Any) -> None:
        for index, callback in enumerate(self._callbacks):
            try:
                getattr(callback, event)(**arguments)
            except (Exception, SystemExit) as error:
                if index not in self._failed:
                    log.warning(
                        "The callback %s failed in %s: %s. The sweep goes on and loses no result, "
                        "but that callback may miss trials.",
                        type(callback).__name__,
                        event,
                        describe_error(error).rstrip("."),
                    )
                self._failed.add(index)

    def show(self, owner: str, part: bytes) -> None:
        searches = parquet.read_table(pa.BufferReader(part))
        # A search with more evaluations begins with the trials of the one that it has replaced.
        earlier = (
            each.filter(compute.is_in(each["objective"], searches["objective"]))
            for each in self._earlier(owner).values()
        )
        shown = {mark for each in earlier for mark, *_ in self._candidates(each)}
        for mark, stage, search, number in self._candidates(searches):
            if mark not in shown:
                self._run(*self._trial(owner, stage, search, number))

    def _candidates(self, searches: pa.Table) -> Iterator[tuple[object, Stage, int, int]]:
        """Yield what identifies each candidate, with its stage, its search and its number there."""
        for stage in (x for e in self._entries.values() for x in stages_of_model(searches, e)):
            for search, number in itertools.product(*map(range, stage.losses.shape)):
                where = stage.model, stage.number, stamp(stage.cutoffs[search])
                numbers, loss = stage.trials[search, number], stage.losses[search, number]
                yield (*where, numbers.tobytes(), loss), stage, search, number

    def _run(self, trial: CandidateTrial, result: dict[str, Any]) -> None:
        self.trials.append(trial)
        about = {"iteration": len(self.trials), "trials": self.trials, "trial": trial}
        self.tell("on_trial_start", **about)
        rungs = [
            {"rung_loss": x, "training_iteration": at, "done": at == trial.curve[-1][0]}
            for at, x in trial.curve
        ]
        for own in rungs or [{}]:
            trial.last_result = result | own
            self.tell("on_trial_result", **about, result=trial.last_result)
        trial.status = "TERMINATED"
        self.tell("on_trial_complete", **about)

    def _trial(
        self, owner: str, stage: Stage, search: int, number: int
    ) -> tuple[CandidateTrial, dict[str, Any]]:
        numbers, cutoff = stage.trials[search, number], stamp(stage.cutoffs[search])
        parameters = {
            each.get("column", name): _value(float(value), each)
            for value, (name, each) in zip(numbers, stage.space.items(), strict=True)
            if stage.is_active(name, numbers)
        }
        where = {"model": stage.model, "series": owner, "cutoff": cutoff, "stage": stage.number}
        trial_id = f"{stage.keys[search][:10]}_{stage.number}_{number:04}"
        name = printable(f"{stage.model} {owner} {cutoff} stage {stage.number} trial {number}")
        folder = self._folder / slug(stage.model) / f"{slug(owner)}_{cutoff[:10]}_{trial_id}"
        trial = CandidateTrial(
            trial_id, name, where | _nested(parameters), parameters, stage.model, folder
        )
        trial.curve = stage.curves[search][number] if stage.curves else []
        loss = float(stage.losses[search, number])
        result = {"loss": loss, "diverged": math.isinf(loss), "done": True, "trial_id": trial_id}
        result |= {"origins": float(stage.origins[search, number]), "config": trial.config}
        return trial, result | {"training_iteration": 1, "timestamp": int(time.time())}


def _value(number: float, each: Mapping[str, Any]) -> Any:
    """Return a stored number as the option or the integer that it stands for."""
    if "options" in each:
        option = each["options"][int(number)]
        if isinstance(option, float) and option.is_integer():
            return int(option)
        return {"True": True, "False": False, "None": None}.get(option, option)
    return int(number) if isinstance(each["low"], int) else number


def _nested(flat: Mapping[str, Any]) -> Any:
    """Nest parameters such as ``model/layers/0`` as the model gets them."""
    inner: dict[str, dict[str, Any]] = {}
    for name, value in flat.items():
        head, _, rest = name.partition("/")
        inner.setdefault(head, {})[rest] = value
    found = {}
    for head, own in inner.items():
        label = own.pop("", None)
        found[head] = _nested(own) if own else label
    return (
        [found[key] for key in sorted(found, key=int)]
        if found and all(map(str.isdecimal, found))
        else found
    )
