"""A `Predictor` as one JSON file. Users' code and fits are pickles in it, loaded only on use."""

import base64
import json
import os
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

import pandas as pd
from pydantic import ValidationError

from ..data.regressors import Regressors
from ..errors import InputError
from ..forecasters.own.loading import OwnCode
from ..forecasters.own.model import UserModel
from ..forecasters.own.packing import Packed
from ..pipeline.placement import Placement
from ..run_folder.fits import fit_versions
from ..settings.bounds import Frozen
from ..settings.schema import Settings
from ..storage.folder import Folder
from ..storage.locations import Location, redact, split
from ..support.versions import other_versions, pickle_versions
from .latest import Learned
from .model_spec import Chosen, choose_one

FORMAT_VERSION = 4


class _Series(Frozen):
    rates: dict[date, float]
    parameters: dict[str, Any]
    tuned_on: str | None
    #: Its place in `fits`, which several series may share.
    fit: int | None


class _File(Frozen):
    format_version: int = FORMAT_VERSION
    #: The model's key, as `--model` takes it for a built-in one.
    predictor: str
    settings: Settings
    series: dict[str, _Series]
    #: Each regressor's column, its pair, and its values by the day of publication.
    regressors: list[tuple[str, str, dict[date, float]]]
    #: What the pickles need, and the pickles in Base64.
    versions: dict[str, str]
    code: str | None
    fits: list[str]
    #: The revision of a pretrained model's weights.
    weights: str | None = None


def write_predictor(location: Location, chosen: Chosen, learned: Mapping[str, Learned]) -> None:
    """Write a predictor to a path or a URI."""
    code = chosen.model.packed() if isinstance(chosen.model, UserModel) else None
    fits = list(dict.fromkeys(own.fit for own in learned.values() if own.fit))
    versions = pickle_versions(code.libraries) if code else {}
    for fit in fits:
        versions |= fit_versions(fit)
    saved = _File(
        predictor=chosen.key,
        settings=chosen.settings,
        series={
            pair: _Series(
                rates=by_date(own.rates),
                parameters=json.loads(own.parameters),
                tuned_on=own.tuned_on,
                fit=fits.index(own.fit) if own.fit else None,
            )
            for pair, own in learned.items()
        },
        regressors=[(*name, by_date(values)) for name, values in chosen.regressors.series.items()],
        versions=versions,
        code=base64.b64encode(code.forms[0]).decode() if code else None,
        fits=[base64.b64encode(fit).decode() for fit in fits],
        weights=chosen.model.weights(chosen.settings) or None,
    )
    parent, name = split(location)
    Folder(parent).write(name, saved.model_dump_json(indent=1) + "\n")


def read_predictor(location: Location) -> tuple[Callable[[], Chosen], dict[str, Learned]]:
    """Return a function that loads the saved model, and what that model had learned."""
    shown, (parent, name) = redact(location), split(location)
    fix = "Give a file that Predictor.save wrote. RegPred.load reads those of RegPred.save."
    if os.path.isdir(location) or (content := Folder(parent).read(name)) is None:
        raise InputError(f"There is no file {shown}. {fix}")
    try:
        if (version := (values := json.loads(content))["format_version"]) <= FORMAT_VERSION:
            saved = _File.model_validate(values)
            fits = [base64.b64decode(fit) for fit in saved.fits]
    except (ValidationError, ValueError, LookupError, TypeError):
        raise InputError(f"{shown} is no saved predictor, or is damaged. {fix}") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{shown} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade regpred-dist."
        )
    if differences := other_versions(saved.versions):
        raise InputError(
            f"{shown} holds pickles that were saved under other versions: {differences}. Install "
            "those versions, or fit the model here and save it again."
        )

    def load() -> Chosen:
        if saved.code is None:
            model = choose_one(saved.predictor)[1]
        else:
            model = UserModel(OwnCode(*Packed.stored(base64.b64decode(saved.code)).load()))
        if saved.weights and saved.weights != (now := model.weights(saved.settings)):
            raise InputError(
                f"{shown} was saved with the weights {saved.weights}, and this machine has {now}. "
                "Restore those weights, or fit the model here and save it again."
            )
        found = Regressors({(c, pair): _series(values) for c, pair, values in saved.regressors})
        return Chosen(saved.predictor, model, saved.settings, Placement.of(), found)

    learned = {
        pair: Learned(
            _series(own.rates).rename(pair),
            json.dumps(own.parameters),
            own.tuned_on,
            None if own.fit is None else fits[own.fit],
        )
        for pair, own in saved.series.items()
    }
    return load, learned


def by_date(series: pd.Series) -> dict[date, float]:
    """Turn a series into the dictionary that saved files hold."""
    return dict(zip(pd.DatetimeIndex(series.index).date, series.tolist(), strict=True))


def _series(values: Mapping[date, float]) -> pd.Series:
    return pd.Series(list(values.values()), pd.DatetimeIndex(list(values), name="ds").as_unit("ns"))
