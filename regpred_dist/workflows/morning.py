"""A forecast as a run's backtest makes it, kept in the run's live record."""

import logging
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..data.builtin import ORIGIN
from ..data.calendar import days_after, reaching
from ..data.history import History
from ..data.intake import check_age, check_not_lagging
from ..data.reader import Data, RateSource
from ..distribution import Distribution
from ..errors import ForecastError, InputError, ScoreError, choices_hint
from ..forecasters.ensemble import mixed, weights_at
from ..forecasters.registry import BUILT_IN, CustomModel
from ..model.types import Array
from ..pipeline.ensembling import weighing_windows
from ..pipeline.options import Options
from ..pipeline.planning.entries import (
    ENSEMBLE_KEY,
    ensemble_entry,
    has_ensemble,
    is_outdated,
    members_of,
)
from ..pipeline.planning.inputs import stored_history
from ..pipeline.planning.planner import FittedSeries
from ..reporting.analysis.live import LiveRecord
from ..run_folder.issued import IssuedFiles
from ..run_folder.manifest import Manifest, Withdrawal
from ..run_folder.removal import find_models
from ..run_folder.rows import to_json
from ..run_folder.store import Store
from ..scoring.scores import KEPT_ROWS, WIDE_PROBABILITIES, named_bands, pack_quantiles
from ..settings.names import RANDOM_WALK
from ..support.failure import Failure
from ..support.stamps import as_stamps, shown, stamp
from ..support.text import listed
from ..support.versions import installed_versions
from .current_data import CurrentData
from .frames import walk_beside
from .latest import LatestForecasts
from .model_spec import ModelSpec
from .scores import with_runs_score
from .tested import load_tested

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Issuing:
    """One morning's forecasts from a run. The caller holds the folder's lock. See `Run.issue`."""

    store: Store
    options: Options
    #: By series: its ``status``, and its ``cutoff`` or the ``reason`` why it has no forecast.
    outcomes: dict[str, dict[str, str]] = field(default_factory=dict)

    def issue(
        self,
        name: str | None,
        code: Mapping[str, CustomModel],
        data: Data | RateSource,
        pairs: Sequence[str],
        regressors: Data,
        members: Sequence[str],
    ) -> tuple[ModelSpec, LatestForecasts]:
        """Check the data, forecast, and record that. If no series can go on, change nothing."""
        store, run = self.store, self.store.run
        self.options = with_runs_score(store, self.options)
        if (self.options.horizon or 0) > (tested := run.settings.windows.test):
            raise InputError(
                f"The run was backtested {tested} steps ahead, not {self.options.horizon}. Leave "
                "out --horizon, or backtest in another folder with --horizon "
                f"{self.options.horizon}."
            )
        if data is None and all(plan.origin == ORIGIN for plan in run.data.values()):
            data = RateSource()  # the built-in rates grow with their package
        (key,) = find_models(run, [name := name or only_model(run)])
        specs = self._load(key, name, code, members)
        now = CurrentData(store, specs, data, pairs, regressors)
        untested = [x for x, plan in run.data.items() if key not in plan.models]
        if untested and not pairs:
            log.warning(
                "%s has no backtest of %s, and so no forecast.",
                run.models[key].names[0],
                listed(untested),
            )
        self._set_trouble_aside(now)
        store.upgrade()
        made = {spec.key: now.forecast(spec, keeps=True) for spec in now.specs}
        spec = now.specs[0]
        if key not in made:
            # A member that has been revised since the backtest makes it another ensemble.
            entry = ensemble_entry(run.models | {each.key: each.entry for each in now.specs})
            read = now.inputs.regressors([each.entry for each in now.specs])
            spec = ModelSpec(key, BUILT_IN[key], entry.preset, self.options, read, entry)
            made[key] = self._combined(made, now.series)
        now.inputs.commit()
        for each, revision in now.inputs.revisions().items():
            log.warning("%s was revised: %s.", each, revision.difference)
        self._record(spec, made[key], self._baseline(now, made, code))
        return spec, made[key]

    def _load(
        self, key: str, name: str, code: Mapping[str, CustomModel], members: Sequence[str]
    ) -> list[ModelSpec]:
        """Load a model as it was tested, or the members of the ensemble."""
        run, given, flag = self.store.run, {key: name}, "--model"
        if key == ENSEMBLE_KEY and has_ensemble(run.models):
            given, flag = {each: each for each in members_of(run.models)}, "--member"
            given |= {find_models(run, [member])[0]: member for member in members}
        elif members:
            raise InputError("Only the ensemble has members. Give a model's file with --model.")
        return [
            load_tested(self.store, x, code.get(k), self.options, flag) for k, x in given.items()
        ]

    def _set_trouble_aside(self, now: CurrentData) -> None:
        """Leave out each series that is missing, refused, lagging or too old. Some must be left."""
        newest = max((series.index[-1] for series in now.series.values()), default=None)
        for pair in now.missing:
            reason = (
                f"The data has no values of {pair}. Add them, or name the others with --series."
            )
            self.outcomes[pair] = {"status": "missing", "reason": reason}
            now.series.pop(pair, None)
        for pair, series in list(now.series.items()):
            try:
                check_age(pair, series, self.options.max_age)
                check_not_lagging(pair, series, newest or series.index[-1])
                for spec in now.specs:
                    spec.regressors.check_reach(pair, series, spec.settings.windows.test)
            except InputError as error:
                now.refused[pair] = error
                now.inputs.forget(pair)
                del now.series[pair]
        for pair, refusal in now.refused.items():
            self.outcomes[pair] = {"status": "refused", "reason": str(refusal)}
        if not now.series:
            if len(self.outcomes) == 1:
                now.whole()
            raise InputError(listed([each["reason"] for each in self.outcomes.values()], "\n"))

    def _baseline(
        self, now: CurrentData, made: dict[str, LatestForecasts], code: Mapping[str, CustomModel]
    ) -> dict[str, Mapping[str, Distribution]]:
        """Return the forecasts of the run's baseline under its name, if they can be made."""
        run = self.store.run
        if (key := run.baseline) == "randomwalk":
            return {}
        try:
            for spec in self._load(key, key, code, ()) if key not in made else ():
                if spec.key not in made:
                    made[spec.key] = now.forecast(spec, keeps=True)
        except InputError as error:
            log.warning("The live record lacks the baseline's forecasts of this morning. %s", error)
            return {}
        return {
            run.models[key].names[0]: (made.get(key) or self._combined(made, now.series)).forecasts
        }

    def _combined(
        self, made: Mapping[str, LatestForecasts], pairs: Iterable[str]
    ) -> LatestForecasts:
        """Make the ensemble's forecasts from those of its members, with the weights of that day."""
        members = {x.names[0]: made[key] for key, x in members_of(self.store.run.models).items()}
        scored, found = weighing_windows(self.store), LatestForecasts()
        for pair in pairs:
            if failed := next((name for name in members if pair in members[name].failures), None):
                reason = members[failed].failures[pair].reason
                found.failures[pair] = Failure(f"Its member {failed} failed. {reason}")
                continue
            rates = members[RANDOM_WALK].fitted[pair].rates
            weights = weights_at(scored, as_stamps(rates.index[-1:])[0], [pair])[pair]
            # The members are rounded as stored results are, so this equals the backtest.
            rows = [_arrays(each.forecasts[pair], pack_quantiles) for each in members.values()]
            found.forecasts[pair] = mixed(weights, rows)
            shares = dict(zip(members, weights.tolist(), strict=True))
            found.fitted[pair] = FittedSeries(rates, to_json(shares))
        return found

    def _record(
        self,
        spec: ModelSpec,
        latest: LatestForecasts,
        others: Mapping[str, Mapping[str, Distribution]],
    ) -> None:
        """Add each forecast that the live record does not have yet, and score the earlier ones."""
        store, (name, version), rows = self.store, spec.entry.version, []
        versions = dict(x.version for key, x in store.run.models.items() if not is_outdated(key, x))
        (record := self._live_record()).save()
        earlier = record.forecasts.query(
            "model == @name and beside == @name and version == @version"
        )
        for pair, failure in latest.failures.items():
            self.outcomes[pair] = {"status": "failed", "reason": str(spec.error(failure))}
        for pair, forecast in latest.forecasts.items():
            fitted, whole = latest.fitted[pair], store.rates(pair)
            cutoff, steps = fitted.rates.index[-1], len(forecast.mean)
            about: dict[str, Any] = {
                "unique_id": pair,
                "cutoff": stamp(cutoff),
                "beside": name,
                "version": version,
            }
            about |= {
                "issued": _now(),
                "versions": to_json(installed_versions()),
                "last": fitted.rates.iloc[-1],
            }
            about["backdated"] = whole is not None and whole.index[-1] > cutoff
            about["ds"] = as_stamps(days_after(reaching(fitted.rates.index, fitted.as_of), steps))
            own = (
                about
                | {"model": name, "key": spec.entry.code, "parameters": fitted.parameters}
                | _arrays(forecast)
            )
            if spec.regressors.ahead and (
                future := spec.regressors.attach(History.of(pair, fitted.rates), steps).future
            ):
                own["future"] = to_json({name: x.tolist() for name, x in future.regressors.items()})
            twins = earlier[(earlier["unique_id"] == pair) & (earlier["cutoff"] == cutoff.asm8)]
            status = _status(own, twins, f"{name}'s forecast of {pair} from {shown(cutoff)}")
            self.outcomes[pair] = {
                "status": status,
                "cutoff": cutoff.isoformat().removesuffix("T00:00:00"),
            }
            if status != "repeated":
                beside = {RANDOM_WALK: walk_beside(fitted.rates, spec.settings, steps)}
                beside |= {model: each[pair] for model, each in others.items() if pair in each}
                rows += [
                    own,
                    *(
                        about | {"model": m, "version": versions.get(m, version)} | _arrays(x)
                        for m, x in beside.items()
                        if m != name
                    ),
                ]
        if rows:
            IssuedFiles(store.folder).add(rows)
            self._live_record().save()

    def _live_record(self) -> LiveRecord:
        """Open the live record, with the run's score if that is the user's."""
        scorer, spans = self.options.scorer(""), self.store.run.settings.windows
        history = lru_cache(None)(lambda pair: stored_history(self.store, pair))

        def losses(
            pair: str, cutoff: np.datetime64, actual: Array, forecast: Distribution
        ) -> Array:
            known = history(pair).until(cutoff)
            with suppress(ScoreError, ForecastError):  # the record shows no figure then
                test = History(pair, known.days[:0], actual)
                return scorer.losses(test, forecast, known[spans.first_row(len(known) - 1) :])
            return np.array([np.nan])

        return LiveRecord(self.store, losses if scorer.code else None)


