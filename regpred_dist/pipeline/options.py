"""What a caller can say about a command, as the one object that travels below the public API."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, get_args

from ..data.options import ReadOptions
from ..errors import InputError, choices_hint
from ..forecasters.own.losses import Scorer
from ..forecasters.registry import StudyScore, load_scorer
from ..search.searchers import CustomSearcher, searcher_name
from ..settings.presets import Preset, load_settings, with_known
from ..settings.schema import Move, PoolSeries, Settings, TransformChoice
from .placement import Placement

MAX_HORIZON = 1260  # five years


@dataclass(frozen=True, eq=False)
class Options:
    """The keywords that the public functions share. `run_sweep` documents them.

    A setting that is None leaves the preset's value as it is.
    """

    preset: Preset | None = None
    windows: int | Literal["all"] | None = None
    step: int | None = None
    horizon: int | None = None
    known: int | Literal["all"] | None = None
    transform: TransformChoice | None = None
    season: int | None = None
    pool: PoolSeries | None = None
    evals: int | None = None
    layers: int | None = None
    searcher: str | CustomSearcher | None = None
    retune: int | None = None
    refit: int | None = None
    parallel: int | None = None
    race: bool | None = None
    move: Move | None = None
    seed: int | None = None
    timezone: str | None = None
    #: The study's score as the caller gave it, or its `Scorer` once that has been checked.
    score: StudyScore | Scorer | None = None

    backend: str = "auto"
    workers: int | None = None
    address: str | None = None
    in_process: bool | None = None
    dashboard: bool = False
    progress: bool = False
    timeout: float | None = None
    redo: bool = False
    accept_jump: bool = False
    max_age: float | None = None
    #: The regressors that are known in advance, as files or a frame.
    known_ahead: Any = None
    #: How to read files of regressors, where no data is given with options of its own.
    reading: ReadOptions | None = None
    #: Whether a user's code runs in the calling process, and its errors are raised as they are.
    debug: bool = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Options:
        """Pick the options from a public function's arguments, and refuse any bad one."""
        options = cls(**{x.name: arguments[x.name] for x in fields(cls) if x.name in arguments})
        if options.timeout is not None and not options.timeout > 0:
            raise InputError(f"--timeout is a number of seconds above 0, not {options.timeout}.")
        if options.max_age is not None and not options.max_age >= 0:
            raise InputError(f"--max-age is a number of days from 0, not {options.max_age}.")
        if options.pool not in (None, *(pools := get_args(PoolSeries))):
            hint = choices_hint(str(options.pool), pools)
            raise InputError(f"Unknown pool {options.pool!r}. {hint}")
        if options.horizon is not None:
            check_horizon(options.horizon)
        _ = options.placement
        return options

    @cached_property
    def placement(self) -> Placement:
        """Where the tasks run."""
        shown: dict[str, Any] = {"dashboard": self.dashboard, "progress": self.progress}
        where = self.backend, self.workers, self.address
        return Placement.of(*where, in_process=self.in_process, **shown)

    @property
    def custom_searcher(self) -> CustomSearcher | None:
        """The searcher, if it is the user's own object and not a name."""
        return None if isinstance(self.searcher, str) else self.searcher

    def scorer(self, stated: str) -> Scorer:
        """Load the score that was given, or else the one that the settings have `stated`."""
        return self._given_scorer or load_scorer(stated)

    @cached_property
    def _given_scorer(self) -> Scorer | None:
        return self.score if isinstance(self.score, Scorer | None) else load_scorer(self.score)

    def applied_to(self, base: Settings) -> Settings:
        """Return the settings with these options in them."""
        check_horizon(self.horizon or base.windows.test)
        search = ("evals", "retune", "parallel", "race", "move")
        return load_settings(
            with_known(base, self.known),
            seed=self.seed,
            score=None if self.score is None else self.scorer("").score.spec,
            windows={"count": self.windows, "step": self.step, "test": self.horizon},
            transform={"choice": self.transform, "season": self.season},
            search={"searcher": searcher_name(self.searcher)} | {n: vars(self)[n] for n in search},
            fit={"refit": self.refit},
            # A pool that is asked for by name serves users' models too.
            pool=self.pool and {"series": self.pool, "tunables": self.pool != "none"},
            network={"layers": self.layers},
        )


def check_horizon(steps: Any) -> None:
    """Refuse a horizon that is no whole number, or is beyond the limit."""
    if not (hasattr(steps, "__index__") and 1 <= steps <= MAX_HORIZON):
        raise InputError(
            f"The horizon must be a whole number from 1 to {MAX_HORIZON}, not {steps!r}."
        )
