"""What all tasks of one command share."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...data.windows import for_known_days
from ...errors import InputError
from ...forecasters.interface import Context, Forecaster
from ...forecasters.own.packing import Code, Packed, Unpacked
from ...run_folder.manifest import ModelEntry
from ...settings.names import POOL
from ...settings.schema import Settings
from ...support.seeds import Seeds
from ..planning.jobs import SearchTask

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Study:
    """The models and each one's settings, by key. A worker gets users' code only as bytes."""

    settings: Mapping[str, Settings]
    models: Mapping[str, Forecaster]
    searcher: Code | None = None
    timeout: float | None = None
    #: The driver's working folder. Users' code runs there, on a node that has it.
    folder: str | None = None
    #: The folder that holds the fits, if every worker can reach it.
    fit_folder: str | None = None

    @classmethod
    def of(
        cls,
        entries: Mapping[str, ModelEntry],
        models: Mapping[str, Forecaster],
        searcher: object,
        timeout: float | None,
        *,
        portable: bool,
    ) -> Study:
        """Gather the models and their settings. With `portable`, refuse any that cannot travel."""
        packed: Code | None = None if searcher is None else Unpacked(searcher, "")
        for model in models.values():
            try:
                model.check_portable()
            except InputError as error:
                if portable:
                    raise
                log.warning("%s Here it runs as it is, and keeps any state between calls.", error)
        try:
            packed = Packed.of(searcher) if portable and packed else packed
        except Exception as error:
            raise InputError(
                f"The searcher cannot be sent to a worker ({error}). Give a function that makes it."
            ) from None
        return cls(
            {key: entries[key].preset for key in models}, models, packed, timeout, os.getcwd()
        )

    def context(self, model: str, owner: str, cutoff: str, **others: Any) -> Context:
        """Make the context of one model on one window of the pair `owner`."""
        settings = self.settings[model]
        return Context(settings, Seeds(settings.seed, owner, cutoff), **others)

    def on_pool(self, model: str, context: Context) -> Context:
        """Give a pooled model's search or fit seeds that do not depend on a series' name."""
        if not self.models[model].is_pooled(context.settings):
            return context
        return replace(context, seeds=replace(context.seeds, pair=POOL))

    def for_search(self, task: SearchTask, context: Context) -> Context:
        """Add the user's searcher to a context, and fit its objective to a short series."""
        settings = context.settings
        if not self.models[task.model].is_pooled(settings):
            settings = for_known_days(settings, len(task.series[0]))
        searcher = self.searcher.load() if self.searcher else None
        return replace(self.on_pool(task.model, context), settings=settings, searcher=searcher)