def only_model(run: Manifest) -> str:
    """Name a run's one model besides the random walk and the baseline, or ask which is meant."""
    names = {key: x.names[0] for key, x in run.models.items() if key != "randomwalk"}
    others = [name for key, name in names.items() if key != run.baseline] or list(names.values())
    if len(others) != 1:
        raise InputError(
            f"Say which of the run's models with --model. {choices_hint('', names.values())}"
        )
    return others[0]


def withdraw(store: Store, cutoff: str, models: Sequence[str], pairs: Sequence[str]) -> int:
    """Mark the forecasts from a time, or from any time of a day, as withdrawn. Count them."""
    run, every = store.run, LiveRecord(store).forecasts
    own = every[every["model"] == every["beside"]]
    times = own["cutoff"].map(lambda time: shown(time, run.settings.windows.timezone)).astype(str)
    chosen = own[times.str.startswith(cutoff)]
    if chosen.empty:
        latest = f" The latest are {listed(sorted(set(times))[-3:])}." * bool(len(own))
        raise InputError(f"No forecast was issued from the cutoff {cutoff}.{latest}")
    for column, names in (("model", models), ("unique_id", pairs)):
        known = {name.casefold(): name for name in chosen[column]}
        for name in (name for name in names if name.casefold() not in known):
            raise InputError(
                f"{name} has no forecast from {cutoff}. {choices_hint(name, known.values())}"
            )
        chosen = chosen[chosen[column].isin([known[x.casefold()] for x in names] or known.values())]
    if len(chosen := chosen[~chosen["by_hand"]]):
        forecasts = list(zip(chosen["file"], chosen["unique_id"], strict=True))
        withdrawals = [*run.withdrawals, Withdrawal(when=_now(), forecasts=forecasts)]
        store.commit(run.model_copy(update={"withdrawals": withdrawals}), {}, ())
    return len(chosen)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _arrays(
    forecast: Distribution,
    keep: Callable[[Array], np.ndarray] = lambda wide: wide[KEPT_ROWS].ravel(),
) -> dict[str, Any]:
    wide = np.asarray(forecast.quantiles(WIDE_PROBABILITIES.copy()), float)
    mean = np.array(forecast.mean, float)
    return {"mean": mean, **named_bands(wide), "quantiles": keep(wide)}


def _status(row: Mapping[str, Any], twins: pd.DataFrame, which: str) -> str:
    """Say how a forecast stands to its `twins`, which one version has issued from its cutoff."""
    if len(same := twins[twins["digest"] == zlib.crc32(row["quantiles"])]):
        log.warning(
            "%s is in the live record already%s.",
            which,
            ", as withdrawn" * bool(same["withdrawn"].all()),
        )
        return "repeated"
    if not twins["withdrawn"].all():
        log.warning("%s was issued before, from other data. The live record keeps that one.", which)
        return "repeated"
    if row["backdated"]:
        log.warning("The run has later values already, so %s does not count as live.", which)
    return "backdated" if row["backdated"] else "issued"
