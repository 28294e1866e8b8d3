"""A fitted model as JSON: its settings, its network, and the rates that its state follows from."""

import json
import os
from datetime import date
from typing import Self

from pydantic import ValidationError, model_validator

from ... import migrate
from ...data.windows import shrunk_spans
from ...errors import InputError
from ...settings.bounds import Frozen
from ...settings.presets import load_settings
from ...settings.schema import Settings
from ...storage.folder import Folder
from ...storage.locations import Location, redact, split
from ..interface import Source
from .network import FittedNetwork

FORMAT_VERSION = 4


class SavedModel(Frozen):
    """The content of a saved model's JSON file: everything that a forecast depends on."""

    format_version: int = FORMAT_VERSION
    unique_id: str
    #: The last day that the search saw. Later rates have only moved the coefficients.
    tuned_on: date
    #: Why the network has one layer where the settings ask for two.
    fallback: str | None
    #: What the search was scored on. Version 1 had no pools.
    learned_from: Source = "series"
    network: FittedNetwork
    settings: Settings
    rates: dict[date, float]

    @model_validator(mode="after")
    def _check(self) -> Self:
        layers = self.network.layers
        if len(layers) not in (1, 2) or any(
            list(values) != list(self.settings.bounds(k)) for k, values in enumerate(layers, 1)
        ):
            raise ValueError("the layers' parameters are not all there, or not in order")
        if len(self.rates) < 2 or list(self.rates) != sorted(self.rates):
            raise ValueError("the rates are missing or not in order")
        if self.network.scaling.transform.log and min(self.rates.values()) <= 0:
            raise ValueError("the rates must be positive, since the model takes their logarithms")
        return self

    def preset(self) -> Settings:
        """Return the settings to tune again with.

        For a short series, version 1 kept the spans as they had shrunk to fit it. Where those are
        a built-in preset's in proportion, that preset's are put back.
        """
        own = self.settings
        for full in map(load_settings, ("calibrated", "paper")):
            if own.windows.known < full.windows.known:
                spans = shrunk_spans(full, own.windows.known)
                if all(getattr(own.objective, name) == days for name, days in spans.items()):
                    whole = {name: getattr(full.objective, name) for name in spans}
                    return load_settings(
                        own, windows={"known": full.windows.known}, objective=whole
                    )
        return own

    def write(self, location: Location) -> None:
        """Write the model to a path or a URI."""
        parent, name = split(location)
        Folder(parent).write(name, self.model_dump_json(indent=1) + "\n")

    @classmethod
    def read(cls, location: Location) -> "SavedModel":
        """Read the file of a saved RegPred Net."""
        parent, name = split(location)
        shown = redact(location)
        fix = "Give a model's JSON file, as `regpred forecast` or RegPred.save writes it."
        if os.path.isdir(location) or (content := Folder(parent).read(name)) is None:
            raise InputError(f"There is no file {shown}. {fix}")
        try:
            if (version := json.loads(content)["format_version"]) in range(1, FORMAT_VERSION + 1):
                values = json.loads(content)
                values["settings"] = migrate.settings(values["settings"], version)
                values["network"]["scaling"]["transform"]["choice"] = "auto"
                return cls.model_validate(values | {"format_version": FORMAT_VERSION})
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, first["loc"]))
            raise InputError(
                f"{shown} is no fitted model ({where} {first['msg']}). {fix}"
            ) from None
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{shown} is no fitted model. {fix}") from None
        raise InputError(
            f"{shown} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade regpred-dist."
        )
