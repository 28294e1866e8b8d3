"""Compiling the kernels that a study needs, once for each machine.

Each group of kernels has a lock. So a machine's workers take different groups, and then load each
other's from the cache.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from ..search.space import Space
from ..settings.bounds import Bound
from ..settings.schema import Settings
from ..support.jit import cache_folder
from .interface import Forecaster

NOTICE = "Compiling the kernels, which is done once and takes 10 to 30 s."
_PACKAGE = Path(__file__).parents[1]
#: By the file that says that it has been compiled, a call that compiles a group.
Groups = dict[Path, Callable[[], None]]


def uncompiled(
    models: Mapping[str, Forecaster], by_model: Mapping[str, Settings], backend: str
) -> Groups:
    """Return the groups that these models need and this machine lacks, the slowest first."""
    groups: Groups = {}
    for key, model in models.items():
        if not model.spaces(settings := by_model[key]):
            continue
        if settings.search.searcher == "gp-ei":
            groups[cache_folder(_PACKAGE / "search") / "compiled"] = _use_searcher
        if backend == "cpu" and (name := model.kernels(settings)):
            marker = cache_folder(_PACKAGE / "simulators") / f"compiled-{name}"
            groups[marker] = partial(model.use_kernels, settings)
    return {marker: use for marker, use in groups.items() if not marker.exists()}


def compile_groups(groups: Groups) -> None:
    """Compile the kernels that no other process is compiling, then wait for the rest."""
    for patience in (0, 300):
        for marker, use in groups.items():
            # Where the cache cannot be written, each kernel is compiled when it is first called.
            with suppress(Timeout, OSError):
                marker.parent.mkdir(parents=True, exist_ok=True)
                with FileLock(f"{marker}.lock", timeout=patience):
                    if not marker.exists():
                        use()
                        marker.touch()


def _use_searcher() -> None:
    from ..search.gp_ei import GPEI

    searcher = GPEI(Space({"x": Bound(low=0, high=1)}), initial=2, starts=1, xi=0, seed=0)
    for _ in range(4):
        searcher.tell(point := searcher.ask(), float(np.sin(5 * point[0])))
