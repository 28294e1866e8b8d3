"""A command's work by the resources that it needs. Each kind has actors of its own."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..planning.jobs import Task, Work
from ..work.study import Study
from .backlog import Backlog

Resources = Mapping[str, float]
#: A search spends much of its time in the Gaussian process, on the CPU, so actors share a GPU.
ACTORS_PER_GPU = 4
SHARE = 1 / ACTORS_PER_GPU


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
