"""How well each model forecasts all series together: the energy and variogram scores."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...distribution import tabulated
from ...model.types import Array
from ...risk.correlation import correlation_root
from ...run_folder.manifest import Manifest
from ...scoring.comparison import compare
from ...scoring.scores import KEPT_PROBABILITIES, energy_score, variogram_score
from ...settings.names import REGPRED1
from ...support.stamps import moment
from .losses import periods_ago, spacing_of
from .results import PairResults

SCORES = {"energy": energy_score, "variogram": variogram_score}
COLUMNS = ["model", "windows", *(name + end for name in SCORES for end in ("", "_ratio", "_p"))]
_SCENARIOS = 250


class _LastStep(NamedTuple):
    """One model's forecast of one series at its last step, as moves from the cutoff."""

    time: np.datetime64
    actual: float
    quantiles: Array
    #: A joint model's own scenarios. Any other model has none.
    own: Array


class JointScores:
    """Gathers the last step of every forecast, if a run has a joint model, and scores them.

    Each series counts in units of its usual move. A model with no scenarios of its own gets those
    of its quantiles under the correlation that its joint scenarios have.
    """

    def __init__(self, manifest: Manifest, history: Callable[[str], pd.Series | None]) -> None:
        self._manifest, self._history = manifest, history
        self._steps: dict[Any, dict[str, dict[str, _LastStep]]] = defaultdict(
            lambda: defaultdict(dict)
        )

    def add(self, found: PairResults) -> None:
        """Take in one series."""
        is_wanted = any(entry.members for entry in self._manifest.models.values())
        for model, track in found.shared.items() if is_wanted else ():
            if model == REGPRED1 or not len(track.rows["quantiles"][0]):
                continue
            last, (median, y) = (
                track.arrays["history"][:, -1],
                (track.arrays[x][:, -1] for x in ("median", "y")),
            )
            stored = zip(
                *(track.rows[name].to_numpy() for name in ("quantiles", "scenarios")), strict=True
            )
            for at, (quantiles, own) in enumerate(stored):
                move, at_last = (
                    median[at] - last[at],
                    quantiles.reshape(len(KEPT_PROBABILITIES), -1)[:, -1],
                )
                step = _LastStep(
                    track.arrays["ds"][at, -1],
                    y[at] - last[at],
                    move + at_last,
                    move + (np.empty(0) if own is None else own),
                )
                self._steps[track.cutoffs[at]][model][found.pair] = step

    def frame(self) -> pd.DataFrame:
        """Return each model's mean scores, on the cutoffs that series and models share."""
        run, spans = self._manifest, self._manifest.settings.windows
        models = [x for x in run.names() if any(x in each for each in self._steps.values())]
        histories = {pair: self._history(pair) for pair in run.data} if models else {}
        scored = {
            day: found for day in sorted(self._steps) if (found := self._at(day, models, histories))
        }
        if not scored or (baseline := run.models[run.baseline].names[0]) not in models:
            return pd.DataFrame(columns=COLUMNS)
        periods, rows = periods_ago(np.array(list(scored)), spans), []
        for model in models:
            row: dict[str, Any] = {"model": model, "windows": len(scored)}
            for name in SCORES:
                own, theirs = (
                    np.array([x[each][name] for x in scored.values()]) for each in (model, baseline)
                )
                test = compare(own, theirs, np.zeros(len(own), int), periods, spacing_of(spans))
                row |= {name: own.mean(), f"{name}_ratio": test.figure}
                row[f"{name}_p"] = np.nan if model == baseline else test.p
            rows.append(row)
        return pd.DataFrame(rows, columns=COLUMNS).sort_values("energy", ignore_index=True)

    def _at(
        self, day: np.datetime64, models: list[str], histories: Mapping[str, pd.Series | None]
    ) -> dict[str, dict[str, float]]:
        """Score every model at one cutoff. All are given the same random numbers."""
        steps, spans, known = self._steps[day], self._manifest.settings.windows, {}
        # A holiday of one series moves its last step, which is then no part of the same scenario.
        time = min(step.time for step in steps[models[0]].values())
        for pair, step in steps[models[0]].items():
            if (whole := histories[pair]) is not None and all(pair in steps[x] for x in models):
                recent = whole.loc[: moment(day, spans.timezone)].iloc[-spans.known :]
                if step.time == time and np.isfinite(step.actual) and np.ptp(recent.to_numpy()):
                    known[pair] = recent
        if len(known) < 2:
            return {}
        units = np.array(
            [np.sqrt(spans.test * np.mean(np.diff(x.to_numpy()) ** 2)) for x in known.values()]
        )
        shocks = np.random.default_rng(
            day.astype("datetime64[m]").astype(int) % 2**32
        ).standard_normal((len(known), _SCENARIOS))
        places, found = ndtr(correlation_root(list(known.values())) @ shocks), {}
        for model in models:
            own = [steps[model][pair] for pair in known]
            if len({len(step.own) for step in own}) == 1 and len(own[0].own) > 1:
                scenarios = [step.own for step in own]
            else:
                margins = (
                    tabulated(step.own, KEPT_PROBABILITIES, step.quantiles[:, None]) for step in own
                )
                scenarios = [
                    margin.quantiles(x)[:, 0] for margin, x in zip(margins, places, strict=True)
                ]
            actual = np.array([step.actual for step in own]) / units
            found[model] = {
                name: score(actual, np.transpose(scenarios) / units)
                for name, score in SCORES.items()
            }
        return found
