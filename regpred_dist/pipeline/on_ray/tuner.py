"""One Ray Tune experiment over the work that is left."""

import tempfile
from typing import Any

from ray import tune
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler

from ...support.ray_internals import keep_idle_actors, spare_starting_actors, trial_runner
from ..work.outcomes import Progress
from ..work.study import Study
from .dispatcher import Dispatcher
from .session import Session, environment
from .trainable import WindowTrainable

_TUNE_SETTINGS = {
    # The run folder is the only record. Tune's own logs and snapshots would only cost time.
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",
    "TUNE_MAX_PENDING_TRIALS_PG": "1000000",
    "TUNE_WARN_EXCESSIVE_EXPERIMENT_CHECKPOINT_SYNC_THRESHOLD_S": "0",
}


class _Relay(tune.Callback, tune.Stopper):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    def on_trial_start(self, iteration: int, trials: Any, trial: Trial, **info: Any) -> None:
        self._dispatcher.started.add(trial.trial_id)

    def on_trial_result(
        self, iteration: int, trials: Any, trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        # Tune keeps every trial's last result. Any array in it, such as the worker's copy of the
        # rates in the config, would pin the whole result in the object store.
        result["config"] = trial.config
        if isinstance(outcome := result.pop("outcome"), Progress):
            self._dispatcher.hear(trial, outcome)
        else:
            self._dispatcher.finish(trial, outcome)

    def on_trial_error(self, iteration: int, trials: Any, trial: Trial, **info: Any) -> None:
        self._dispatcher.finish(trial, None)

    def on_step_end(self, iteration: int, trials: Any, **info: Any) -> None:
        self._dispatcher.tick()

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return self._dispatcher.error is not None


class _KeepsActors(FIFOScheduler):
    """Keeps Tune from discarding actors that are starting, or that a search will need again.

    A free actor takes the oldest waiting trial that has no actor on its way. The oldest ones own
    the actors that are still starting, and Tune discards such an actor when its trial goes to
    another. With short tasks, a new node or a replaced worker would never be used.
    """

    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__()
        self._dispatcher, self._waiting, self._seen = dispatcher, list[Trial](), 0
        self._controller: Any = None
        #: For each lane, how many idle actors Tune has been told to keep.
        self._kept = [0] * len(dispatcher.lanes)

    def on_trial_add(self, tune_controller: Any, trial: Trial) -> None:
        if self._controller is None:
            self._controller, lanes = trial_runner(tune_controller), self._dispatcher.lanes
            spare_starting_actors(self._controller, lambda: any(x.backlog.spread for x in lanes))

    def _keep_actors(self) -> None:
        """Keep a lane's idle actors alive between the rounds of a search that windows wait for."""
        for at, lane in enumerate(self._dispatcher.lanes if self._controller else ()):
            wanted = self._dispatcher.workers_of(lane) if lane.backlog.searches_left else 0
            if more := wanted - self._kept[at]:
                request = WindowTrainable.default_resource_request({"needs": dict(lane.needs)})
                keep_idle_actors(self._controller, request, more)
                self._kept[at] = wanted

    def choose_trial_to_run(self, tune_controller: Any) -> Trial | None:
        self._keep_actors()
        trials = tune_controller.get_trials()
        self._waiting = [t for t in self._waiting + trials[self._seen :] if t.status == t.PENDING]
        self._seen = len(trials)
        starting = max(self._dispatcher.slots - len(self._dispatcher.started) - 1, 0)
        return self._waiting[min(starting, len(self._waiting) - 1)] if self._waiting else None


def run_trials(dispatcher: Dispatcher, study: Study, session: Session) -> None:
    """Run the sweep's tasks as Tune trials, and return when every task has ended."""
    # Ending a session frees its actors at once. In a caller's session, Tune must give them back.
    interrupt = {} if session.borrowed else {"TUNE_DISABLE_SIGINT_HANDLER": "1"}
    trainable = tune.with_parameters(WindowTrainable, study=study)
    trainable.__qualname__ = WindowTrainable.__name__  # the class that the dashboard shows
    relay = _Relay(dispatcher)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        tuner = tune.Tuner(
            trainable,
            tune_config=tune.TuneConfig(
                search_alg=dispatcher,
                scheduler=_KeepsActors(dispatcher),
                num_samples=-1,
                reuse_actors=True,
                trial_name_creator=lambda trial: trial.config["name"],
                trial_dirname_creator=lambda trial: trial.trial_id,
            ),
            run_config=tune.RunConfig(
                storage_path=scratch,
                callbacks=[relay],
                stop=relay,
                verbose=0,
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        )
        try:
            with environment(_TUNE_SETTINGS | interrupt):
                tuner.fit()
        finally:
            dispatcher.demand.close()
    if dispatcher.error:
        raise dispatcher.error
    if not dispatcher.is_finished:
        raise KeyboardInterrupt  # Tune caught it, and has cleaned up
