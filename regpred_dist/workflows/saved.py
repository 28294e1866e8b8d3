"""A `Predictor` as one JSON file. Users' code and fits are pickles in it, loaded only on use."""

import base64
import json
import logging
import os
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from pydantic import ValidationError, field_validator

from .. import migrate
from ..data.regressors import Regressors
from ..data.windows import on_calendar
from ..errors import InputError
from ..forecasters.own.loading import OwnCode
from ..forecasters.own.packing import Packed
from ..forecasters.user_model import UserModel
from ..pipeline.options import Options
from ..pipeline.planning.planner import FittedSeries
from ..run_folder.fits import fit_versions
from ..settings.bounds import Frozen
from ..settings.schema import Settings
from ..storage.folder import Folder
from ..storage.locations import Location, redact, split
from ..support.stamps import as_stamps, in_zone, moment, stamp, stamps, zone_of
from ..support.versions import other_versions, pickle_versions
from .model_spec import ModelSpec, choose_one

log = logging.getLogger(__name__)


class _Series(Frozen):
    rates: dict[str, float]
    parameters: dict[str, Any]
    tuned_on: str | None
    #: Its place in `fits`, which several series may share.
    fit: int | None = None
    as_of: str | None = None

    @field_validator("rates")
    @classmethod
    def _check(cls, rates: dict[str, float]) -> dict[str, float]:
        as_stamps(list(rates))
        if len(rates) < 2 or list(rates) != sorted(rates):
            raise ValueError("are missing or not in order")
        return rates


class _File(Frozen):
    format_version: int = migrate.FORMAT_VERSION
    #: The model's key, as `--model` takes it for a built-in one.
    predictor: str
    #: The `Forecaster.revision` that it was tuned under.
    revision: int
    settings: Settings
    series: dict[str, _Series]
    #: Each regressor's column, its pair, and its values by the day of publication.
    regressors: list[tuple[str, str, dict[str, float]]] = []  # noqa: RUF012
    known_ahead: list[str] = []  # noqa: RUF012
    #: The zone of each regressor that has one.
    zones: dict[str, str] = {}  # noqa: RUF012
    #: What the pickles need, and the pickles in Base64.
    versions: dict[str, str] = {}  # noqa: RUF012
    code: str | None = None
    fits: list[str] = []  # noqa: RUF012
    #: The revision of a pretrained model's weights.
    weights: str | None = None


def write_predictor(
    location: Location, spec: ModelSpec, fitted: Mapping[str, FittedSeries]
) -> None:
    """Write a predictor to a path or a URI."""
    code = spec.model.packed() if isinstance(spec.model, UserModel) else None
    fits = list(dict.fromkeys(own.fit for own in fitted.values() if own.fit))
    versions = pickle_versions(code.libraries) if code else {}
    for fit in fits:
        versions |= fit_versions(fit)
    saved = _File(
        predictor=spec.key,
        revision=spec.model.revision,
        settings=spec.settings,
        series={
            pair: _Series(
                rates=_by_date(own.rates),
                parameters=json.loads(own.parameters),
                tuned_on=own.tuned_on,
                fit=fits.index(own.fit) if own.fit else None,
                as_of=None if own.as_of is None else stamp(own.as_of),
            )
            for pair, own in fitted.items()
        },
        regressors=[(*name, _by_date(values)) for name, values in spec.regressors.series.items()],
        known_ahead=sorted(spec.regressors.ahead),
        zones={
            c: zone_of(x.index) for (c, _), x in spec.regressors.series.items() if zone_of(x.index)
        },
        versions=versions,
        code=base64.b64encode(code.content).decode() if code else None,
        fits=[base64.b64encode(fit).decode() for fit in fits],
        weights=spec.model.weights(spec.settings) or None,
    )
    parent, name = split(location)
    Folder(parent).write(name, saved.model_dump_json(indent=1) + "\n")


def read_predictor(location: Location) -> tuple[Callable[[], ModelSpec], dict[str, FittedSeries]]:
    """Return a function that loads the saved model, and what that model had learned."""
    shown, (parent, name) = redact(location), split(location)
    fix = "Give a file that `save` or `regpred forecast` wrote."
    if os.path.isdir(location) or (content := Folder(parent).read(name)) is None:
        raise InputError(f"There is no file {shown}. {fix}")
    try:
        values = json.loads(content)
        saved = _File(**migrate.saved_model(values) if migrate.is_old(values, shown) else values)
        fits = [base64.b64decode(fit) for fit in saved.fits]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        first = error.errors()[0] if isinstance(error, ValidationError) else None
        detail = f" ({'.'.join(map(str, first['loc']))}: {first['msg']})" if first else ""
        raise InputError(f"{shown} is no saved model, or is damaged{detail}. {fix}") from None
    if differences := other_versions(saved.versions):
        raise InputError(
            f"{shown} holds pickles that were saved under other versions: {differences}. Install "
            "those versions, or fit the model here and save it again."
        )

    def load() -> ModelSpec:
        if saved.code is None:
            model = choose_one(saved.predictor)[1]
        else:
            model = UserModel(OwnCode(*Packed.stored(base64.b64decode(saved.code)).load()))
        if saved.weights and saved.weights != (now := model.weights(saved.settings)):
            raise InputError(
                f"{shown} was saved with the weights {saved.weights}, and this machine has {now}. "
                "Restore those weights, or fit the model here and save it again."
            )
        if saved.code is None and saved.revision != model.revision:
            log.warning(
                "%s has been revised since %s was saved. It keeps the saved parameters, and "
                "forecasts as it does today. Fit it again to tune it afresh.",
                model.names[0],
                shown,
            )
        found = Regressors(
            {(c, p): _series(x, saved.zones.get(c, "")) for c, p, x in saved.regressors},
            frozenset(saved.known_ahead),
        )
        return ModelSpec(saved.predictor, model, saved.settings, Options(), found)

    spans = saved.settings.windows
    fitted = {
        pair: FittedSeries(
            on_calendar(_series(own.rates, spans.timezone), spans).rename(pair),
            json.dumps(own.parameters),
            own.tuned_on,
            None if own.fit is None else fits[own.fit],
            moment(own.as_of, spans.timezone) if own.as_of else None,
        )
        for pair, own in saved.series.items()
    }
    return load, fitted


def _by_date(series: pd.Series) -> dict[str, float]:
    series = series.dropna()
    return dict(zip(stamps(series.index), series.tolist(), strict=True))


def _series(values: Mapping[str, float], zone: str) -> pd.Series:
    return pd.Series(list(values.values()), in_zone(list(values), zone))
