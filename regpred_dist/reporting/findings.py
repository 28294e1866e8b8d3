"""What a run found, gathered pair by pair, once for every format that shows it."""

import json
from collections import Counter, defaultdict
from functools import cached_property

import numpy as np
import pandas as pd

from ..model.types import Array
from ..run_folder.manifest import Manifest
from ..settings.names import RANDOM_WALK, REGPRED, REGPRED1
from ..support.text import count, printable
from .analysis import comparison
from .analysis.binding import BindingBounds
from .analysis.comparison import Row
from .analysis.importance import Importance
from .analysis.live import LiveRecord
from .analysis.overall import Overall
from .analysis.reader import PairData
from .analysis.searches import Stage
from .analysis.tuning import TuningGains
from .analysis.verdict import Verdict, conclusions, pair_verdicts
from .text import tables
from .text.formats import as_latex, as_markdown, as_text, markdown_text
from .text.live import live_table, live_text
from .text.tables import NOTES, Table
from .text.tuning import tuning_table, tuning_verdict

_REMARKS_SHOWN = 5


class Findings:
    """The comparisons as frames, tables and words. Read them once all is added."""

    def __init__(self, manifest: Manifest, live: LiveRecord) -> None:
        self._live = live
        self._manifest, self._windows = manifest, manifest.settings.windows
        self._users = {entry.names[0] for entry in manifest.entries() if entry.is_users}
        self._summary: dict[str, list[Row]] = {}
        self._horizons: dict[str, list[Row]] = {}
        self._overall, self.bounds = Overall(), BindingBounds()
        self._gains, self.importance = TuningGains(manifest), Importance()
        self._versions: dict[str, set[str]] = defaultdict(set)
        self._notices: dict[str, str] = {}
        #: By model, over the pairs where it lacks some: the windows that it has, and all of them.
        self._lacking: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2, int))
        #: Failures and fallbacks, counted by their reason.
        self.pair_remarks: dict[str, list[str]] = {}

    def add(self, data: PairData) -> dict[str, dict[str, Array]]:
        """Take in a pair. Returns its curves by day, which only the charts need in full."""
        found, days = data.results, comparison.days_shown(self._windows.test)
        by_day = comparison.curves_by_day(found)
        self._summary[found.pair] = list(comparison.summary_rows(found, self._windows))
        self._horizons[found.pair] = [
            {"unique_id": found.pair, "model": model, "day": day}
            | {name: float(curve[day - 1]) for name, curve in curves.items()}
            for model, curves in by_day.items()
            for day in days
        ]
        self._overall.add(found)
        self._gains.add(found, data.stages + data.pool_stages)
        for model, track in found.tracks.items():
            if len(track.cutoffs) < len(found.cutoffs):
                self._lacking[model] += (len(track.cutoffs), len(found.cutoffs))
        self.pair_remarks[found.pair] = _remarks(data)
        for versions in data.versions:
            for package, version in json.loads(versions).items():
                self._versions[package].add(version)
        self.add_searches(data.stages, data.notices)
        return by_day

    def add_searches(self, stages: list[Stage], notices: list[tuple[str, str]]) -> None:
        """Take in a pair's searches, or the pool's."""
        for stage in stages:
            self.bounds.add(stage)
            self.importance.add(stage)
        for model, notice in notices:
            self._notices.setdefault(model, f"{model}: {printable(notice)}")

    @cached_property
    def summary(self) -> pd.DataFrame:
        rows = [row for each in self._summary.values() for row in each]
        return pd.DataFrame(rows, columns=comparison.SUMMARY_COLUMNS)

    @cached_property
    def horizons(self) -> pd.DataFrame:
        rows = [row for each in self._horizons.values() for row in each]
        return pd.DataFrame(rows, columns=["unique_id", "model", "day", *comparison.BY_DAY])

    @cached_property
    def overall(self) -> pd.DataFrame:
        return self._overall.frame(self._manifest.names(), self._windows)

    @cached_property
    def live(self) -> pd.DataFrame:
        return self._live.summary(self.summary)

    @cached_property
    def tuning(self) -> pd.DataFrame:
        return self._gains.frame()

    @cached_property
    def tuning_verdicts(self) -> list[Verdict]:
        """For each tuned model, over all pairs."""
        entries = {entry.names[0]: entry for entry in self._manifest.entries()}
        can_pool = self._manifest.settings.transform.standardise
        return [
            tuning_verdict(row, entry, can_pool or entry.is_users)
            for row in self.tuning.groupby("model", sort=False).tail(1).to_dict("records")
            if not np.isnan(row["crps_ratio"]) and (entry := entries[row["model"]])
        ]

    @cached_property
    def tuning_table(self) -> Table:
        return tuning_table(self.tuning.to_dict("records"))

    @cached_property
    def rows(self) -> dict[str, list[Row]]:
        """The summary by pair, with NaN for whatever is undefined."""
        blank = dict.fromkeys(comparison.SUMMARY_COLUMNS, np.nan)
        return {pair: [blank | row for row in rows] for pair, rows in self._summary.items()}

    @cached_property
    def verdicts(self) -> dict[str, list[Verdict]]:
        """By pair."""
        return {pair: pair_verdicts(rows, self._users) for pair, rows in self.rows.items()}

    @cached_property
    def conclusions(self) -> list[Verdict]:
        """For each model, over all pairs."""
        return conclusions(self.overall.to_dict("records"), list(self.rows))

    @cached_property
    def pair_tables(self) -> dict[str, list[Table]]:
        """By pair; the one by days ahead comes last."""
        return {
            pair: [
                *(
                    make(pair, rows)
                    for make in (tables.metric_table, tables.ratio_table, tables.tail_table)
                ),
                tables.horizon_table(pair, self._horizons[pair]),
            ]
            for pair, rows in self.rows.items()
        }

    def overall_tables(self) -> list[Table]:
        """One for all pairs, if there are several."""
        return [tables.overall_table(self.overall.to_dict("records"))] * (len(self.rows) > 1)

    def versions(self) -> dict[str, list[str]]:
        """Of each package, all that results were made with."""
        return {package: sorted(versions) for package, versions in self._versions.items()}

    def run_remarks(self) -> list[str]:
        """What is true of the whole run."""
        mixed = [
            f"{p} {' and '.join(each)}" for p, each in self.versions().items() if len(each) > 1
        ]
        warning = f"This run mixes results of several versions: {'; '.join(mixed)}."
        shrinking = [
            f"{model} has forecasts for only {has:,} of {count(every, 'window')}, and models are "
            "compared on the windows that they all have. So it changes the other models' figures. "
            f"Run it on the rest, or remove it with `regpred drop --model {model}`."
            for model, (has, every) in self._lacking.items()
            if model not in (REGPRED1, RANDOM_WALK)
        ]
        return [*shrinking, *self._notices.values(), *([warning] if mixed else [])]

    def brief(self) -> str:
        """One screen: a row for each pair, and the answer."""
        remarks = [line for lines in self.pair_remarks.values() for line in lines]
        if (more := len(remarks) - _REMARKS_SHOWN) > 0:
            remarks[_REMARKS_SHOWN:] = [f"The report has {count(more, 'more such remark')}."]
        table = tables.brief_table(self.rows, self.overall.to_dict("records"))
        parts = [as_text(table) if table.rows else "", "\n".join(remarks + self.run_remarks())]
        return "\n\n".join(
            filter(None, [*parts, self._answer(), self._tuning_answer(), live_text(self.live)])
        )

    def text(self) -> str:
        """For a terminal, with the answer last."""
        shown = [table for each in self.pair_tables.values() for table in each[:-1]]
        parts = [
            as_text(table)
            for table in [*shown, *self.overall_tables(), self.tuning_table]
            if table.rows
        ]
        answers = [f"{pair}: {v.headline}" for pair, each in self.verdicts.items() for v in each]
        parts += ["\n".join(self._all_remarks()), "\n".join(answers)]
        parts += [
            self._answer() * (len(self.rows) > 1),
            self._tuning_answer(),
            live_text(self.live),
        ]
        return "\n\n".join(filter(None, parts))

    def markdown(self) -> str:
        """``summary.md``."""
        lines = [str(verdict) for verdict in self.conclusions if len(self.rows) > 1]
        lines += [f"{pair}: {verdict}" for pair, each in self.verdicts.items() for verdict in each]
        lines += [*map(str, self.tuning_verdicts), *self._all_remarks(), *self.bounds.notes()]
        listed = "\n".join(f"- {markdown_text(line)}" for line in lines)
        return (
            "\n\n".join(["# Summary", listed, *map(as_markdown, self._all_tables()), NOTES]) + "\n"
        )

    def latex(self) -> str:
        """``summary.tex``."""
        header = r"% Needs \usepackage{booktabs}."
        return "\n\n".join([header, *map(as_latex, self._all_tables())]) + "\n"

    def _answer(self) -> str:
        lines = [f"{verdict.headline}\n  {verdict.reasons[0]}" for verdict in self.conclusions]
        return "\n".join(lines or (v.headline for each in self.verdicts.values() for v in each))

    def _tuning_answer(self) -> str:
        return "\n".join(f"{each.headline}\n  {each.reasons[0]}" for each in self.tuning_verdicts)

    def _all_remarks(self) -> list[str]:
        return [line for lines in self.pair_remarks.values() for line in lines] + self.run_remarks()

    def _all_tables(self) -> list[Table]:
        every = [table for each in self.pair_tables.values() for table in each]
        return [
            table
            for table in [*every, *self.overall_tables(), self.tuning_table, live_table(self.live)]
            if table.rows
        ]


def _remarks(data: PairData) -> list[str]:
    found, lines = data.results, []
    failures = zip(
        found.failures["model"].to_pylist(), found.failures["error"].to_pylist(), strict=True
    )
    reasons: dict[str, Counter[str]] = defaultdict(Counter)
    for model, reason in failures:
        if model != REGPRED1:  # it fails only together with RegPred
            reasons[model][reason] += 1
    for model, counts in reasons.items():
        lines += [
            f"{found.pair}: {model} failed on {count(n, 'window')}. {printable(reason)}"
            for reason, n in counts.most_common(3)
        ]
    for model, track in found.tracks.items():
        what = "is layer 1 alone" if model == REGPRED else "is in doubt"
        lines += [
            f"{found.pair}: {model} {what} on {count(n, 'window')}, where {reason}."
            for reason, n in Counter(track.rows["fallback"].drop_null().to_pylist()).items()
        ]
    return lines
