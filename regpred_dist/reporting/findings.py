"""What a run found, worked out once for every format that shows it."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ..settings.names import REGPRED, REGPRED1
from ..settings.schema import Windows
from ..text import count, printable
from . import comparison, tables
from .formats import as_latex, as_markdown, as_text, markdown_text
from .tables import NOTES, Table
from .verdict import Verdict, overall_verdict, verdicts


@dataclass(frozen=True, eq=False)
class Findings:
    """The comparisons as frames, tables and words."""

    results: comparison.Results
    windows: Windows

    @cached_property
    def summary(self) -> pd.DataFrame:
        return comparison.summary(self.results, self.windows)

    @cached_property
    def horizons(self) -> pd.DataFrame:
        return comparison.horizons(self.results, self.windows)

    @cached_property
    def overall(self) -> pd.DataFrame:
        return comparison.overall(self.results, self.windows)

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return verdicts(self.summary)

    @cached_property
    def overall_verdict(self) -> str:
        return overall_verdict(self.overall)

    def tables(self, *, by_horizon: bool = True) -> list[Table]:
        """Each pair's, then one for all pairs if there are several."""
        made = []
        for pair, rows in self.summary.groupby("unique_id", sort=False):
            made += [tables.metric_table(str(pair), rows), tables.ratio_table(str(pair), rows)]
            if by_horizon:
                days = self.horizons[self.horizons["unique_id"] == pair]
                made.append(tables.horizon_table(str(pair), days))
        if self.summary["unique_id"].nunique() > 1:
            made.append(tables.overall_table(self.overall))
        return [table for table in made if table.rows]

    def remarks(self) -> list[str]:
        """Failures and fallbacks, counted by their reason."""
        lines = []
        for pair, found in self.results.items():
            for model, reasons in found.failures.items():
                if model != REGPRED1:  # it fails only together with RegPred
                    lines += [
                        f"{pair}: {model} failed on {count(n, 'window')}. {printable(reason)}"
                        for reason, n in Counter(reasons.values()).most_common(3)
                    ]
            details = found.tracks[REGPRED].details if REGPRED in found.tracks else []
            lines += [
                f"{pair}: RegPred is layer 1 alone on {count(n, 'window')}, where {reason}."
                for reason, n in Counter(each.get("fallback") for each in details).items()
                if reason
            ]
        return lines

    def text(self) -> str:
        """For a terminal, with the answer last."""
        answers = "\n".join(f"{v.pair}: {v.headline}" for v in self.verdicts)
        parts = [*map(as_text, self.tables(by_horizon=False)), "\n".join(self.remarks()), answers]
        return "\n\n".join(filter(None, [*parts, self.overall_verdict]))

    def markdown(self) -> str:
        """``summary.md``."""
        answers = [" ".join([f"{v.pair}: {v.headline}", *v.reasons]) for v in self.verdicts]
        answers += filter(None, [self.overall_verdict])
        listed = "\n".join(f"- {markdown_text(line)}" for line in answers + self.remarks())
        return "\n\n".join(["# Summary", listed, *map(as_markdown, self.tables()), NOTES]) + "\n"

    def latex(self) -> str:
        """``summary.tex``."""
        return (
            "\n\n".join([r"% Needs \usepackage{booktabs}.", *map(as_latex, self.tables())]) + "\n"
        )
