"""``risk.html``: one file with its charts, which needs no network and no script."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from ..text.risk import LEVEL, RiskText, hedge_label
from .page import render

_BINS = 60
_TICKS = 5


class RiskPage(RiskText):
    """Lays out the charts of risk.html."""

    def page(self) -> str:
        parts = {by: self.parts(by)["at_risk"] for by in ("currency", "month")}
        hedged = self.hedged()
        labels = map(hedge_label, hedged.to_dict("records"))
        left = pd.Series([self.main["at_risk"], *hedged["remaining"]], ["Nothing", *labels])
        return render(
            "risk.html",
            show=self,
            risk=self.risk,
            level=LEVEL,
            histogram=self._histogram(),
            bars={name: self._bars(values) for name, values in (parts | {"hedge": left}).items()},
            replays=self._replay_points(),
        )

    def _bars(self, values: pd.Series) -> list[dict[str, Any]]:
        """Lay out a bar for each value, in percent of the chart's width."""
        low, high = min([0, *values]), max([0, *values])
        scale = 100 / (high - low or 1)
        return [
            {
                "name": name,
                "text": self.money(x),
                "left": (min(x, 0) - low) * scale,
                "width": abs(x) * scale,
                "negative": x < 0,
            }
            for name, x in values.items()
        ]

    def _histogram(self) -> dict[str, Any] | None:
        """Lay out a histogram of the change in value, which has the losses on its left."""
        changes = -self.risk.losses
        low, high = np.quantile(changes, [0.002, 0.998])
        if low == high:
            return None
        counts, edges = np.histogram(changes, _BINS, (low, high))
        ticks = _ticks(low, high)

        def place(x: float) -> float:
            return float(100 * (x - low) / (high - low))

        return {
            "bins": list(
                zip(100 * counts / counts.max(), edges[1:] <= -self.main["at_risk"], strict=True)
            ),
            "ticks": [(place(tick), self.money(tick)) for tick in ticks if 5 < place(tick) < 95],
            "limits": [
                (place(-row["at_risk"]), row["level"])
                for row in self.risk.summary.to_dict("records")
            ],
        }

    def _replay_points(self) -> dict[str, Any] | None:
        """Lay out the replays' losses and limits, in percent of the chart from its top left."""
        replays = self.risk.replays.sort_values("cutoff")
        curves = replays[["loss", f"at_risk_{LEVEL}", "at_risk_99"]].to_numpy(float)
        if len(replays) < 2 or not np.ptp(curves):
            return None
        high, low = max(curves.max(), 0), min(curves.min(), 0)
        ys = 3 + 94 * (high - curves) / (high - low)
        days = replays["cutoff"].to_numpy("datetime64[D]").astype(float)
        xs = 1 + 98 * (days - days[0]) / np.ptp(days)
        shown = np.unique(np.linspace(0, len(xs) - 1, 9)[1::2].round().astype(int))
        titles = [
            f"{day:%Y-%m-%d}: {self.money(loss)}"
            for day, loss in zip(replays["cutoff"], curves[:, 0], strict=True)
        ]
        return {
            "dots": list(zip(xs, ys[:, 0], curves[:, 0] > curves[:, 1], titles, strict=True)),
            "lines": [
                " ".join(f"{x:.2f},{y:.2f}" for x, y in zip(xs, own, strict=True))
                for own in ys.T[1:]
            ],
            "zero": 3 + 94 * high / (high - low),
            "levels": [
                (3 + 94 * (high - y) / (high - low), self.money(y)) for y in _ticks(low, high)
            ],
            "dates": [(xs[at], f"{replays['cutoff'].iloc[at]:%Y-%m}") for at in shown],
        }


def _ticks(low: float, high: float) -> np.ndarray:
    """Choose a few round numbers between `low` and `high`."""
    step = 10.0 ** math.floor(math.log10((high - low) / 2))
    step *= next(each for each in (1, 2, 5, 10) if (high - low) / (each * step) <= _TICKS)
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
