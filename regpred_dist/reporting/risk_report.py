"""Currency risk as text and as a page."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from ..model.types import Array
from ..storage.folder import check_replaceable, output_folder, write_outputs
from ..storage.locations import Location
from .charts.risk_page import RiskPage
from .text.formats import as_csv
from .text.risk import RiskText

_TABLES = ("risk", "exposures", "contributions", "hedges", "replays", "stress", "budget")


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
            ``shortfall_p`` the chance of one as high.
        exposures: By ``currency``: the net ``amount``, the last ``rate`` with its ``date``, and
            their ``value``; and the ``receipts`` and ``payments``.
        contributions: ``by`` currency and by month, each ``name``'s part of those two figures.
        hedges: The two figures that are left once a ``share`` of what is ``hedged`` is fixed,
            the risk that this has ``removed``, and its ``cost`` at the forward rates. Those two
            figures include the cost, and ``remaining`` is the cash flow at risk without it.
        replays: By past ``cutoff``: the limits of the same schedule, and its real ``loss``.
        losses: The loss on each simulated path.
        model: The forecaster's name.
        notices: What the reader should know.
        reading: How the file was read, in sentences.
        stress: The worst separate past episodes: their ``start``, ``end`` and ``loss``.
        budget: If one was given, the ``chance_of_missing`` it: for all flows, then by ``currency``.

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

    @staticmethod
    def check_folder(out: Location, *, has_budget: bool = False) -> None:
        """Refuse a place that `write` could not use, before any time is spent.

        Args:
            out: A folder or a URI.
            has_budget: Whether ``budget.csv`` will be among the files.
        """
        names = [f"{name}.csv" for name in _TABLES if has_budget or name != "budget"]
        check_replaceable(output_folder(out), [*names, "risk.html"])

    def write(self, out: Location) -> str:
        """Write ``risk.csv``, the other tables and ``risk.html``.

        Args:
            out: A folder or a URI.

        Returns:
            The page's address.
        """
        folder = output_folder(out)
        tables = {name: getattr(self, "summary" if name == "risk" else name) for name in _TABLES}
        files = {f"{name}.csv": as_csv(x) for name, x in tables.items() if x is not None}
        write_outputs(folder, files | {"risk.html": RiskPage(self).page()})
        return folder.shown("risk.html")

    def __repr__(self) -> str:
        return RiskText(self).text()
