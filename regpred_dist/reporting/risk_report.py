"""A book's risk as text, as a page and as a workbook."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from ..model.types import Array
from ..run_folder.outputs import check_replaceable, write_outputs
from ..storage.folder import output_folder
from ..storage.locations import Location
from ..support.text import printable, spreadsheet_text
from .charts.risk_page import RiskPage
from .text.formats import as_csv
from .text.risk import RiskText

#: The tables' files, without their ending, and their sheets in the workbook.
_TABLES = {
    "risk": "Risk",
    "budget": "Budget",
    "exposures": "Exposures",
    "contributions": "Contributions",
    "hedges": "Hedges",
    "best_hedges": "Best hedges",
    "stress": "Stress",
    "replays": "Replays",
}
#: The number formats of the columns that do not hold money.
_FORMATS = {
    **dict.fromkeys(("level", "share", "target"), '0"%"'),
    **dict.fromkeys(("replays", "breaches"), "0"),
    **dict.fromkeys(("breaches_p", "shortfall_p", "shortfall_ratio"), "0.000"),
    **dict.fromkeys(("rate", "budget_rate"), "0.000000##"),
    **dict.fromkeys(("chance_of_missing", "ratio"), "0.0%"),
    **dict.fromkeys(("date", "cutoff", "start", "end"), "yyyy-mm-dd"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """What `cash_flow_risk` found. Losses are positive, in the home currency, against `value`.

    Printing it gives the terminal's text, which a notebook shows too.

    Attributes:
        home: The home currency.
        value: The worth of all flows at the last rates.
        summary: By ``level``: ``at_risk`` and ``shortfall``, their Monte Carlo errors, and the
            ``breaches`` of that limit in the ``replays``. ``breaches_p`` is the chance of as many.
            ``shortfall_ratio`` is the breaches' mean loss over their expected shortfall, and
            ``shortfall_p`` the chance of one as high. ``at_risk_before_hedges`` and
            ``shortfall_before_hedges`` are of the exposures alone.
        exposures: By ``currency``: the net ``amount``, the last ``rate`` with its ``date``, and
            their ``value``; and the ``receipts`` and ``payments``.
        contributions: ``by`` currency and by month, each ``name``'s part of those two figures.
            An index stands among the currencies.
        hedges: The two figures that are left once a ``share`` of what is ``hedged`` is fixed,
            the risk that this has ``removed``, and its ``cost`` at the forward rates. Those two
            figures include a cost that is known. An unknown ``cost`` is NaN.
            ``remaining`` is the cash flow at risk without it.
        replays: By past ``cutoff``: the limits of the same schedule, and its real ``loss``.
        losses: The loss on each simulated path.
        model: The forecaster's name.
        notices: What the reader should know.
        reading: How the file was read, in sentences.
        stress: The worst separate past episodes: their ``start``, ``end`` and ``loss``.
        budget: If one was given, the ``chance_of_missing`` it: for all flows, then by ``currency``.
        best_hedges: For each ``target``, in percent of today's 95% expected shortfall, the cheapest
            ``ratio`` of each ``factor`` to hedge. The target 0 is the least risk that can be had.
            ``cost``, ``at_risk`` and ``shortfall`` are of a target's ratios together, and the last
            two are measured on fresh scenarios.
        date: The day of the last rate.

    Examples:
        >>> from regpred_dist import cash_flow_risk
        >>> flows = pd.DataFrame({"date": ["2027-03-31"], "currency": "USD", "amount": 1e6})
        >>> risk = cash_flow_risk(flows, home="EUR", model="ewma", replays=0)
        >>> risk.summary["level"].tolist()
        [90, 95, 99]
    """

    home: str
    value: float
    summary: pd.DataFrame
    exposures: pd.DataFrame
    contributions: pd.DataFrame
    hedges: pd.DataFrame
    replays: pd.DataFrame
    losses: Array
    model: str
    notices: list[str] = field(default_factory=list)
    reading: list[str] = field(default_factory=list)
    stress: pd.DataFrame = field(default_factory=pd.DataFrame)
    budget: pd.DataFrame | None = None
    best_hedges: pd.DataFrame = field(default_factory=pd.DataFrame)
    date: pd.Timestamp | None = None

    @staticmethod
    def check_folder(out: Location, *, has_budget: bool = False) -> None:
        """Refuse a place that `write` could not use, before any time is spent.

        Args:
            out: A folder or a URI.
            has_budget: Whether ``budget.csv`` will be among the files.
        """
        names = [f"{name}.csv" for name in _TABLES if has_budget or name != "budget"]
        check_replaceable(output_folder(out), [*names, "risk.html", "risk.xlsx"])

    def write(self, out: Location) -> str:
        """Write ``risk.csv``, the other tables, ``risk.xlsx`` and ``risk.html``.

        Args:
            out: A folder or a URI.

        Returns:
            The page's address.
        """
        folder = output_folder(out)
        tables = {name: getattr(self, "summary" if name == "risk" else name) for name in _TABLES}
        tables = {name: frame for name, frame in tables.items() if frame is not None}
        files: dict[str, bytes | str] = {
            f"{name}.csv": as_csv(frame.map(lambda x: spreadsheet_text(x) if type(x) is str else x))
            for name, frame in tables.items()
        }
        files |= {"risk.html": RiskPage(self).page(), "risk.xlsx": self._workbook(tables)}
        write_outputs(folder, files, outdated="budget.csv")
        return folder.shown("risk.html")

    def _workbook(self, tables: Mapping[str, pd.DataFrame]) -> bytes:
        """Make a workbook with a sheet of sentences, and a sheet for each table."""
        from openpyxl import Workbook
        from openpyxl.styles import Alignment, Font

        text, book = RiskText(self), Workbook()
        sentences = [text.headline(), text.against_budget(), text.verdict(), text.trust()]
        sentences = [*filter(None, sentences), *self.notices, *self.reading]
        lines = [line for each in sentences for line in textwrap.wrap(each, 110)]
        sheets = {"Summary": pd.DataFrame({text.dated(): lines})}
        sheets |= {_TABLES[name]: frame for name, frame in tables.items()}
        money = "#,##0" + ".".ljust(text.decimals + 1, "0") * (text.decimals > 0)
        book.remove(book.worksheets[0])
        for title, frame in sheets.items():
            sheet = book.create_sheet(title)
            sheet.freeze_panes, sheet.page_setup.orientation = "A2", "landscape"
            sheet.sheet_properties.pageSetUpPr.fitToPage = True
            sheet.page_setup.fitToHeight = 0
            for column, (name, values) in enumerate(frame.items(), 1):
                side = "left" if values.dtype == object else "right"
                for row, value in enumerate([name, *values], 1):
                    cell = sheet.cell(row, column)
                    cell.alignment = Alignment(side, indent=1)
                    if isinstance(value, str):
                        cell.value = printable(value)
                        cell.data_type = "s"  # also if it begins like a formula
                    elif pd.notna(value):
                        cell.value, cell.number_format = value, _FORMATS.get(str(name), money)
                header = sheet.cell(1, column)
                header.font = Font(name="Calibri", size=11, bold=True)
                width = 120 if title == "Summary" else max(len(str(name)) + 5, 18)
                sheet.column_dimensions[header.column_letter].width = width
        book.save(content := io.BytesIO())
        return content.getvalue()

    def __repr__(self) -> str:
        return RiskText(self).text()
