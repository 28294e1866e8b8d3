"""Every model against one baseline, with verdicts that allow for all that the folder has tried."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...run_folder.manifest import Manifest, ModelEntry
from ...scoring.comparison import Comparison
from ...scoring.coverage import clearly_off
from ...scoring.significance import (
    SIGNIFICANCE,
    detectable,
    fewest_windows,
    step_down,
    with_former_tries,
)
from ...settings.names import ENSEMBLE, RANDOM_WALK, REGPRED1
from ...support.stamps import moment, shown
from ...support.text import count
from .losses import Terms, View, WindowLosses

Row = dict[str, Any]

COLUMNS = ["model", "figure", "low", "high", "p", "p_adjusted", "tries", "windows", "verdict"]
COLUMNS += ["series", "coverage_95", "coverage_99", "seconds", "baseline", "first_day", "last_day"]
COLUMNS += [
    "windows_before_release",
    "after_release",
    "failed",
    "flag",
    "series_ahead",
    "detectable",
]
BETTER, WORSE, UNCLEAR, UNRANKED = "better", "worse", "cannot be told", "not ranked"
TOO_GOOD = "may see the future"
_TOO_GOOD_RATIO = 0.25
_PERIOD = "(period)"


@dataclass(frozen=True, eq=False)
class Leaderboard:
    """The models, best first.

    Ranked models are compared on the windows that they were all run on. Where one failed, it is
    charged the worst loss that any of them had there, and it ranks below those that failed less.
    """

    #: `frame` has these columns under the score's name.
    rows: pd.DataFrame
    view: View
    losses: WindowLosses
    #: The ranked models' losses and the ``period``, by series and cutoff.
    ranked: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: By model: what each period adds to its difference, or to its ratio's logarithm.
    gaps: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: A sentence for each flag.
    notes: list[str] = field(default_factory=list)

    @property
    def terms(self) -> Terms:
        """What the figures are of."""
        return self.losses.terms

    @property
    def frame(self) -> pd.DataFrame:
        """The leaderboard as users get it."""
        return self.terms.named(self.rows)

    @cached_property
    def by_series(self) -> dict[str, dict[str, Row]]:
        """Each ranked model's comparison on each series alone, by series and model."""
        found: dict[str, dict[str, Row]] = {}
        for number, own in self.ranked.groupby(level="series") if len(self.ranked) else ():
            theirs, periods = own[str(self.view.baseline)], own[_PERIOD]
            found[self.losses.series[int(str(number))]] = {
                model: self.losses.compare(own[model], theirs, periods).row()
                | {"windows": len(own)}
                for model in own.columns.drop(_PERIOD)
            }
        return found

    @classmethod
    def of(
        cls,
        losses: WindowLosses,
        manifest: Manifest,
        former: Mapping[tuple[str, str], pd.DataFrame | None],
        view: View,
    ) -> "Leaderboard":
        """Rank the models against the baseline of `view`, which is named as tables name it.

        `former` are the tries that have been replaced, each with its losses if they were kept.
        """
        baseline, zone = str(view.baseline), manifest.settings.windows.timezone
        frames = {model: own for model, own in losses.by_model.items() if model != REGPRED1}
        if baseline not in frames or (base := _comparable(frames, view)).empty:
            return cls(pd.DataFrame(columns=COLUMNS), view, losses)
        entries = {entry.names[0]: entry for entry in manifest.entries()}
        run_on = {
            model: base.index.isin(own.index)
            | base.index.isin(losses.failed[model] or own.index[:0])
            for model, own in frames.items()
        }
        names, is_common = _ranked(run_on, base["period"].to_numpy(), losses)
        table = pd.DataFrame(
            {model: own["loss"].reindex(base.index) for model, own in frames.items()}
        )
        ranked = table.loc[is_common, names]
        ranked = ranked.mask(ranked.isna(), ranked.max(axis=1), axis=0)
        found, rows, notes = {}, list[Row](), list[str]()
        for model in (model for model in frames if run_on[model].any()):
            own = ranked[model] if model in names else table[model].dropna()
            if own.empty:
                continue
            theirs = base.loc[own.index]
            found[model] = losses.compare(own, theirs["loss"], theirs["period"])
            if math.isnan(found[model].figure):
                continue
            scored = frames[model].reindex(own.index)
            row = _row(losses, own, theirs, scored, entries[model].released, zone)
            row |= found[model].row() if model in names else {"figure": found[model].figure}
            row["failed"] += len(losses.failed[model]) * (model == baseline)
            flags = dict(_flags(model, row, scored, entries[model], losses))
            rows.append(
                row | {"model": model, "flag": ", ".join(flags), "is_out": model not in names}
            )
            notes += flags.values()
        if not rows:
            return cls(pd.DataFrame(columns=COLUMNS), view, losses)
        if any(TOO_GOOD in row["flag"] for row in rows):  # the ensemble sees what its members see
            for row in rows:
                if row["model"] == ENSEMBLE and not entries[ENSEMBLE].is_users:
                    row["flag"] = ", ".join(filter(None, [row["flag"], TOO_GOOD]))
        frame = pd.DataFrame(rows).set_index("model").reindex(columns=[*COLUMNS[1:], "is_out"])
        gaps = pd.DataFrame({model: _by_period(found[model]) for model in names})
        current = {entries[model].version for model in frames}
        earlier = [own for x, own in former.items() if x not in current and x[0] != baseline]
        tries = len(current) - 1 + len(earlier)
        frame["p_adjusted"] = _adjusted(
            frame["p"].dropna(), gaps, earlier, base[is_common], losses, tries
        )
        frame = _with_verdicts(frame, losses, len(gaps), tries).assign(baseline=baseline)
        ordered = frame.sort_values(["is_out", "failed", "figure"], kind="stable").reset_index()
        periods = base.loc[is_common, "period"]
        ends = (
            periods.index.get_level_values("cutoff").to_series(index=periods).groupby(level=0).max()
        )
        dated = gaps.set_axis(pd.Index(ends[gaps.index])).sort_index()
        return cls(
            ordered[COLUMNS], view, losses, ranked.assign(**{_PERIOD: periods}), dated, notes
        )


