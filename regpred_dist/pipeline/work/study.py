"""What all tasks of one command share."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ...data.windows import for_known_days
from ...errors import InputError
from ...forecasters.interface import Context, Forecaster
from ...forecasters.own.losses import Scorer
from ...forecasters.own.packing import Code, Packed, Unpacked
from ...run_folder.manifest import ModelEntry
from ...settings.names import POOL
from ...settings.schema import Settings
from ...support.seeds import Seeds
from ..options import Options
from ..planning.jobs import SearchTask
from ..planning.planner import Planner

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
    entries: Mapping[str, ModelEntry] = field(default_factory=dict)
    #: Whether users' code runs in the calling process, and its errors are raised as they are.
    is_debugged: bool = False
    scorer: Scorer = field(default_factory=Scorer)

    @classmethod
    def of(cls, planner: Planner, options: Options) -> Study:
        """Gather the models and their settings. Refuse any that has to travel and cannot."""
        searcher, is_here = options.custom_searcher, options.placement.in_process
        packed: Code | None = None if searcher is None else Unpacked(searcher, "")
        for model in planner.models.values():
            try:
                model.check_portable()
            except InputError as error:
                if not is_here:
                    raise
                log.warning("%s Here it runs as it is, and keeps any state between calls.", error)
        try:
            packed = Packed.of(searcher) if packed and not is_here else packed
        except Exception as error:
            raise InputError(
                f"The searcher cannot be sent to a worker ({error}). Give a function that makes it."
            ) from None
        entries = {key: planner.work.entries[key] for key in planner.models}
        work, stated = planner.work, next(iter(entries.values())).preset.score
        is_scored = any(not window.ahead for each in work.windows.values() for window in each)
        is_scored |= any(
            job.search and job.search not in work.parameters and not entries[job.model].has_own_loss
            for job in work.jobs()
        )
        return cls(
            {key: entry.preset for key, entry in entries.items()},
            planner.models,
            packed,
            options.timeout,
            os.getcwd(),
            entries=entries,
            is_debugged=options.debug,
            scorer=options.scorer(stated) if is_scored else Scorer(),
        )

    def context(self, model: str, owner: str, cutoff: str, **others: Any) -> Context:
        """Make the context of one model on one window of the pair `owner`."""
        settings = self.settings[model]
        return Context(settings, Seeds(settings.seed, owner, cutoff), scorer=self.scorer, **others)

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
