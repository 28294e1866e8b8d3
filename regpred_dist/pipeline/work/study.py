"""What all tasks of a sweep share."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...errors import InputError
from ...forecasters.interface import Context, Forecaster
from ...forecasters.own.packing import Packed
from ...settings.names import POOL
from ...settings.schema import Settings
from ...support.seeds import Seeds
from ..planning.plan import Request


@dataclass(frozen=True, eq=False)
class Study:
    """The settings and the models, by key. Users' code is in it only as bytes."""

    settings: Settings
    models: Mapping[str, Forecaster]
    searcher: Packed | None = None
    timeout: float | None = None
    #: The driver's working folder. Users' code runs there, on a node that has it.
    folder: str | None = None

    @classmethod
    def of(cls, request: Request) -> Study:
        """Raise `InputError` for code that cannot be sent to a worker."""
        for model in request.models.values():
            model.check_portable()
        try:
            searcher = None if request.searcher is None else Packed.of(request.searcher)
        except Exception as error:
            raise InputError(
                f"The searcher cannot be sent to a worker ({error}). Give a function that makes it."
            ) from None
        return cls(request.settings, request.models, searcher, request.timeout, os.getcwd())

    def context(self, owner: str, cutoff: str, **others: Any) -> Context:
        """For one window of the pair `owner`."""
        return Context(self.settings, Seeds(self.settings.seed, owner, cutoff), **others)

    def for_search(self, model: str, context: Context) -> Context:
        """The same with the user's searcher. A pool's seeds do not depend on a series' name."""
        if self.models[model].is_pooled(self.settings):
            context = replace(context, seeds=replace(context.seeds, pair=POOL))
        is_searched = self.searcher and self.models[model].spaces(self.settings)
        return (
            replace(context, searcher=self.searcher.load())
            if self.searcher and is_searched
            else context
        )
