"""Every setting of a study, validated. The values come from the presets in search_spaces/."""

from dataclasses import dataclass, field
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..errors import choices_hint
from ..model.types import Loss, Regressor
from ..support.text import flattened
from .bounds import (
    LEARNING_RATES,
    PARAMETERS,
    SHAPE_PARAMETERS,
    SIGMA_LEVEL,
    WEIGHTS,
    Bound,
    Frozen,
    group_of,
)
from .frequencies import FREQUENCIES, Calendar

TransformChoice = Literal["auto", "log", "none"]
PoolSeries = Literal["auto", "builtin", "data", "self", "none"]
Share = Annotated[float, Field(ge=0, le=1)]
#: How far a search's result leaves the starting values.
Move = Literal["evidence", "best"] | Share


class Windows(Frozen):
    """How a series is cut into backtest windows."""

    calendar: Literal["weekdays", "observed"]
    start: date | Literal["latest"]
    count: PositiveInt | Literal["all"]
    step: PositiveInt
    known: Annotated[int, Field(ge=20)]
    test: PositiveInt
    frequency: str = "daily"
    #: See `Calendar`. These two and `frequency` are found from the data.
    a_day: NonNegativeInt = 0
    timezone: str = ""
    #: Whether a model sees all earlier rows. `known` is then only what the first window has.
    expanding: bool = False
    #: The fewest known rows of a window, in a series that is too short for `known`. 0 is off.
    least: NonNegativeInt = 0
    #: The step and the count at a long horizon. At a shorter one the step is the horizon, and more
    #: windows cover the same years. Each is 0 once `step` or `count` has been stated.
    usual_step: NonNegativeInt = 0
    usual_count: NonNegativeInt = 0

    @field_validator("frequency")
    @classmethod
    def _check_frequency(cls, name: str) -> str:
        if name not in FREQUENCIES:
            raise ValueError(f"unknown frequency {name!r}. {choices_hint(name, FREQUENCIES)}")
        return name

    @property
    def times(self) -> Calendar:
        """The frequency and the zone of the study's series."""
        return Calendar(self.frequency, self.a_day, self.timezone)

    @property
    def unit(self) -> str:
        """What one observation is called, such as "day" or "month"."""
        return FREQUENCIES[self.frequency].unit

    @property
    def spell(self) -> int:
        """The rows that a spell of high or low volatility can last: a year, or a month of hours."""
        return 30 * self.a_day or FREQUENCIES[self.frequency].a_year

    def first_row(self, cutoff: int) -> int:
        """Return the first known row of the window whose last known row is `cutoff`."""
        return 0 if self.expanding else max(cutoff + 1 - self.known, 0)


class Transform(Frozen):
    """What is done to the rates before the network reads them."""

    log: bool
    standardise: bool
    clip: NonNegativeFloat
    memory: NonNegativeInt = 0
    drift: NonNegativeFloat = 0
    #: Between logarithms and levels.
    choice: TransformChoice = "auto"
    #: The rows of one season, where 1 is no season, or "auto" to look for one.
    season: PositiveInt | Literal["auto"] = "auto"

    @property
    def on_logs(self) -> bool:
        """Whether the volatility models take logarithms, once `Window.of` has chosen."""
        return self.choice != "none"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.clip and not self.standardise:
            raise ValueError("clip counts standard deviations: set standardise, or clip = 0")
        if self.memory and not self.standardise:
            raise ValueError("memory is that of the moves' scale: set standardise, or memory = 0")
        if self.drift and not self.memory:
            raise ValueError("drift needs a running scale: set memory, or drift = 0")
        return self


class Network(Frozen):
    """The model's shape."""

    layers: Literal[1, 2]
    regressor: Regressor


class Objective(Frozen):
    """What the search minimises, on the known days."""

    loss: Loss
    horizon: PositiveInt
    first_horizon: NonNegativeInt = 0
    burn_in: NonNegativeInt
    stride: PositiveInt
    holdout: NonNegativeInt
    paths: Annotated[int, Field(ge=2, multiple_of=2)]
    matched: bool

    @model_validator(mode="after")
    def _check(self) -> Self:
        if 0 < self.holdout < self.horizon:
            raise ValueError(f"holdout must be 0 or at least the horizon ({self.horizon})")
        return self


class Search(Frozen):
    """How each layer is searched."""

    searcher: str
    evals: PositiveInt
    initial: NonNegativeInt
    starts: NonNegativeInt
    xi: NonNegativeFloat
    xi_by_pair: dict[str, NonNegativeFloat]
    #: The windows that one search serves. "auto" is a year of daily ones.
    retune: PositiveInt | Literal["auto"] = 1
    parallel: PositiveInt = 1
    race: bool = False
    move: Move = 1.0


class Pool(Frozen):
    """One search for many windows, scored on many series."""

    series: PoolSeries = "none"
    tunables: bool = False
    months: PositiveInt = 12
    least_days: NonNegativeInt = 1000

    def of(self, is_pair: bool) -> PoolSeries:
        """Return the pool that a series is tuned on."""
        if self.series == "auto":
            return "builtin" if is_pair else "self"
        return self.series


