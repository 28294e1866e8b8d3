"""The live record: each issued forecast, scored on the values that came after it."""

import io
import json
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...data.calendar import usual_spacing
from ...data.history import History
from ...distribution import Distribution
from ...model.types import Array
from ...run_folder.issued import AREA, IssuedFiles
from ...run_folder.store import Store
from ...scoring.coverage import running_breaches_p
from ...scoring.score import starting_points
from ...scoring.scores import HISTORY_DAYS, KEPT_PROBABILITIES
from ...support.stamps import in_zone
from .comparison import ratio
from .exports import forecast_columns, forecasts_schema
from .exports import in_zone as schema_in_zone
from .leaderboard import Leaderboard

Row = dict[str, Any]
#: A user's score of a series' forecast from a cutoff, given the values at the forecast's steps.
UsersScore = Callable[[str, np.datetime64, Array, Distribution], Array]

#: The scores so far, so that a morning reads only the forecasts that have newly known steps.
_SCORES = f"{AREA}/.scores"
_ABOUT = ["file", "unique_id", "model", "beside", "version", "backdated", "last", "digest"]
_TIMES = ["cutoff", "next", "until"]
#: `outside` has a character for each step up to the time `until`: 0 inside the 95% band, 1 outside
#: it, 2 outside the 99% band, and a dot for a holiday. `check` sums up the values that it rests on.
_COLUMNS = [*_ABOUT, *_TIMES, "check", "loss", "outside", "is_settled"]
COLUMNS = ["model", "unique_id", "forecasts", "first", "last", "scored_days", "figure"]
COLUMNS += ["coverage_95", "coverage_99", "breaches_p", "backtest_figure", "backtest_coverage_95"]
COLUMNS += ["version", "is_current", "baseline", "withdrawn", "withdrawn_by_hand"]
#: The bands are called too narrow below this p-value, which allows for a look at every step.
ALARM = 0.01


