"""What a sweep is asked to do, checked before anything is started or written."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..data.frames import Rates
from ..data.windows import Window, cut_windows
from ..errors import InputError
from ..folder import Folder
from ..forecasters.registry import CustomModel, check_model
from ..settings.names import MODELS, result_names
from ..settings.schema import Settings
from ..store.manifest import Manifest, SeriesPlan
from ..store.records import Key, RecordStore
from .work import Task

_TAKEN = {"windows", "forecasts.parquet", "metrics.parquet", "summary.csv", "report.html"}


@dataclass(frozen=True, eq=False)
class Plan:
    """The windows that were asked for, and the models to run on each."""

    asked: Manifest
    windows: dict[tuple[str, str], Window]

    @classmethod
    def make(cls, rates: Rates, settings: Settings) -> "Plan":
        """Cut every series."""
        data: dict[str, SeriesPlan] = {}
        windows: dict[tuple[str, str], Window] = {}
        for pair, series in rates.series.items():
            cut = cut_windows(pair, series, settings.windows)
            cutoffs = [window.cutoff for window in cut]
            data[pair] = SeriesPlan.of(series, rates.origins[pair], cutoffs, list(settings.models))
            windows |= {(pair, window.cutoff): window for window in cut}
        return cls(Manifest.new(settings, data), windows)

    def manifest_for(self, folder: Folder) -> Manifest:
        """What ``run.json`` becomes, unless the folder holds something else."""
        if existing := Manifest.read(folder):
            return existing.extended(self.asked, folder)
        if taken := _TAKEN & set(folder.names()):
            raise InputError(
                f"{folder} holds {min(taken)} but no run.json, and a sweep would overwrite it. "
                "Choose another --out."
            )
        return self.asked

    def tasks(self, store: RecordStore) -> list[Task]:
        """What is not done yet. Pairs take turns, so that a partial run says something of each."""
        done = {record.key for record in store.read(self.asked.planned()) if not record.retry}
        ranks = {
            (pair, cutoff): rank
            for pair, plan in self.asked.data.items()
            for rank, cutoff in enumerate(plan.cutoffs)
        }
        tasks = []
        for pair, cutoff in sorted(ranks, key=ranks.__getitem__):
            models = tuple(
                key
                for key in self.asked.settings.models
                if not all(Key(pair, cutoff, name) in done for name in result_names(key))
            )
            if models:
                tasks.append(
                    Task(pair, cutoff, self.windows[pair, cutoff].known.to_numpy(), models)
                )
        return tasks


def model_keys(named: Sequence[str], custom: Mapping[str, CustomModel]) -> list[str]:
    """The models to run, the random walk always among them."""
    keys = [name.lower().replace("-", "").replace("_", "") for name in named if name not in custom]
    for key in keys:
        check_model(key)
    taken = {*MODELS, "regpred1", "y", "ds", "cutoff", "unique_id"}
    for name, model in custom.items():
        if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII) or name.lower() in taken:
            raise InputError(
                f"{name!r} cannot name a model. Use up to 40 letters, digits and underscores, "
                "and no name that is taken."
            )
        if not callable(model):
            raise InputError(f"The model {name} must be a function of (rates, horizon, rng).")
        taken.add(name.lower())
    return list(dict.fromkeys([*keys, "randomwalk", *custom]))
