"""A command's work by the resources that it needs. Each kind has actors of its own."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace

from ...forecasters.interface import Forecaster
from ..planning.jobs import Task, Work
from ..work.study import Study
from .backlog import Backlog

log = logging.getLogger(__name__)

Resources = Mapping[str, float]
#: A search spends most of its time on the CPU, so it takes many actors to keep a GPU busy.
ACTORS_PER_GPU = 16
SHARE = 1 / ACTORS_PER_GPU
#: A pretrained model's share is larger, since each of its actors holds the weights.
_WEIGHTS_SHARE = 1 / 4


@dataclass(eq=False)
class Lane:
    """The models that need the same resources."""

    needs: Resources
    #: The simulator's, which only the models without resources of their own use.
    backend: str
    backlog: Backlog
    #: Its tasks that Tune has, by trial.
    handed_out: dict[str, Task] = field(default_factory=dict)
    #: How many tasks the cluster can run at once.
    slots: int = 0


def with_gpu_shares(study: Study, has_gpu: Callable[[Forecaster], bool]) -> Study:
    """Give a share of a GPU to each model that likes one, if `has_gpu` says that there is one.

    Such a model then has a lane of its own. So all its windows run on one kind of processor, and
    no more copies of its weights are on a GPU than that GPU has shares.
    """
    models = dict(study.models)
    for key, model in study.models.items():
        if model.likes_gpu and has_gpu(model):
            models[key] = copy(model)
            models[key].resources = {"CPU": 1, "GPU": _WEIGHTS_SHARE}
            log.warning("%s runs on a GPU. --backend cpu keeps it on the CPU.", model.names[0])
    return replace(study, models=models)


def make_lanes(work: Work, study: Study, backend: str) -> list[Lane]:
    """Split the work into lanes. The most demanding comes first, so that it gets a whole node."""
    groups: dict[tuple[tuple[str, float], ...], list[str]] = defaultdict(list)
    for key, model in study.models.items():
        groups[tuple(sorted(model.resources.items()))].append(key)
    plain = {"CPU": 1, "GPU": SHARE} if backend == "gpu" else {"CPU": 1}
    return [
        Lane(dict(needs) or plain, "cpu" if needs else backend, Backlog(work, study, groups[needs]))
        for needs in sorted(groups, reverse=True)
    ]