class Fitting(Frozen):
    """How often a `Model` is fitted, where there is no pool."""

    refit: PositiveInt = 1


class Forecasting(Frozen):
    """How the trials become a forecast."""

    paths: Annotated[int, Field(ge=2)]
    average: PositiveInt
    shrink: Share
    rescale: Share
    smooth: bool = False


class Arima(Frozen):
    """Limits of the stepwise order search."""

    max_p: NonNegativeInt
    max_q: NonNegativeInt
    max_d: Annotated[int, Field(ge=0, le=2)]


class Lstm(Frozen):
    """Size and training of the neural baselines."""

    layers: PositiveInt
    units: PositiveInt
    encoder: Annotated[tuple[PositiveInt, ...], Field(min_length=1)]
    lookback: PositiveInt
    validation: Annotated[int, Field(ge=2)]
    epochs: PositiveInt
    patience: PositiveInt
    batch: PositiveInt
    learning_rate: PositiveFloat


class Pretrained(Frozen):
    """Which Chronos model is run."""

    #: A hub name, perhaps with ``@COMMIT``, or a folder.
    model: str = "amazon/chronos-2"
    #: The most known observations that it reads.
    context: PositiveInt = 1024
    #: The day on which it was published, if that is not known to us.
    released: date | None = None


@dataclass(frozen=True)
class RunAddress:
    """The run folder that settings were taken from. It makes no two settings differ."""

    location: str = field(default="", compare=False)


class Settings(Frozen):
    """A resolved preset. Build one with `load_settings`."""

    pairs: tuple[str, ...]
    models: tuple[str, ...]
    seed: NonNegativeInt
    #: The study's score, as `--score` takes it.
    score: str = "crps"
    windows: Windows
    transform: Transform
    network: Network
    objective: Objective
    search: Search
    pool: Pool = Pool()
    fit: Fitting = Fitting()
    forecast: Forecasting
    layer1: dict[str, Bound]
    layer2: dict[str, Bound]
    arima: Arima
    lstm: Lstm
    chronos: Pretrained = Pretrained()
    #: Never stored. A new folder with these settings takes that run's seal and its tries.
    taken_from: RunAddress = Field(RunAddress(), exclude=True, repr=False)

    def bounds(self, layer: int) -> dict[str, Bound]:
        """Return the range of each of a layer's parameters, in order. A fixed one has no width."""
        given = self.layer1 if layer == 1 else self.layer2
        names = [
            *PARAMETERS[layer],
            *(name for name in (SIGMA_LEVEL, *SHAPE_PARAMETERS) if name in given),
        ]
        return {name: given.get(name) or given[group_of(name)] for name in names}

    def flat(self) -> dict[str, Any]:
        """Return every setting by ``table.key``, with its value as JSON has it."""
        return dict(flattened(self.model_dump(mode="json")))

    @field_validator("layer1", "layer2", mode="before")
    @classmethod
    def _numbers_are_fixed(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {
            name: {"low": value, "high": value} if isinstance(value, int | float) else value
            for name, value in given.items()
        }

    @field_validator("layer1", "layer2")
    @classmethod
    def _check_layer(cls, given: dict[str, Bound], info: ValidationInfo) -> dict[str, Bound]:
        names = [*PARAMETERS[1], *SHAPE_PARAMETERS]
        if info.field_name == "layer2":
            names += [*PARAMETERS[2][:-5], SIGMA_LEVEL]
        for name, bound in given.items():
            if name not in names:
                raise ValueError(f"unknown parameter {name!r}. {choices_hint(name, names)}")
            if name in LEARNING_RATES and bound.low < 0:
                raise ValueError(f"{name} is a learning rate: keep it at 0 or above")
            if name in WEIGHTS and not 0 <= bound.low <= bound.high <= 1:
                raise ValueError(f"{name} is a weight: keep it between 0 and 1")
            if name in SHAPE_PARAMETERS and bound.low <= (least := 2 if name == "tails" else 0):
                raise ValueError(f"keep {name} above {least}")
        return given

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        needed = self.objective.burn_in + self.objective.horizon + self.objective.holdout + 1
        if self.windows.known < needed:
            raise ValueError(
                f"windows.known is {self.windows.known}, but objective.burn_in, horizon and "
                f"holdout need {needed} days; raise the first or lower the others"
            )
        return self

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        has_shape = {*self.layer1, *self.layer2} & {*SHAPE_PARAMETERS}
        if has_shape and not (self.objective.loss == "tails" and self.forecast.smooth):
            raise ValueError('tails and spread need objective.loss = "tails" and forecast.smooth')
        shared = self.pool.series != "none" or self.transform.memory
        if shared and (self.objective.holdout or self.forecast.rescale):
            raise ValueError(
                "objective.holdout and forecast.rescale cannot go with a pool or with "
                "transform.memory: set both to 0"
            )
        return self
