"""A user's function, `Model` or `Tunable` behind the interface of every model."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..data.history import History
from ..distribution import Distribution
from ..errors import ForecastError, InputError
from ..scoring.score import Score
from ..search import families
from ..search.loop import Ask, Asking, Numbers, Trials
from ..search.moving import settle
from ..search.racing import best_rung
from ..search.record import candidate_key
from ..search.space import Space
from ..settings.schema import Settings
from ..support.failure import Failure, ModelError
from ..support.text import assignments, count
from ..support.versions import library_versions
from .checks import describe_error
from .interface import Context, Forecast, Forecaster, Tuned
from .own import calls
from .own.base import JointModel
from .own.identity import fingerprint
from .own.libraries import LibraryModel, MLForecastModel, StatsForecastModel
from .own.loading import OwnCode
from .own.losses import LOSSES, Scorer
from .own.packing import Code, Packed, Unpacked
from .own.process_settings import ProcessSetup, callers_settings
from .own.returns import POINT_NOTICE
from .own.sources import imported_in, without_comments
from .own.tunable import Tunable, checked_resources
from .own.validation import StageObjective, Validation

_SLICE_SECONDS = 1.0  # after this, scoring pauses so that its caller can look at the pace


class UserModel(Forecaster):
    """A user's function, `Model` or `Tunable` as a `Forecaster`.

    A worker gets the user's objects only as bytes, so taking the model runs none of them.
    """

    revision = 2

    def __init__(self, own: OwnCode) -> None:
        self.names, self.reference = (own.name,), own.reference
        tunable = own.code if isinstance(own.code, Tunable) else None
        model = tunable._function if tunable else own.code
        spaces = tunable._spaces if tunable else []
        options = {name: each for space in spaces for name, each in space.options().items()}
        self._spaces = [space.with_labels() for space in spaces]
        start = self._values(
            {"stages": [space.numbers(space.first_point()) for space in self._spaces]}
        )
        is_built = bool(tunable or isinstance(model, type)) and calls.builds(
            model, families.arguments(start, options)
        )
        bundle = calls.Bundle(model, tunable._loss if tunable else None, options, is_built)

        example = self._note_kind(bundle, start)
        self.reads = ("search", "pool") if tunable else ("pool",) * self.is_fitted
        self.reads += ("fit",) * self.is_fitted
        own_resources = getattr(example, "resources", {}) if self.is_fitted else {}
        self.resources = checked_resources((tunable and tunable._resources) or own_resources)
        self._origins = tunable._origins if tunable else 0
        self.has_own_loss = bundle.loss is not None
        is_score = isinstance(bundle.loss, str) and bundle.loss not in LOSSES
        self._own_score = Scorer(Score.named(bundle.loss)) if is_score else None
        self._folds = tunable._folds if tunable and self.is_fitted else None
        stages = [
            (space.ranges, [point.tolist() for point in space.first_points()]) for space in spaces
        ]
        setup = own.setup or ProcessSetup(callers_settings())
        self._own: OwnCode | None = own._replace(setup=setup)
        allows = tunable._constraint if tunable else None
        rules = [calls.Constraint(allows, options)] if allows else []
        inherited = [] if setup.script else [*setup.settings.items()]
        parts = bundle, stages, self._origins, self._folds, *inherited, *rules
        self._fingerprint: Callable[..., str] | None = partial(
            fingerprint, *parts, folder=own.folder
        )
        # Any line of the model's files may set something in its process, so all lines count.
        sources = [setup.script[2], *setup.files.values()] if setup.script else []
        self._files_hash = fingerprint(without_comments(sources))[:8] if sources else ""
        self.fingerprint = self._fingerprint() + self._files_hash

        def pack(content: object) -> Code:
            try:
                return Packed.of(content, own.folder, setup=setup)
            except Exception as error:
                return Unpacked(content, str(error), setup)

        self._code = pack(bundle)
        self._constraint = pack(rules[0]) if rules else None
        if isinstance(self._code, Packed):
            self.code_digest = self._code.digest
            imported = {
                *self._code.imports,
                *(x for source in sources for x in imported_in(source)),
            }
            imported -= {Path(file).parts[0].removesuffix(".py") for file in self._code.setup.files}
            self.libraries = library_versions([*self._code.libraries, *imported])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_own": None, "_fingerprint": None}

    def as_recorded(self, reference: str | None, recorded: str) -> "UserModel":
        """Return this model with the fingerprint that it would have had in a run's place.

        The run loaded it from `reference`, or was handed an object, and `recorded` its fingerprint.
        The text of the model's files is compared only if both fingerprints cover it.
        """
        assert self._fingerprint
        own = self._fingerprint(as_in=os.path.dirname(reference or ""))
        earlier = copy(self)
        if recorded == own or (recorded.startswith(own) and not self._files_hash):
            earlier.fingerprint = recorded
        else:
            earlier.fingerprint = own + self._files_hash if reference else own
        return earlier

    def packed(self) -> Packed:
        """Pack the model as its user gave it, for a saved predictor."""
        self.check_portable()
        assert self._own
        return Packed.of(tuple(self._own), self._own.folder, self_contained=True)

    def describe(self, parameters: dict[str, Any], settings: Settings) -> dict[str, Any]:
        epochs = {"best_epoch": parameters["epochs"]} if "epochs" in parameters else {}
        return self._searched(self._values(parameters)) | epochs

    def spaces(self, settings: Settings) -> list[Space]:
        return self._spaces

    def is_pooled(self, settings: Settings) -> bool:
        can_pool = (bool(self._spaces) or self.is_fitted) and not self.is_joint
        return can_pool and settings.pool.tunables and settings.pool.series != "none"

    def untuned(self, settings: Settings) -> dict[str, Any]:
        stages = [space.numbers(space.first_point()) for space in self._spaces]
        return {"stages": stages, "source": "start"}

    def is_untuned(self, parameters: dict[str, Any], settings: Settings) -> bool:
        return (
            parameters["stages"] == self.untuned(settings)["stages"] and "epochs" not in parameters
        )

    def forecast_untuned(self, known: History, horizon: int, context: Context) -> Distribution:
        key = self._fit_key(self.untuned(context.settings))
        if context.has_shared_fit and key not in context.fits:
            raise ForecastError("It could not be fitted at its starting values.")
        return super().forecast_untuned(known, horizon, context)

    def check_portable(self) -> None:
        for code in (self._code, self._constraint):
            if isinstance(code, Unpacked):
                raise InputError(
                    f"{self.names[0]} cannot be sent to a worker ({code.problem}). Open files "
                    "and connections inside the function, and not beside it."
                )

    def search(self, series: Sequence[History], context: Context) -> Asking[Tuned]:
        settings, pooled = context.settings, self.is_pooled(context.settings)
        if not self._spaces:
            return Tuned()
        used = self.untuned(settings)["stages"]
        validation = self._validation(series, context)
        if not validation.origins and pooled:
            return Tuned({"stages": used, "source": "start"}, used=used)
        if not validation.origins:
            raise ForecastError(
                f"{len(series[0])} known {settings.windows.unit}s are too few to validate "
                f"forecasts of {settings.windows.test}. Raise --known, or lower --horizon."
            )
        trials: list[Trials] = []
        moved = []
        failures: dict[str, tuple[str, Failure]] = {}
        for stage, space in enumerate(self._spaces):
            complete = partial(self._with_stage, used, stage)
            objective = StageObjective(
                validation, context.record, complete, self._describe, self.has_epochs
            )
            context.announce(f"stage {stage + 1}")
            ruled = (
                space.under(partial(self._allows, complete, context)) if self._constraint else space
            )
            found = yield from context.search(f"stage {stage + 1}", ruled, objective)
            if self.has_epochs:
                found = replace(
                    found, curves=[objective.curve(space.numbers(x)) for x in found.points]
                )
            trials.append(found)
            failures |= objective.failures
            if not len(ranked := found.ranked()):
                return Tuned(trials=trials, failure=_all_failed(len(found.losses), failures))
            move = yield from settle(found, ranked[0], objective, settings)
            used[stage] = space.numbers(move.point)
            moved.append(move.share)
        parameters: dict[str, Any] = {
            "stages": used,
            "source": "pool" if pooled else "series",
            "moved": moved,
        }
        if self.has_epochs:
            yield from objective.losses([used[-1]], objective.rungs[0])
            if (epochs := best_rung(objective.curve(used[-1]) or {0: 0})) > 0:
                parameters["epochs"] = epochs
        return Tuned(parameters, trials, used, _failures_notice(failures))

    def score(self, ask: Ask, context: Context) -> Iterator[int]:
        validation, values, training = ask.problem
        record, label = context.record, f"{self.names[0]} with {ask.label}"
        while groups := [g for each in ask.origins if (g := record.missing(ask.candidate, each))]:
            groups = ask.origins if "bars" in training else groups
            scoring = replace(validation.scoring(ask.candidate, groups), **training)
            waiting = [number for group in groups for number in group]
            run = context.runner.run(
                label, self._code, calls.score, values, scoring, _SLICE_SECONDS
            )
            scored = 0
            try:
                for item in filter(None, run):
                    if isinstance(item, dict):
                        record.add_curve(ask.candidate, item)
                    else:
                        record.add(ask.candidate, *item)
                        scored += 1
            except ModelError as error:
                record.add(ask.candidate, waiting[min(scored, len(waiting) - 1)], error.failure)
            yield scored

    def fit(self, parameters: dict[str, Any], series: Sequence[History], context: Context) -> None:
        values, horizon = self._values(parameters), context.settings.windows.test
        seed = context.seeds.integer(f"fit {self.names[0]}")
        (context.fits[self._fit_key(parameters)],) = context.runner.run(
            f"{self._label(values)}, in fit",
            self._code,
            calls.fit,
            values,
            series,
            horizon,
            seed,
            parameters.get("epochs"),
        )

    def forecast(
        self, parameters: dict[str, Any], known: History, horizon: int, context: Context
    ) -> list[Forecast]:
        values, seed = self._values(parameters), context.seeds.integer(self.names[0])
        if self.is_fitted and self._fit_key(parameters) not in context.fits:
            self.fit(parameters, [known], context)
        if fitted := context.fits.get(self._fit_key(parameters)):
            fitted = replace(
                fitted, imports=getattr(self._code, "imports", ()), setup=self._code.setup
            )
        arguments = (
            fitted,
            values,
            known,
            horizon,
            seed,
            context.probabilities,
            context.settings.transform.choice,
        )
        ((found, is_point),) = context.runner.run(
            self._label(values), self._code, calls.forecast, *arguments
        )
        distribution = found.load() if isinstance(found, Packed) else found
        return [Forecast(distribution, notice=POINT_NOTICE if is_point else None)]

    def search_size(self, series: Sequence[History], context: Context) -> tuple[int, int]:
        validation, candidates = (
            self._validation(series, context),
            super().search_size(series, context)[1],
        )
        return candidates * len(set(validation.fitted_until or ())), candidates * len(
            validation.origins
        )

    def _note_kind(self, bundle: calls.Bundle, start: calls.Values) -> Any:
        """Set what kind of model this is. Return the `Model` or its class, if it is one."""
        example = bundle.model
        if not (isinstance(example, type) and calls.is_model(example)):
            try:
                example = bundle.instance(start)
            except Exception as error:
                raise InputError(
                    f"{self.names[0]} cannot be built from its starting values: "
                    f"{describe_error(error)}"
                ) from error
        if example is None and bundle.is_built:
            raise InputError(
                f"The function of {self.names[0]} must return a Model or a model of statsforecast "
                "or mlforecast. To forecast by itself, it must take (rates, horizon, rng) first."
            )
        kind = example if isinstance(example, type) else type(example)
        self.is_fitted, self.is_joint = example is not None, issubclass(kind, JointModel)
        self.sees_regressors = self.is_fitted and not issubclass(kind, LibraryModel)
        self.has_one_horizon = self.sees_regressors or kind is MLForecastModel
        takes_them = kind is StatsForecastModel and getattr(example.model, "uses_exog", False)
        self.sees_known_ahead = self.has_one_horizon or bool(takes_them)
        self.has_epochs = self.is_fitted and inspect.isgeneratorfunction(
            inspect.unwrap(example.fit)
        )
        return example

    def _validation(self, series: Sequence[History], context: Context) -> Validation:
        scorer, settings = (
            self._own_score if self.has_own_loss else context.scorer,
            context.settings,
        )
        about = series, scorer, self._origins, context.seeds.integer("origins")
        return Validation.plan(
            *about, relative=self.is_pooled(settings), folds=self._folds, settings=settings
        )

    def _fit_key(self, parameters: Mapping[str, Any]) -> str:
        epochs = [parameters["epochs"]] if "epochs" in parameters else []
        return candidate_key([*self._values(parameters).values(), *epochs])

    def _values(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        stages = zip(self._spaces, parameters.get("stages", ()), strict=True)
        return {n: x for space, numbers in stages for n, x in space.typed(numbers).items()}

    def _with_stage(self, used: list[Numbers], stage: int, numbers: Numbers) -> dict[str, Any]:
        return self._values({"stages": [*used[:stage], numbers, *used[stage + 1 :]]})

    def _allows(
        self, complete: Callable[[Numbers], calls.Values], context: Context, numbers: Numbers
    ) -> bool:
        assert self._constraint
        values = complete(numbers)
        label = f"the constraint of {self._label(values)}"
        (is_allowed,) = context.runner.run(label, self._constraint, calls.is_allowed, values)
        return is_allowed

    def _searched(self, values: calls.Values) -> dict[str, Any]:
        return {name: x for space in self._spaces for name, x in space.searched(values).items()}

    def _describe(self, values: calls.Values) -> str:
        return assignments(self._searched(values))

    def _label(self, values: calls.Values) -> str:
        return " with ".join(filter(None, [self.names[0], self._describe(values)]))


def _first_failure(failures: Mapping[str, tuple[str, Failure]]) -> tuple[str, Failure]:
    label, failure = next(iter(failures.values()))
    return f"First: {failure.reason.rstrip('.')} (with {label}).", failure


def _all_failed(candidates: int, failures: Mapping[str, tuple[str, Failure]]) -> Failure:
    first, failure = _first_failure(failures)
    return Failure(f"All {candidates} candidates failed. {first}", failure.where)


def _failures_notice(failures: Mapping[str, tuple[str, Failure]]) -> str | None:
    if not failures:
        return None
    first, failure = _first_failure(failures)
    notice = f"{count(len(failures), 'candidate')} failed in a search. {first}"
    notice += f" It was at {failure.where}." if failure.where else ""
    if late := sum(each.time_limit is not None for _, each in failures.values()):
        notice += f" {late} of them met the time limit, so another machine may tune differently."
    return notice
