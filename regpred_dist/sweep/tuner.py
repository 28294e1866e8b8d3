"""One Ray Tune experiment over the windows that are left."""

import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from ray import tune
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from ..store.records import Record
from ..text import slug
from .capacity import ACTORS_PER_GPU, Capacity, require_gpus
from .session import Session, environment
from .trainable import Parcel, WindowTrainable
from .work import Study, Task

_ATTEMPTS = 4
#: Trials that wait for a worker: they keep actors fed, and ask an autoscaler for more nodes.
_WAITING = 16
_POLL_SECONDS = 2
#: GPU trials reserve their cores first. A CPU actor that got one would keep it for the whole sweep.
_GPU_LEAD_SECONDS = 2
_TUNE_SETTINGS = {
    # The run folder is the only record. Tune's own logs and snapshots would only cost time.
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",
    "TUNE_MAX_PENDING_TRIALS_PG": "1000000",
    "TUNE_WARN_EXCESSIVE_EXPERIMENT_CHECKPOINT_SYNC_THRESHOLD_S": "0",
}


class Dispatcher(Searcher):
    """Hands Tune the tasks, each with a GPU share or none, and passes on what comes back."""

    def __init__(
        self,
        tasks: Iterable[Task],
        backend: str,
        workers: int | None,
        on_done: Callable[[Task, list[Record]], None],
        on_tick: Callable[[], None],
    ) -> None:
        super().__init__()
        self.waiting = deque(tasks)
        self.running: dict[str, tuple[Task, float]] = {}
        self.backend, self._workers = backend, workers
        self._on_done, self._on_tick = on_done, on_tick
        self.error: Exception | None = None
        self.must_replan = False
        self._began = 0.0
        self._capacity, self._polled = Capacity.now(), time.monotonic()

    def suggest(self, trial_id: str) -> Any:
        if not self.waiting:
            return Searcher.FINISHED
        cpus, slots = self._capacity.cpus, self._capacity.gpu_slots
        if len(self.running) >= (self._workers or cpus + min(max(cpus, 1), _WAITING)):
            return None
        on_gpu = sum(share > 0 for _, share in self.running.values())
        wants_gpu = self.backend == "gpu" or (self.backend == "auto" and on_gpu < slots)
        self._began = self._began or time.monotonic()
        if on_gpu and not wants_gpu and time.monotonic() < self._began + _GPU_LEAD_SECONDS:
            return None
        task, share = self.waiting.popleft(), 1 / ACTORS_PER_GPU if wants_gpu else 0
        self.running[trial_id] = task, share
        return {"window": f"{slug(task.pair)}_{task.cutoff}", "gpu": share, "parcel": Parcel(task)}

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """See `finish`, which also gets the trial."""

    def finish(self, trial: Trial, records: list[Record] | None) -> None:
        """Take a trial's records, or None if its last attempt has failed."""
        task, _ = self.running.pop(trial.trial_id)
        trial.config["parcel"].task = None
        if records is None:
            reason = str(trial.get_error() or "").strip().splitlines() or ["no reason was given"]
            error = f"The worker was lost or failed {_ATTEMPTS} times: {reason[-1]}"
            records = [r for key in task.models for r in task.failed(key, error, retry=True)]
        try:
            self._on_done(task, records)
        except Exception as problem:  # raised once Tune has given its actors back
            self.error = self.error or problem

    def tick(self) -> None:
        """Follow the cluster as it grows and shrinks."""
        self._on_tick()
        if time.monotonic() > self._polled + _POLL_SECONDS:
            self._capacity, self._polled = Capacity.now(), time.monotonic()
            # A trial cannot change its request, so it would wait for ever for a GPU that has gone.
            on_gpu = any(share for _, share in self.running.values())
            self.must_replan |= on_gpu and not self._capacity.gpu_slots

    def replan(self) -> None:
        """Put the trials that were cut short back in the queue."""
        if self.backend == "gpu":
            require_gpus(self._capacity)
        self.waiting.extendleft(task for task, _ in self.running.values())
        self.running.clear()
        self.must_replan = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Tune pickles its whole configuration, to restore it. We resume from the folder."""
        return Searcher, ()

    def __deepcopy__(self, memo: object) -> "Dispatcher":
        return self

    def save(self, checkpoint_path: str) -> None:
        """See `__reduce__`."""
        open(checkpoint_path, "wb").close()


class _Relay(tune.Callback, tune.Stopper):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    def on_trial_result(
        self, iteration: int, trials: Any, trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        # Tune keeps every trial's last result. Any array in it, such as the worker's copy of the
        # rates in the config, would pin the whole result in the object store.
        result["config"] = trial.config
        self._dispatcher.finish(trial, result.pop("records"))

    def on_trial_error(self, iteration: int, trials: Any, trial: Trial, **info: Any) -> None:
        self._dispatcher.finish(trial, None)

    def on_step_end(self, iteration: int, trials: Any, **info: Any) -> None:
        self._dispatcher.tick()

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return self._dispatcher.error is not None or self._dispatcher.must_replan


class _NewestFirst(FIFOScheduler):
    """A free actor takes the newest waiting trial.

    The oldest ones own the actors that are still starting, and Tune discards such an actor when its
    trial goes to another. With short windows, a new node or a replaced worker would never be used.
    """

    def choose_trial_to_run(self, tune_controller: Any) -> Trial | None:
        trials = reversed(tune_controller.get_trials())
        return next((trial for trial in trials if trial.status == Trial.PENDING), None)


def run_trials(dispatcher: Dispatcher, study: Study, session: Session) -> None:
    """Return when every task has been passed to `on_done`."""
    # Ending a session frees its actors at once. In a caller's session, Tune must give them back.
    interrupt = {} if session.borrowed else {"TUNE_DISABLE_SIGINT_HANDLER": "1"}
    trainable = tune.with_parameters(WindowTrainable, study=study, backend=dispatcher.backend)
    trainable.__qualname__ = WindowTrainable.__name__  # the class that the dashboard shows
    while dispatcher.waiting:
        relay = _Relay(dispatcher)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            tuner = tune.Tuner(
                trainable,
                tune_config=tune.TuneConfig(
                    search_alg=dispatcher,
                    scheduler=_NewestFirst(),
                    num_samples=len(dispatcher.waiting),
                    reuse_actors=True,
                    trial_name_creator=lambda trial: trial.config["window"],
                    trial_dirname_creator=lambda trial: trial.trial_id,
                ),
                run_config=tune.RunConfig(
                    storage_path=scratch,
                    callbacks=[relay],
                    stop=relay,
                    verbose=0,
                    failure_config=tune.FailureConfig(max_failures=_ATTEMPTS - 1),
                    checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
                ),
            )
            with environment(_TUNE_SETTINGS | interrupt):
                tuner.fit()
        if dispatcher.error:
            raise dispatcher.error
        if dispatcher.must_replan:
            dispatcher.replan()
        elif dispatcher.waiting or dispatcher.running:
            raise KeyboardInterrupt  # Tune caught it, and has cleaned up
