"""What a run found, gathered pair by pair, once for every format that shows it."""

import json
from collections import Counter, defaultdict
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import InputError
from ..forecasters.registry import current_revision
from ..model.types import Array
from ..settings.names import ENSEMBLE, RANDOM_WALK, REGPRED, REGPRED1
from ..support.text import count, listed, printable, without_folders
from .analysis import comparison
from .analysis.binding import BindingBounds
from .analysis.comparison import Row
from .analysis.importance import Importance
from .analysis.joint import JointScores
from .analysis.leaderboard import Leaderboard
from .analysis.losses import USUAL_TAIL, View, WindowLosses
from .analysis.reader import PairData, RunReader
from .analysis.searches import Stage
from .analysis.tuning import TuningGains
from .analysis.verdict import Verdict, series_verdicts
from .text import tables
from .text.formats import as_latex, as_markdown, as_text, markdown_text
from .text.leaderboard import (
    answer,
    board_notes,
    holdout_note,
    leaderboard_table,
    leaderboard_text,
    tested_days,
    view_note,
)
from .text.live import live_table, live_text, live_warnings
from .text.tables import NOTES, Table
from .text.tuning import tuning_table, tuning_verdict

_REMARKS_SHOWN, _MODELS_SHOWN, _VERDICTS_SHOWN = 5, 5, 2