def _comparable(frames: Mapping[str, pd.DataFrame], view: View) -> pd.DataFrame:
    """Return the baseline's windows in the period, but for those whose known days were pegged."""
    base = frames[str(view.baseline)].dropna(subset="loss")
    walk = frames.get(RANDOM_WALK, base)
    base = base[~base.index.isin(walk.index[walk["is_flat"]])]
    if view.since:
        base = base[base["first"] >= moment(view.since, "")]
    return base[base["last"] <= moment(view.until, "")] if view.until else base


def _ranked(
    run_on: Mapping[str, np.ndarray], periods: np.ndarray, losses: WindowLosses
) -> tuple[list[str], np.ndarray]:
    """Choose the models to rank, and mark the windows that they were all run on.

    A model is left out if ranking it would leave the others too few windows for a test.
    """
    names: list[str] = []
    is_common = np.ones(len(periods), bool)
    for model in sorted(run_on, key=lambda model: -run_on[model].sum()):
        now, before = (len(np.unique(periods[x])) for x in (is_common & run_on[model], is_common))
        fewest = fewest_windows(losses.spacing.overlap)
        if now >= fewest or (now and (len(names) < 2 or before < fewest)):
            names.append(model)
            is_common &= run_on[model]
    return names, is_common


def _by_period(found: Comparison) -> pd.Series:
    return pd.Series(found.gaps, found.periods)


def _row(
    losses: WindowLosses,
    own: pd.Series,
    theirs: pd.DataFrame,
    scored: pd.DataFrame,
    released: str | None,
    zone: str,
) -> Row:
    """Describe what a model was tested on. `scored` has NaN where it failed."""
    leads = (theirs["loss"] - own).groupby(level="series").sum()
    row: Row = {"windows": len(own), "series": len(leads), "series_ahead": int((leads > 0).sum())}
    row |= {name: scored[name].mean() for name in ("coverage_95", "coverage_99", "seconds")}
    row |= {
        "first_day": shown(theirs["first"].min(), zone),
        "last_day": shown(theirs["last"].max(), zone),
    }
    row["failed"] = int(scored["loss"].isna().sum())
    if released:
        later = theirs[is_later := theirs["first"] >= pd.Timestamp(released)]
        row["windows_before_release"] = len(own) - len(later)
        row["after_release"] = losses.compare(own[is_later], later["loss"], later["period"]).figure
    return row


