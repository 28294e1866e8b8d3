"""What a trial computes: each model's forecast from one window's known days. No Ray in here."""

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

from ..distribution import Distribution
from ..errors import ForecastError
from ..forecasters.registry import CustomModel, get_baseline
from ..forecasters.regpred.explanation import explain
from ..forecasters.regpred.layerwise import LayerwiseSearch
from ..model.types import Array
from ..scoring.scores import PROBABILITIES
from ..search.searchers import CustomSearcher
from ..seeds import Seeds
from ..settings.names import REGPRED, REGPRED1, result_names
from ..settings.schema import Settings
from ..simulators.interface import Simulator
from ..store.records import Key, Record


@dataclass(frozen=True, eq=False)
class Study:
    """What all trials of a sweep share."""

    settings: Settings
    custom_models: Mapping[str, CustomModel] = field(default_factory=dict)
    searcher: CustomSearcher | None = None


@dataclass(frozen=True, eq=False)
class Task:
    """One trial's work. It holds no test day."""

    pair: str
    cutoff: str
    rates: Array
    #: Keys, as in `--model`.
    models: tuple[str, ...]

    def failed(self, key: str, error: str, *, retry: bool = False) -> list[Record]:
        """The records of a model that gave no forecast."""
        keys = (Key(self.pair, self.cutoff, name) for name in result_names(key))
        return [Record(each, error=error, retry=retry) for each in keys]


def run_task(
    task: Task, study: Study, simulator: Simulator, announce: Callable[[str], None]
) -> list[Record]:
    """Records with ``mean`` and ``quantiles``, not yet scored. A failing model stops no other."""
    seeds, records = Seeds(study.settings.seed, task.pair, task.cutoff), []
    for key in task.models:
        started = time.perf_counter()
        try:
            if key == "regpred":
                made = _regpred(task, study, seeds, simulator, announce)
            else:
                announce(key)
                made = [_baseline(task, study, seeds, key)]
        except ForecastError as error:
            made = task.failed(key, str(error))
        except Exception as error:  # a library's or a user's own; it may pass once that is mended
            made = task.failed(key, f"{type(error).__name__}: {error}", retry=True)
        made[0].details["seconds"] = time.perf_counter() - started
        records += made
    return records


def _regpred(
    task: Task, study: Study, seeds: Seeds, simulator: Simulator, announce: Callable[[str], None]
) -> list[Record]:
    settings = study.settings
    tuned = LayerwiseSearch(
        task.rates, settings, seeds, simulator, study.searcher, lambda k: announce(f"layer {k}")
    ).run()
    trials = {
        f"layer{layer}/{name}": column
        for layer, each in enumerate(tuned.trials, start=1)
        for name, column in each.table().items()
    }
    records = []
    for name, network in ((REGPRED, tuned.final), (REGPRED1, tuned.first)):
        key = Key(task.pair, task.cutoff, name)
        if network is None:
            records.append(Record(key, error=tuned.failure))
            continue
        forecast = network.forecast(task.rates, settings.windows.test, seeds.generator("forecast"))
        a, n, sigma = network.states(task.rates)[1][-1].tolist()
        details = {"a": a, "n": n, "sigma": sigma, **asdict(explain(network, task.rates))}
        records.append(Record(key, _arrays(forecast, settings.windows.test), details))
    records[0].arrays.update(trials)
    records[0].details.update(fallback=tuned.fallback, backend=simulator.name)
    return records


def _baseline(task: Task, study: Study, seeds: Seeds, key: str) -> Record:
    horizon, rng = study.settings.windows.test, seeds.generator(key)
    rates = task.rates.copy()  # so that one model cannot change what the next one sees
    with warnings.catch_warnings(action="ignore"):
        if key in study.custom_models:
            forecast = study.custom_models[key](rates, horizon, rng)
        else:
            forecast = get_baseline(key)(rates, horizon, study.settings, rng)
    return Record(Key(task.pair, task.cutoff, result_names(key)[0]), _arrays(forecast, horizon))


def _arrays(forecast: Distribution, horizon: int) -> dict[str, np.ndarray]:
    if not isinstance(forecast, Distribution) or np.shape(forecast.mean) != (horizon,):
        raise TypeError(f"A model must return a Distribution over {horizon} days.")
    if not forecast.is_finite():
        raise ForecastError("The forecast is not finite.")
    return {"mean": np.array(forecast.mean), "quantiles": forecast.quantiles(PROBABILITIES)}