class Findings:
    """A run's comparisons as frames, tables and sentences. Add every series before reading any."""

    def __init__(self, reader: RunReader, view: View) -> None:
        manifest, self._live, self._view = reader.manifest, reader.live, view
        self._manifest, self._windows = manifest, manifest.settings.windows
        self._reader, self._losses = reader, WindowLosses(manifest, View())
        #: The quantile whose tests the report shows comes first.
        own = manifest.score.level if manifest.score.tail else USUAL_TAIL
        self._levels = list(dict.fromkeys([own, USUAL_TAIL, 0.025, 1 - USUAL_TAIL]))
        self._var: dict[str, list[Row]] = {}
        #: By model: how many candidates failed, and in how many searches.
        self._failed: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2, int))
        self._summary: dict[str, list[Row]] = {}
        self._horizons: dict[str, list[Row]] = {}
        self._joint = JointScores(manifest, reader.history)
        self.bounds = BindingBounds()
        self._gains, self.importance = TuningGains(manifest), Importance()
        self._versions: dict[str, set[str]] = defaultdict(set)
        self._notices: dict[str, str] = {}
        #: By model, over the pairs where it lacks some: the windows that it has, and all of them.
        self._lacking: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2, int))
        self._lacking_on: dict[str, list[str]] = defaultdict(list)
        #: Failures and fallbacks, counted by their reason.
        self.pair_remarks: dict[str, list[str]] = {}

    def add(self, data: PairData) -> dict[str, dict[str, Array]]:
        """Take in a pair. Returns its curves by day, which only the charts need in full."""
        found, days = data.results, comparison.days_shown(self._windows.test)
        by_day = comparison.curves_by_day(found)
        self._summary[found.pair] = list(
            comparison.summary_rows(found, self._windows, self._manifest.score)
        )
        self._horizons[found.pair] = [
            {"unique_id": found.pair, "model": model, "day": day}
            | {name: float(curve[day - 1]) for name, curve in curves.items()}
            for model, curves in by_day.items()
            for day in days
        ]
        self._var[found.pair] = [
            row
            for level in self._levels
            for row in comparison.var_rows(found, self._windows, level, self._windows.test)
        ]
        self._losses.add(found)
        self._joint.add(found)
        self._gains.add(found, data.stages + data.pool_stages)
        failed = Counter(found.failures["model"].to_pylist())
        for model in self._manifest.names():
            track = found.tracks.get(model)
            if (ran := len(track.cutoffs if track else ()) + failed[model]) < len(found.cutoffs):
                self._lacking[model] += (ran, len(found.cutoffs))
                self._lacking_on[model].append(found.pair)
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
            self._failed[stage.model][0] += np.isinf(stage.losses).sum()
        for model, notice in notices:
            self._failed[model][1] += 1
            self._notices.setdefault(model, printable(notice).partition("in a search. ")[2])

    def board_for(self, view: View) -> Leaderboard:
        """Rank the models. By default the baseline is the run's own, and the period is all."""
        manifest, board = self._manifest, self._reader.leaderboard(view, self._losses)
        if board.rows.empty and (view.since or view.until) and self._losses.by_model:
            whole = self._reader.leaderboard(View(RANDOM_WALK), self._losses).rows
            raise InputError(
                f"No window has all its test steps in that period. {tested_days(whole, manifest)} "
                "Choose a longer period within those days."
            )
        return board

    @cached_property
    def board(self) -> Leaderboard:
        return self.board_for(self._view)

    def leaders(self, most: int) -> list[str]:
        """Name the best few models, without the baseline."""
        return [name for name in self.board.rows["model"] if name != self.board.view.baseline][
            :most
        ]

    def importances(self) -> dict[str, list[tuple[int, dict[str, float]]]]:
        """Return which parameters mattered, for the best few of the models that were tuned."""
        shares = self.importance.shares()
        tuned = [name for name in self.board.rows["model"] if name in shares]
        return {name: shares[name] for name in tuned[:_MODELS_SHOWN]}

    @cached_property
    def summary(self) -> pd.DataFrame:
        rows = [row for each in self._summary.values() for row in each]
        frame = pd.DataFrame(rows, columns=comparison.SUMMARY_COLUMNS)
        if self._manifest.loss_column == "crps":
            return frame
        board = self.board_for(View(RANDOM_WALK))
        own = [board.by_series.get(row["unique_id"], {}).get(row["model"], {}) for row in rows]
        return frame.join(
            board.terms.named(pd.DataFrame(own, columns=["figure", "low", "high", "p"]))
        )

    @cached_property
    def var(self) -> pd.DataFrame:
        rows = [row for each in self._var.values() for row in each]
        return pd.DataFrame(rows, columns=comparison.VAR_COLUMNS)

    @cached_property
    def holdout(self) -> Leaderboard | None:
        """The leaderboard of the sealed days, if they have been opened."""
        sealed = self._reader.holdout()
        return sealed.leaderboard(View()) if sealed else None

    @cached_property
    def holdout_note(self) -> str:
        return holdout_note(self._manifest, self._live.has_scored_from(self._manifest.holdout))

    @cached_property
    def horizons(self) -> pd.DataFrame:
        rows = [row for each in self._horizons.values() for row in each]
        return pd.DataFrame(rows, columns=["unique_id", "model", "day", *comparison.BY_DAY])

    @cached_property
    def overall(self) -> pd.DataFrame:
        return comparison.overall_frame(self._losses, self._manifest.names())

    @cached_property
    def live(self) -> pd.DataFrame:
        board = self.board if self._view == View() else self.board_for(View())
        return self._live.summary(board, self.summary)

    @cached_property
    def live_frame(self) -> pd.DataFrame:
        """The live record as users get it."""
        name = f"{self._losses.score.name}_{self._losses.terms.kind}"
        return self.live.rename(columns={"figure": name, "backtest_figure": f"backtest_{name}"})

    @cached_property
    def live_table(self) -> Table:
        return live_table(self.live, self._losses.terms)

    @cached_property
    def tuning(self) -> pd.DataFrame:
        return self._losses.terms.named(self._tuning)

    @cached_property
    def _tuning(self) -> pd.DataFrame:
        return self._gains.frame(self._losses)

    @cached_property
    def tuning_verdicts(self) -> list[Verdict]:
        """What tuning bought each tuned model over all series, the best models first."""
        entries = {entry.names[0]: entry for entry in self._manifest.entries()}
        can_pool = self._manifest.settings.transform.standardise
        place = {name: at for at, name in enumerate(self.board.rows["model"])}
        rows = self._tuning.groupby("model", sort=False).tail(1).to_dict("records")
        return [
            tuning_verdict(row, entry, can_pool or entry.is_users, self._losses.terms)
            for row in sorted(rows, key=lambda row: place.get(row["model"], len(place)))
            if not np.isnan(row["figure"]) and (entry := entries[row["model"]])
        ]

    @cached_property
    def tuning_table(self) -> Table:
        return tuning_table(self._tuning.to_dict("records"), self._losses.terms)

    @cached_property
    def rows(self) -> dict[str, list[Row]]:
        """The summary by pair, with NaN for whatever is undefined."""
        blank = dict.fromkeys(comparison.SUMMARY_COLUMNS, np.nan)
        return {pair: [blank | row for row in rows] for pair, rows in self._summary.items()}

    @cached_property
    def verdicts(self) -> dict[str, dict[str, Verdict]]:
        """Each model's verdict on each series, by series and model."""
        return {pair: series_verdicts(self.board, pair, rows) for pair, rows in self.rows.items()}

    @cached_property
    def pair_tables(self) -> dict[str, list[Table]]:
        """Each series' tables. The table by days ahead comes last."""
        unit = self._windows.unit
        return {
            pair: [
                *(
                    make(pair, rows)
                    for make in (tables.metric_table, tables.ratio_table, tables.tail_table)
                ),
                tables.var_table(
                    pair, [x for x in self._var[pair] if x["level"] == self._levels[0]], unit
                ),
                tables.horizon_table(pair, self._horizons[pair], unit),
            ]
            for pair, rows in self.rows.items()
        }

    def overall_tables(self) -> list[Table]:
        """Return the table of all series together, if there are several."""
        overall = [tables.overall_table(self.overall.to_dict("records"))] * (len(self.rows) > 1)
        return overall + self.joint_tables()

    @cached_property
    def joint(self) -> pd.DataFrame:
        return self._joint.frame()

    def joint_tables(self) -> list[Table]:
        """Return the table of the joint scores, if the run has a joint model."""
        return [tables.joint_table(self.joint.to_dict("records"))] if len(self.joint) else []

    def versions(self) -> dict[str, list[str]]:
        """Return every version of each package that results were made with."""
        return {package: sorted(versions) for package, versions in self._versions.items()}

    def run_remarks(self) -> list[str]:
        """Return the remarks that are true of the whole run."""
        mixed = [
            f"{p} {' and '.join(each)}" for p, each in self.versions().items() if len(each) > 1
        ]
        warning = f"This run mixes results of several versions: {'; '.join(mixed)}."
        shrinking = [
            f"{model} has been run on only {has:,} of {count(every, 'window')} of "
            f"{listed(self._lacking_on[model], most=3)}. Models are compared on the windows that "
            "all have, so that changes the others' figures. Name it in a sweep, or drop it."
            for model, (has, every) in self._lacking.items()
            if model not in (REGPRED1, RANDOM_WALK, ENSEMBLE)
        ]
        failed = [
            f"{model}: {count(candidates, 'candidate')} failed, in {searches:,} "
            f"search{'es' if searches > 1 else ''}. {self._notices[model]}"
            for model, (candidates, searches) in self._failed.items()
            if model in self._notices
        ]
        revised = [
            f"{name} was revised after its backtest: {difference}. Run the sweep with --redo."
            for name, difference in self._manifest.revised.items()
        ]
        older = [
            x.names[0]
            for key, x in self._manifest.models.items()
            if x.revision != current_revision(key, x.is_users)
        ]
        if 0 < len(older) < len(self._manifest.models):
            revised.append(
                f"The figures of {listed(older)} are of an earlier release. Name such a model in a "
                "sweep, to compare it as it is today."
            )
        revised += [
            f"{name} was revised after the hold-out was opened. Run `regpred holdout` again."
            for name in self._reader.revised_since_holdout()
        ]
        baseline = self._manifest.models[self._manifest.baseline].names[0]
        if self.holdout and self.holdout.view.baseline != baseline:
            revised.append(
                f"The hold-out has no results of today's {baseline}, so its verdicts are not "
                "against the baseline. Run `regpred holdout` again."
            )
        ahead = sorted({name for entry in self._manifest.entries() for name in entry.known_ahead})
        declared = [
            f"Declared known in advance, so seen for the test days too: {', '.join(ahead)}."
        ]
        return [
            *revised,
            *declared * bool(ahead),
            *shrinking,
            *failed,
            *([warning] if mixed else []),
        ]

    def brief(self) -> str:
        """Write the result on one screen: the leaderboard first."""
        remarks = self._all_remarks()
        if (more := len(remarks) - _REMARKS_SHOWN) > 0:
            remarks[_REMARKS_SHOWN:] = [f"The report has {count(more, 'more such remark')}."]
        table = tables.series_table(self.board, leaders := self.leaders(_MODELS_SHOWN))
        parts = [leaderboard_text(self.board, self._manifest), self.holdout_text()]
        parts += [as_text(table) if len(self.rows) > 1 and leaders else ""]
        parts += map(as_text, self.joint_tables())
        parts += [self._tuning_answer(_VERDICTS_SHOWN), self.live_text(), "\n".join(remarks)]
        return "\n\n".join(filter(None, parts))

    def text(self) -> str:
        """Write the whole leaderboard and every table for a terminal."""
        shown = [table for each in self.pair_tables.values() for table in each[:-1]]
        shown += [*self.overall_tables(), self.tuning_table]
        parts = [
            leaderboard_text(self.board, self._manifest, whole=True),
            self.holdout_text(),
        ]
        parts += [as_text(table) for table in shown if table.rows]
        parts += [self._tuning_answer(None), self.live_text(), "\n".join(self._all_remarks())]
        return "\n\n".join(filter(None, parts))

    def markdown(self) -> str:
        """Write ``summary.md``."""
        board, run = self.board, self._manifest
        lines = [tested_days(board.rows, run), str(answer(board))] if len(board.rows) else []
        lines += [view_note(board, run), *board_notes(board), self.holdout_note]
        lines += live_warnings(self.live)
        lines += [*map(str, self.tuning_verdicts), *self._all_remarks(), *self.bounds.notes()]
        listed = "\n".join(f"- {markdown_text(without_folders(line))}" for line in lines if line)
        parts = ["# Summary", listed, *map(as_markdown, self._all_tables()), NOTES]
        return "\n\n".join(parts) + "\n"

    def latex(self) -> str:
        """Write ``summary.tex``."""
        header = r"% Needs \usepackage{booktabs}."
        return "\n\n".join([header, *map(as_latex, self._all_tables())]) + "\n"

    def holdout_text(self, *, whole: bool = False) -> str:
        """Say whether there is a hold-out, and what it has shown."""
        is_shown = self.holdout and len(self.holdout.rows) > 1
        board = leaderboard_text(self.holdout if is_shown else None, self._manifest, whole=whole)
        return "\n".join(filter(None, [self.holdout_note, board]))

    def live_text(self) -> str:
        """Write the live record beside the backtest."""
        return live_text(self.live, self._losses.terms)

    def _tuning_answer(self, most: int | None) -> str:
        verdicts = self.tuning_verdicts[:most]
        return "\n".join(f"{each.headline}\n  {each.reasons[0]}" for each in verdicts)

    def _all_remarks(self) -> list[str]:
        return [line for lines in self.pair_remarks.values() for line in lines] + self.run_remarks()

    def _all_tables(self) -> list[Table]:
        every = [leaderboard_table(self.board)]
        every += [table for each in self.pair_tables.values() for table in each]
        return [
            table
            for table in [*every, *self.overall_tables(), self.tuning_table, self.live_table]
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