class _Actuals:
    """A series' history, for looking up what forecasts were about."""

    def __init__(self, name: str, series: pd.Series) -> None:
        self.history = History.of(name, series)
        self.days = self.history.days.astype("datetime64[ms]")
        spacing = usual_spacing(series.index)
        #: A holiday can move a week's or a month's date by a few days.
        self.reach = np.timedelta64(int(spacing // 3), "D")
        hashes = pd.util.hash_pandas_object(series).to_numpy() >> np.uint64(32)
        self._sums = np.append(0, hashes.astype(int).cumsum())
        moves = series.diff().abs()
        self.usual_move = moves.where(moves > 0).rolling(250, min_periods=1).median().to_numpy()

    def on(self, days: Any) -> Array:
        """Return the value at each time, or NaN if there is none."""
        rows = self.days.searchsorted(days - self.reach).clip(max=len(self.days) - 1)
        return np.where(abs(self.days[rows] - days) <= self.reach, self.history.rates[rows], np.nan)

    def check(self, first: Any, last: Any) -> Any:
        """Return a number that changes if any value between two times does."""
        end = self.days.searchsorted(last + self.reach, "right")
        return self._sums[end] - self._sums[self.days.searchsorted(first)]


class LiveRecord:
    """Every forecast that was issued from a run, scored on the run's histories.

    A user's score runs only if its `scorer` is given, as a morning does. Its losses are kept.
    """

    def __init__(self, store: Store, scorer: UsersScore | None = None) -> None:
        self._store, self._files, self._scorer = store, IssuedFiles(store.folder), scorer

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each forecast, with whether it is ``corrected`` and ``withdrawn``."""
        found, run = self._scores.copy(), self._store.run
        by_hand = {each for withdrawal in run.withdrawals for each in withdrawal.forecasts}
        found["by_hand"] = np.array(
            [*map(by_hand.__contains__, zip(found["file"], found["unique_id"], strict=True))], bool
        )
        found = found.assign(origin=0, corrected=False, withdrawn=found["by_hand"])
        for actuals, rows in self._by_series(found):
            cutoffs = rows["cutoff"].to_numpy()
            origins = actuals.days.searchsorted(cutoffs).clip(max=len(actuals.days) - 1)
            change = np.nan_to_num(actuals.on(cutoffs) - rows["last"].to_numpy(), nan=np.inf)
            change = np.where(rows["last"].isna(), 0, abs(change))
            found.loc[rows.index, "origin"] = origins
            found.loc[rows.index, "corrected"] = change > 0
            # Providers revise the last digit as a matter of course, and that spoils no forecast.
            found.loc[rows.index, "withdrawn"] |= change > actuals.usual_move[origins]
        return found

    def save(self) -> None:
        """Keep the scores for the next morning."""
        if len(self._scores):
            self._store.folder.write(_SCORES, self._scores.to_parquet(index=False))

    def frame(self, models: Sequence[str]) -> pd.DataFrame:
        """Return the forecasts in the columns of a backtest's. A dropped model's come last."""
        names = list(dict.fromkeys([*models, *self.forecasts["model"]]))
        columns, zone = forecast_columns(names), self._store.run.settings.windows.timezone
        marks = [
            name for name in ("withdrawn", "corrected", "backdated") if self.forecasts[name].any()
        ]
        about = {(x["file"], x["unique_id"]): x for x in self.forecasts.to_dict("records")}
        rows = ((file, row) for file in self._files.names() for row in self._files.rows(file))
        windows: dict[tuple[Any, ...], Row] = {}
        known_ahead: Row = {}
        issued_before = Counter[tuple[Any, ...]]()
        for file, row in sorted(rows, key=lambda each: each[1]["issued"]):
            pair, days = row["unique_id"], row["ds"]
            marked = {name: about[file, pair][name] for name in marks}
            # A second forecast by one model from one cutoff gets rows of its own.
            key = (pair, row["cutoff"], *marked.values())
            issued_before[*key, row["beside"], row["model"]] += 1
            turn = issued_before[*key, row["beside"], row["model"]]
            actuals = self._actuals.get(pair)
            window = {
                "unique_id": pair,
                "ds": in_zone(days, zone),
                "y": actuals.on(days) if actuals else np.nan,
            }
            window["cutoff"] = in_zone([row["cutoff"]], zone)[0]
            window = windows.setdefault((*key, turn), window | marked)
            for column, values in json.loads(row["future"] or "{}").items():
                known_ahead[column] = window.setdefault(column, values)
            for column, (model, array) in columns.items():
                if model == row["model"]:
                    window.setdefault(column, row[array])
        empty: pd.DataFrame = (
            schema_in_zone(forecasts_schema(names), zone).empty_table().to_pandas()
        )
        if not windows:
            return empty
        found = pd.concat(
            [pd.DataFrame(windows[key]) for key in sorted(windows)], ignore_index=True
        )
        return found.reindex(columns=[*empty.columns, *known_ahead, *marks]).astype(empty.dtypes)

    def summary(self, board: Leaderboard, backtest: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each version and series. The current one has its backtest beside it."""
        coverage = {
            (x["model"], x["unique_id"]): x["coverage_95_mean"] for x in backtest.to_dict("records")
        }
        current, baseline = self._store.versions(), board.view.baseline
        every = self.forecasts[~self.forecasts["backdated"]]
        former = {*self._store.run.former_tries} - current
        is_replaced = every["version"].isin([x for name, x in former if name == baseline])
        theirs = every[(every["model"] == baseline) & ~is_replaced].set_index(
            ["file", "unique_id"]
        )["loss"]
        own = every[every["model"] == every["beside"]].join(
            theirs.rename("theirs"), on=["file", "unique_id"]
        )
        rows = []
        for (model, pair, version), group in own.groupby(["model", "unique_id", "version"]):
            row: Row = {"model": model, "unique_id": pair, "version": version, "baseline": baseline}
            row |= {
                "withdrawn": group["withdrawn"].sum(),
                "withdrawn_by_hand": group["by_hand"].sum(),
            }
            row |= {"first": group["cutoff"].min(), "last": group["cutoff"].max()}
            row |= _figures(group[~group["withdrawn"]].sort_values("cutoff"), board.terms.is_signed)
            row["is_current"] = (model, version) in current
            if row["is_current"]:
                row["backtest_figure"] = (
                    board.by_series.get(str(pair), {}).get(str(model), {}).get("figure")
                )
                row["backtest_coverage_95"] = coverage.get((model, pair))
            rows.append(row)
        found = pd.DataFrame(rows, columns=COLUMNS).astype(
            {"backtest_figure": float, "backtest_coverage_95": float}
        )
        zone = self._store.run.settings.windows.timezone
        found = found.assign(
            **{
                name: in_zone(found[name].to_numpy("datetime64[ms]"), zone)
                for name in ("first", "last")
            }
        )
        return found.sort_values(["model", "unique_id", "first"], ignore_index=True)

    def has_scored_from(self, day: str | None) -> bool:
        """Say whether any forecast has been scored on this day or a later one."""
        scored = self._scores[self._scores["outside"] != ""]
        return day is not None and bool((scored["until"] >= np.datetime64(day)).any())

    @cached_property
    def _actuals(self) -> dict[str, _Actuals]:
        histories = ((pair, self._store.rates(pair)) for pair in self._store.run.data)
        return {pair: _Actuals(pair, series) for pair, series in histories if series is not None}

    def _by_series(self, scores: pd.DataFrame) -> Iterator[tuple[_Actuals, pd.DataFrame]]:
        for pair, rows in scores.groupby("unique_id"):
            if actuals := self._actuals.get(str(pair)):
                yield actuals, rows

    @cached_property
    def _scores(self) -> pd.DataFrame:
        """The kept scores, brought up to date from the files that are new or have new steps."""
        names, kept = self._files.names(), _as_frame([])
        with suppress(pa.ArrowException, OSError, KeyError):  # they can be worked out again
            kept = pd.read_parquet(io.BytesIO(self._store.folder.read(_SCORES) or b""))[_COLUMNS]
        kept = kept[kept["file"].isin(names)]
        due, revised = set(names) - set(kept["file"]), set()
        for actuals, rows in self._by_series(kept):
            is_revised = rows["check"] != actuals.check(
                rows["cutoff"].to_numpy(), rows["until"].to_numpy()
            )
            has_more = rows["next"] <= actuals.days[-1] + actuals.reach
            lacks_loss = rows["is_settled"] & rows["loss"].isna() & bool(self._scorer)
            due.update(rows.loc[is_revised | (has_more & ~rows["is_settled"]) | lacks_loss, "file"])
            revised.update(rows.index[is_revised | lacks_loss])
        is_due = kept["file"].isin(due)
        sound = kept[is_due & ~kept.index.isin(revised)].to_dict("records")
        so_far = {(x["file"], x["unique_id"], x["model"]): x for x in sound}
        scored = [
            self._scored(file, row, so_far.get((file, row["unique_id"], row["model"]), {}))
            for file in sorted(due)
            for row in self._files.rows(file)
        ]
        return pd.concat([kept[~is_due], _as_frame(scored)], ignore_index=True)

    def _scored(self, file: str, row: Row, so_far: Mapping[Any, Any]) -> Row:
        """Carry a forecast's scores on, over the steps that have become known."""
        days, outside, loss = row["ds"], so_far.get("outside", ""), so_far.get("loss", 0.0)
        actuals, score = self._actuals.get(row["unique_id"]), self._store.run.score
        known = int(days.searchsorted(actuals.days[-1] + actuals.reach, "right")) if actuals else 0
        if actuals and known > len(outside):
            steps = slice(len(outside), known)
            y = actuals.on(days[steps])
            beyond = sum(
                (y < row[f"lo-{x}"][steps]) | (y > row[f"hi-{x}"][steps]) for x in (95, 99)
            )
            outside += "".join(np.where(np.isnan(y), ".", np.asarray(beyond).astype(str)))
            history = actuals.history.until(row["cutoff"])
            if not score.is_users:
                start = starting_points(history.rates[-HISTORY_DAYS:]) if score.is_signed else 0.0
                loss += score.losses(y, _forecast(row, steps), start)[~np.isnan(y)].sum()
        if score.is_users and outside != so_far.get("outside"):
            loss = self._users_loss(row, actuals) if actuals and known == len(days) else np.nan
        until = days[known - 1] if known else row["cutoff"]
        version = row["version"] or f"unrecorded {row['key'] or ''}"[:16].strip()
        found = {"file": file, "version": version, "digest": zlib.crc32(row["quantiles"])}
        found |= {
            "next": days[min(known, len(days) - 1)],
            "until": until,
            "is_settled": known == len(days),
        }
        found["check"] = actuals.check(row["cutoff"], until) if actuals else 0
        return (
            {name: row.get(name) for name in _COLUMNS} | found | {"loss": loss, "outside": outside}
        )

    def _users_loss(self, row: Row, actuals: _Actuals) -> float:
        """Score a forecast whose steps are all known. A holiday gets the value before it."""
        if self._scorer is None:
            return np.nan
        y = pd.Series(actuals.on(np.append(row["cutoff"], row["ds"])))
        filled, is_known = y.ffill().bfill().to_numpy()[1:], y.notna().to_numpy()[1:]
        losses = self._scorer(row["unique_id"], row["cutoff"], filled, _forecast(row, slice(None)))
        return float(np.broadcast_to(losses, len(filled))[is_known].sum())


def _forecast(row: Row, steps: slice) -> Distribution:
    kept = row["quantiles"].reshape(len(KEPT_PROBABILITIES), -1)[:, steps]
    return Distribution(
        row["mean"][steps], Distribution.from_quantiles(KEPT_PROBABILITIES, kept).quantiles
    )


def _as_frame(rows: list[Row]) -> pd.DataFrame:
    kinds = dict.fromkeys(_COLUMNS, "str") | dict.fromkeys(_TIMES, "datetime64[ms]")
    kinds |= {"backdated": "bool", "is_settled": "bool", "last": "float", "loss": "float"}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(
        kinds | {"check": "int64", "digest": "int64"}
    )


def _figures(standing: pd.DataFrame, is_signed: bool) -> Row:
    """Sum up one version's forecasts of one series, which are in the order of their cutoffs."""
    counts = Counter("".join(standing["outside"]).replace(".", ""))
    row: Row = {"forecasts": len(standing), "scored_days": (days := counts.total())}
    if not days:
        return row
    row |= {"coverage_95": counts["0"] / days, "coverage_99": 1 - counts["2"] / days}
    if len(both := standing.dropna(subset=["loss", "theirs"])):
        ours, theirs = both["loss"].sum(), both["theirs"].sum()
        steps = both["outside"].str.count(r"\d").sum()
        row["figure"] = (ours - theirs) / max(steps, 1) if is_signed else float(ratio(ours, theirs))
    width = standing["outside"].str.len().max()
    marks = np.array(standing["outside"], f"U{width}").view("U1").reshape(-1, width)
    breaches = np.where(np.isin(marks, ("", ".")), np.nan, marks != "0")
    return row | {"breaches_p": running_breaches_p(standing["origin"].to_numpy(), breaches, 95)}
