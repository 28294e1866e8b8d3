"""A pair's cutoffs: those that the run has, and those that a sweep adds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import pandas as pd

from ...data.windows import (
    Cutoffs,
    TooShortError,
    fewest_known,
    find_cutoffs,
    from_start,
    kept_rows,
    possible_cutoffs,
    scorable,
)
from ...run_folder.manifest import SeriesPlan, fingerprint_rates
from ...settings.schema import Windows
from ...support.stamps import as_stamps, moment, shown, stamp, stamps
from ...support.text import count
from .inventory import Slot
from .jobs import ModelJob
from .sealing import before_seal


@dataclass(frozen=True, eq=False)
class SeriesWindows:
    """A pair's rates on the calendar, and its windows."""

    series: pd.Series
    #: What the manifest is to say of it.
    plan: SeriesPlan
    #: The rows of the plan's cutoffs, and by cutoff those that are asked for now.
    rows: list[int]
    asked: dict[str, int]
    notices: list[str]

    def by_slot(self, jobs: Sequence[Sequence[ModelJob]]) -> dict[Slot, ModelJob]:
        """Pick, from the jobs on each of `rows`, those that the run is meant to have."""
        spans = self.plan.models
        return {
            (cutoff, job.model): job
            for cutoff, each in zip(self.plan.cutoffs, jobs, strict=True)
            for job in each
            if job.model in spans and spans[job.model][0] <= cutoff <= spans[job.model][1]
        }


def cut_windows(
    pair: str,
    whole: pd.Series,
    spans: Windows,
    old: SeriesPlan | None,
    models: list[str],
    origin: str,
    seal: str | None = None,
    opens: str | None = None,
    shared: Sequence[str] = (),
) -> SeriesWindows:
    """Cut a series into windows for the `models` that are asked for. With none, add no window.

    No window reaches the `seal`. If a hold-out `opens` on a day, the windows test only from there.
    Of the `shared` cutoffs, the series takes those that it has room for.
    """
    series, notices = from_start(before_seal(whole, seal), spans), []
    kept = sorted({*old.cutoffs, *old.former_cutoffs}) if old else []
    fewest = fewest_known(len(series), spans)
    if old:
        before = old.fewest_known or spans.known
        fewest = min(before, fewest) if spans.expanding and models else before
    if models and (
        rows := scorable(series, kept_rows(series, spans, shared, 1 if opens else fewest), spans)
    ):
        fewest = min(fewest, rows[0] + 1)
        cutoffs = Cutoffs(sorted({*rows, *kept_rows(series, spans, kept, fewest)}), rows, rows[-1])
    elif opens:
        cutoffs = _in_holdout(pair, series, spans, opens)
        fewest = min(fewest, cutoffs.rows[0] + 1)
    elif models:
        cutoffs = find_cutoffs(pair, series, spans, kept, old.anchor if old else "", fewest)
        notices = _notices(pair, whole, spans, cutoffs)
    else:
        cutoffs = Cutoffs(kept_rows(series, spans, kept, fewest), [], 0)
    days = as_stamps(series.index)
    every, asked = (stamps(days[rows]) for rows in (cutoffs.rows, cutoffs.asked))
    by_model = dict(old.models) if old else {}
    for key in models:
        ends = (asked[0], asked[-1], *by_model.get(key, ()))
        by_model[key] = min(ends), max(ends)
    plan = SeriesPlan(
        origin=origin,
        fingerprint=fingerprint_rates(whole),
        first=stamp(whole.index[0]),
        last=stamp(whole.index[-1]),
        days=len(whole),
        cutoffs=every,
        former_cutoffs=sorted(set(kept) - set(every)),
        anchor=old.anchor if old and not models else stamp(days[cutoffs.anchor]),
        models=by_model,
        fewest_known=fewest if fewest < spans.known else 0,
    )
    return SeriesWindows(
        series, plan, cutoffs.rows, dict(zip(asked, cutoffs.asked, strict=True)), notices
    )


def common_times(series: Sequence[pd.Series]) -> pd.Series:
    """Return ones at the times that every series has, unless it has not begun or has ended."""
    times = reduce(pd.Index.union, (each.index for each in series))
    for each in series:
        times = times[times.isin(each.index) | (times < each.index[0]) | (times > each.index[-1])]
    return pd.Series(1.0, times)


def _in_holdout(pair: str, series: pd.Series, spans: Windows, first_day: str) -> Cutoffs:
    first = int(series.index.searchsorted(moment(first_day, spans.timezone))) - 1
    possible, step = possible_cutoffs(series.index, spans)
    spaced = possible[(possible >= first) & (possible < len(series) - spans.test)][::step]
    if not (rows := scorable(series, spaced.tolist(), spans)):
        raise TooShortError(
            f"{pair} has {count(len(series) - first - 1, spans.unit)} from "
            f"{shown(first_day, spans.timezone)} on, and one window needs {spans.test}. Pass newer "
            "--data."
        )
    return Cutoffs(rows, rows, rows[0])


def _notices(pair: str, whole: pd.Series, spans: Windows, cutoffs: Cutoffs) -> list[str]:
    notices = []
    if spans.start != "latest" and (first := whole.index[0].date()) > spans.start:
        notices.append(f"{pair} starts on {first}, so its windows do too, not on {spans.start}.")
    if (earliest := cutoffs.asked[0] + 1) < spans.known and not spans.expanding:
        notices.append(
            f"{pair} is short, so its {count(len(cutoffs.asked), 'window')} know all "
            f"{spans.unit}s before their cutoffs, from {earliest:,} up, and not {spans.known:,}."
        )
    elif spans.count != "all" and len(cutoffs.asked) < spans.count:
        notices.append(f"{pair} has room for {len(cutoffs.asked)} of the {spans.count} windows.")
    return notices
