"""Seeding the global random numbers that a model may use in place of its `rng`."""

import random
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, partial
from importlib import import_module
from itertools import repeat
from typing import Any

import numpy as np

#: The libraries with random numbers or workers of their own. Each is seeded only once it is loaded.
SEEDED_LIBRARIES = frozenset({"torch", "numba", "joblib"})
#: The seeds of the joblib tasks of the call that is under way.
_tasks: list[Iterator[int]] = []


def seed_globals(number: int) -> None:
    """Seed Python and NumPy, and Torch and Numba if they are loaded."""
    random.seed(number)
    np.random.seed(number)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(number)
    if "numba" in sys.modules:
        _numba_seeder()(number)


def seed_call(number: int) -> None:
    """Seed the global random numbers, and those of each task that the call gives to joblib."""
    seed_globals(number)
    if "joblib" in sys.modules:
        _register_joblib_backends()
        _tasks[:] = [map(random.Random(number).getrandbits, repeat(32))]


def generator(seed: int | tuple[int, ...]) -> np.random.Generator:
    """Return a generator that is as `default_rng(seed)` makes it.

    Making one costs half as much as a quick model's call, and every candidate of a search needs the
    same ones. So they are kept, and wound back.
    """
    kept, sequence, state = _kept_generator(seed)
    if sequence.n_children_spawned:  # which cannot be wound back
        return np.random.default_rng(seed)
    kept.bit_generator.state = state
    return kept


@lru_cache(maxsize=1024)
def _kept_generator(
    seed: int | tuple[int, ...],
) -> tuple[np.random.Generator, np.random.SeedSequence, Any]:
    made = np.random.default_rng(sequence := np.random.SeedSequence(seed))
    return made, sequence, made.bit_generator.state


def end_call() -> None:
    """Stop seeding joblib's tasks, since a model's call has ended."""
    _tasks.clear()


@cache
def _numba_seeder() -> Callable[[int], None]:
    """Compile a function that seeds Numba's own random states, which Python code cannot reach."""

    def seed(number: int) -> None:
        random.seed(number)
        np.random.seed(number)  # noqa: NPY002

    return sys.modules["numba"].njit(seed)  # type: ignore[no-any-return]


@cache
def _register_joblib_backends() -> None:
    """Give each joblib task a seed by its place in the queue, whichever worker then takes it."""
    joblib = import_module("joblib.parallel")

    class Seeded:
        def compute_batch_size(self) -> int:
            return 1  # Otherwise the tasks that share a seed would depend on the machine's speed.

        def submit(self, task: Callable[[], Any], callback: Any = None) -> Any:
            backend: Any = super()
            send = getattr(backend, "submit", None) or backend.apply_async
            return send(partial(_seeded, next(_tasks[-1]), task) if _tasks else task, callback)

        apply_async = submit  # This is its name before joblib 1.5.

    for name in ("loky", "multiprocessing"):
        backend = type(name, (Seeded, joblib.BACKENDS[name]), {})
        joblib.register_parallel_backend(name, backend)


def _seeded(seed: int, task: Callable[[], Any]) -> Any:
    seed_globals(seed)
    return task()


@contextmanager
def sent_by_value(modules: Iterable[Any]) -> Iterator[None]:
    """Have joblib send these modules' code whole, so that its workers keep no state of theirs."""
    picklers = []
    for name in ("cloudpickle", "joblib.externals.cloudpickle") if "joblib" in sys.modules else ():
        with suppress(ImportError):
            picklers.append(import_module(name))
    pairs = [(pickler, module) for pickler in picklers for module in modules]
    for pickler, module in pairs:
        pickler.register_pickle_by_value(module)
    try:
        yield
    finally:
        for pickler, module in pairs:
            with suppress(ValueError):
                pickler.unregister_pickle_by_value(module)