def _flags(
    model: str, row: Row, scored: pd.DataFrame, entry: ModelEntry, losses: WindowLosses
) -> Iterator[tuple[str, str]]:
    """Yield each reason not to trust a model, in a few words and in a sentence."""
    if row["failed"]:
        windows = count(row["failed"], "window")
        sentence = (
            "is charged the worst loss of any model there, and ranks below those that did not"
        )
        yield "failed windows", f"{model} failed on {windows}. It {sentence}."
    score, tail = losses.score, losses.tail
    limits = {
        "under": (tail, f"below its {100 * tail:g}% quantile"),
        "over": (tail, f"above its {100 - 100 * tail:g}% quantile"),
        "outside": (0.05, "outside its 95% band"),
    }
    if score.tail:
        del limits["over" if score.level < 0.5 else "under"]
    independent = scored["period"].nunique() / losses.spacing.overlap
    for column, (due, words) in limits.items():
        if how := clearly_off(share := scored[column].mean(), due, independent):
            yield (
                f"bands too {how}",
                f"{model}'s bands are too {how}: {share:.1%} of values fell {words}.",
            )
            break
    limit = _TOO_GOOD_RATIO ** (2 if score.name in ("mse", "qlike") else 1)
    if (
        (entry.is_users or entry.regressors)
        and not losses.terms.is_signed
        and row["figure"] < limit
    ):
        check = "that each regressor is dated by the day on which it was published"
        if entry.known_ahead:
            check = "that the regressors which are declared known in advance really were"
        check = check if entry.regressors else "that it reads no data from after its cutoff"
        yield (
            TOO_GOOD,
            (
                f"{model}'s ratio of {row['figure']:.2g} may be too good to be true. For "
                f"look-ahead, check {check}."
            ),
        )


def _adjusted(
    p: pd.Series,
    gaps: pd.DataFrame,
    former: list[pd.DataFrame | None],
    base: pd.DataFrame,
    losses: WindowLosses,
    tries: int,
) -> pd.Series:
    """Adjust p-values for all `tries`, of which the `former` ones may have their losses."""
    if p.empty:
        return p
    numbers, comparable = {pair: at for at, pair in enumerate(losses.series)}, []
    for kept in (each for each in former if each is not None):
        keys = [kept["unique_id"].map(numbers), kept["cutoff"].astype("datetime64[s]")]
        own = kept["loss"].groupby(keys).first().reindex(base.index)
        if not math.isnan((found := losses.compare(own, base["loss"], base["period"])).p):
            comparable.append(_by_period(found))
    every = pd.concat([gaps[p.index], *comparable], axis=1).sort_index()
    # A period that a try lacks counts as its mean, which adds nothing to its correlations.
    adjusted = step_down(every.fillna(every.mean()).to_numpy(), p.to_numpy(), *losses.spacing)
    # A model with no test in this view has still been tried.
    adjusted += (tries - len(former) - len(p)) * p.to_numpy()
    return pd.Series(
        with_former_tries(adjusted, p.to_numpy(), len(former) - len(comparable)), p.index
    )


def _with_verdicts(
    frame: pd.DataFrame, losses: WindowLosses, periods: int, tries: int
) -> pd.DataFrame:
    terms = losses.terms
    is_clear, is_ahead = frame["p_adjusted"] < SIGNIFICANCE, frame["figure"] < terms.even
    verdicts = np.select([frame["is_out"], ~is_clear, is_ahead], [UNRANKED, UNCLEAR, BETTER], WORSE)
    margins = (
        frame["high"] - frame["figure"]
        if terms.is_signed
        else np.log(frame["high"] / frame["figure"])
    )
    gains = margins * detectable(1, periods, losses.spacing, tries)
    return frame.assign(
        verdict=verdicts, tries=tries, detectable=gains if terms.is_signed else -np.expm1(-gains)
    )


def recommended(board: pd.DataFrame, manifest: Manifest) -> str | None:
    """Name the model to forecast with. See `Run.recommended`."""
    if (board["model"] == board["baseline"]).all():
        return None
    sound = board[(board["flag"] == "") & ~board["verdict"].isin([WORSE, UNRANKED])]
    others = sound[sound["model"] != sound["baseline"]]
    own = {entry.names[0] for entry in manifest.entries() if entry.is_users}
    clear = others[(others["verdict"] == BETTER) | (others["tries"] == 1)]
    safe = sound[~sound["model"].isin(own) | (sound["model"] == sound["baseline"])]
    return next(iter([*clear["model"], *safe["model"]]), None)
