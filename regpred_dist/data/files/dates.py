"""Dates as people write them. The order of day and month is decided for a whole column."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from babel import Locale

from ...errors import InputError
from ..clock import Times
from ..options import DateOrder

_LANGUAGES = "en de fr es it pt nl sv da nb pl ru tr cs hu"
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_FILLERS = {"st", "nd", "rd", "th", "er", "de", "of", "r", "г", "年", "月", "日", "년", "월", "일"}
_OFFSET = r"([+-])([01]?\d)(?::?([0-5]\d))?(?!\d)"
_ZONE = r"(?:\s*\(?(?:[a-z]+(?:/[\w-]+)+|[ap]\.?m\.?|[a-z]{3,4}|z|[+-]\d\d?:?\d{0,2})\)?)*"
#: A time of day. Of a span, such as 10:00 - 11:00, its start counts.
_CLOCK = re.compile(
    rf"(?:t|,?\s+|^)(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?{_ZONE})(?: [-–] .*:\d\d.*)?", re.I
)
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_LETTERED = re.compile(r"(\d{4})M(\d\d)D(\d\d)")
_COMPACT = re.compile(r"(\d{8})[ T]?(\d\d)(\d\d)(\d\d)?(Z?)")
_YEAR = r"(?:18|19|20)\d\d"
_PERIOD = re.compile(rf"{_YEAR}(?:[-/ ]?[MQ]\d\d?|[-/]\d\d)|(?:\d\d?[-/]|Q\d[ -]){_YEAR}", re.I)
_ERAS = {"S": 1925, "H": 1988, "R": 2018}  # the year before each Japanese era
_EXCEL_DAYS = (18_000, 73_000)  # 1949 to 2099

#: What a cell means under each of `_ORDERS`, or None where that is no date.
_Readings = tuple[date | None, ...]


def cell_text(cell: str | float) -> str:
    """Return a cell as text. A workbook's number is written as it would have been typed."""
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def fold(text: str) -> str:
    """Return a text in lower case and without accents, for comparing."""
    plain = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l"))
    return unicodedata.normalize("NFC", "".join(c for c in plain if not unicodedata.combining(c)))


@cache
def _names() -> tuple[dict[str, int], set[str]]:
    """Return the names of months with their numbers, and of weekdays, in several languages."""
    months, weekdays = {"sept": 9, "mrz": 3, "maerz": 3}, set()
    for locale in map(Locale, _LANGUAGES.split()):
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for number, name in locale.months[context][width].items():
                    months.setdefault(fold(name).strip("."), number)
                days = " ".join(locale.days[context][width].values())
                weekdays |= set(re.findall(r"\w+", fold(days)))
    return months, weekdays


def split_clock(cell: str | float) -> tuple[str, str]:
    """Return a cell without its time of day, and that time with any zone."""
    if ":" in (text := cell_text(cell)) and len(text) < 100 and (found := _CLOCK.search(text)):
        return f"{text[: found.start()]} {text[found.end() :]}".strip(), found[1]
    if len(text) > 11 and (found := _COMPACT.fullmatch(text)):
        return found[1], f"{found[2]}:{found[3]}:{found[4] or '00'}{found[5]}"
    return text, ""


def _read_clock(text: str, header: str) -> tuple[float, float, str]:
    """Return a time's seconds since midnight, its offset from UTC, and the name of its zone."""
    if not (found := re.match(r"(\d+):(\d+):?(\d*)[.,\d]*\s*(?:([ap])\.?m\b)?", text.lower())):
        hours, seconds, rest = np.nan, 0, ""
    else:
        hours = int(found[1]) % 12 + 12 * (found[4] == "p") if found[4] else int(found[1])
        seconds, rest = 60 * int(found[2]) + int(found[3] or 0), text[found.end() :]
        hours = np.inf if int(found[2]) > 59 else hours
    rest = re.sub(r"(?i)uhr|[.()]", "", rest).strip() or header
    offset = 0.0 if rest.upper() in ("Z", "UTC", "GMT") else np.nan
    if found := re.search(_OFFSET, rest):
        offset = int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
    named = re.search(r"[\w/-]+/[\w-]+", rest)
    return 3600 * hours + seconds, offset, named[0] if named else rest


def read_times(
    cells: Sequence[str | float], lines: Sequence[int], given: DateOrder | date | None, header: str
) -> tuple[Times, DateOrder | None]:
    """Read dates as `read_dates` does, with their times of day. Their `header` may name UTC."""
    (day_of, days), (clock_of, clocks) = (
        pd.factorize(np.array(each, object)) for each in zip(*map(split_clock, cells), strict=True)
    )
    first_lines = np.array(lines)[np.unique(day_of, return_index=True)[1]].tolist()
    is_intraday = len(clocks) > 1 and len(cells) > len(days)
    dates, order = read_dates(days.tolist(), first_lines, given, is_intraday=is_intraday)
    stated = re.search(rf"(?i)(?<![a-z])(?:utc|gmt)(?:{_OFFSET})?(?![a-z])", header)
    seconds, offsets, zones = zip(
        *(_read_clock(clock, stated[0] if stated else "") for clock in clocks), strict=True
    )
    if (late := np.array(seconds)[clock_of] > 86400).any():
        at = int(late.argmax())
        raise InputError(f"line {lines[at]}: {cells[at]!r} has no time of a day. Mend that line.")
    timed = np.array(seconds)[clock_of], np.array(offsets)[clock_of]
    return Times(as_days(dates)[day_of], *timed, zones[0]), order


def _make(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    number = int(year)
    if len(year) == 2:
        number += 2000 if number <= date.today().year % 100 + 1 else 1900
    try:
        return date(number, int(month), int(day)) if 1800 <= number < 2200 else None
    except ValueError:
        return None


@lru_cache(maxsize=1 << 17)
def _readings(text: str) -> _Readings:
    """Read a date, with no time of day, in each order of day, month and year."""
    none = (None,) * 3
    if _ISO.fullmatch(text):
        return (_make(text[:4], text[5:7], text[8:]),) * 3
    text = text.strip("'=\"")
    if not 6 <= len(text) <= 60 or re.fullmatch(r"-?\d*[.,]\d+", text):
        return none
    if found := re.fullmatch(r"([SHR])(\d\d?)\.(\d\d?)\.(\d\d?)", text):
        return (_make(str(_ERAS[found[1]] + int(found[2])), found[3], found[4]),) * 3
    if found := _LETTERED.fullmatch(text):
        return (_make(*found.groups()),) * 3
    if re.fullmatch(r"\d{8}", x := text):
        if first := _make(x[:4], x[4:6], x[6:]):
            return (first,) * 3
        return _make(x[4:], x[2:4], x[:2]), _make(x[4:], x[:2], x[2:4]), None
    text = fold(text).strip()
    if re.search(r"[^\w\s./,'()\u2010-\u2015-]|_", text):
        return none
    tokens = [t for t in re.findall(r"[0-9]+|[^\W0-9]+", text) if t not in _FILLERS]
    numbers = [t for t in tokens if t.isascii() and t.isdigit()]
    words = [t for t in tokens if t not in numbers]
    if len(numbers) == 2 and words:
        months, weekdays = _names()
        month = next((word for word in reversed(words) if word in months), None)
        if month is None or not set(words) - {month} <= weekdays:
            return none
        day_first = _make(numbers[1], str(months[month]), numbers[0])
        year_first = _make(numbers[0], str(months[month]), numbers[1])
        return (year_first,) * 3 if len(numbers[0]) == 4 else (day_first, day_first, year_first)
    # Numbers alone need one kind of separator, or "1,234.56" would pass.
    plain = re.search(r"[0-9]+([-./\u2010-\u2015]|\s) ?[0-9]+\1 ?[0-9]+|[年년]", text)
    if len(numbers) != 3 or not plain or (words and not set(words) <= _names()[1]):
        return none
    a, b, c = numbers
    if len(a) == 4:
        return (_make(a, b, c),) * 3
    return _make(c, b, a), _make(c, a, b), _make(a, b, c)


def is_date(cell: str | float) -> bool:
    """Say whether a cell is a date, under any order of day, month and year."""
    return any(_readings(split_clock(cell)[0]))


def is_period(cell: str | float) -> bool:
    """Say whether a cell is a month or quarter, as ``2018-03``, ``2018Q1`` or ``Mar 2018`` are."""
    if isinstance(cell, float):
        return False
    named = re.fullmatch(r"([^\W\d]{3,12})\.?[ -](?:\d\d|\d{4})", cell)
    return bool(_PERIOD.fullmatch(cell) or (named and fold(named[1]) in _names()[0]))


def period_of(cell: str | float) -> tuple[str, int] | None:
    """Return the ISO date on which a week, month, quarter or year starts, and its rough days."""
    text = cell_text(cell).removesuffix(".0")
    if week := re.fullmatch(rf"({_YEAR})-?W(\d\d)", text):
        with suppress(ValueError):
            return date.fromisocalendar(int(week[1]), int(week[2]), 1).isoformat(), 7
    if re.fullmatch(_YEAR, text):
        return f"{text}-01-01", 365
    text = re.sub(r"^(\d{4})[.,]1$", r"\g<1>10", text)  # a spreadsheet shows 2021.10 as 2021.1
    text = re.sub(r"^(\d{4})-(\d)$", r"\1-0\2", text.replace("QQ", "Q"))
    text = re.sub(r"^(\d{4})[.,]?(\d\d)$", r"\1-\2", text)
    if not is_period(text := re.sub(r"^(\d{4})[ -]?([^\W\d]{3,12})$", r"\2 \1", text)):
        return None
    *part, year = sorted(re.findall(r"\d+", text), key=len)
    month = int(part[0]) if part else _names()[0][fold(re.split(r"[. -]", text)[0])]
    months = 3 if part and "q" in text.lower() else 1
    day = _make(year, str(months * (month - 1) + 1), "1")
    return (day.isoformat(), 30 * months) if day else None


def from_serial(number: float) -> str | None:
    """Write an Excel serial date, or a Unix time in seconds or milliseconds, in ISO form."""
    if _EXCEL_DAYS[0] < number < _EXCEL_DAYS[1]:
        return str(datetime(1899, 12, 30) + timedelta(seconds=round(number * 86400)))
    if 1e8 < number < 4e9 or 1e11 < number < 4e12:
        return str(datetime.fromtimestamp(round(number if number < 4e9 else number / 1000), UTC))
    return None


def read_dates(
    cells: Sequence[str | float],
    lines: Sequence[int],
    given: DateOrder | date | None,
    *,
    is_intraday: bool = False,
) -> tuple[list[date], DateOrder | None]:
    """Read the dates of cells that pass `is_date`, with their order if it had to be decided.

    `given` is that order, or a day that the last date should lie within some days of.
    """
    near, given = (given, None) if isinstance(given, date) else (None, given)
    readings = (_readings(split_clock(cell)[0]) for cell in cells)
    columns = dict(zip(_ORDERS, zip(*readings, strict=True), strict=True))
    orders = [given] if given else list(_ORDERS)
    valid = {order: [day for day in columns[order] if day] for order in orders}
    complete = [order for order in orders if len(valid[order]) == len(cells)]
    if "ymd" in orders and len(orders) > 1:
        # Two-digit years often fit at either end, but only one end gives neighbouring days.
        steps = {order: _usual_step(valid[order]) for order in orders}
        year_last = min(steps["dmy"], steps["mdy"])
        if steps["ymd"] > 7 >= year_last:
            orders.remove("ymd")
        elif year_last > 7 >= steps["ymd"]:
            orders = ["ymd"]
        complete = [order for order in complete if order in orders]
    if not complete:
        order = max(orders, key=lambda order: len(valid[order]))
        at = columns[order].index(None)
        raise InputError(
            f"line {lines[at]}: {cells[at]!r} is no date in the order {order}, "
            f"{'as given' if given else 'which the other rows have'}. "
            "Mend that line, or pass another --date-order."
        )
    if len(complete) > 1 and len(set(cells)) > 12:
        # The first days of months fit either order, but only one gives a row for each month.
        complete = [order for order in complete if _is_monthly(valid[order])] or complete
    if is_intraday:  # hours run on from one day to the next, and not to the next month
        complete = [order for order in complete if _usual_step(valid[order]) < 5] or complete
    if near:  # a day and a month that are swapped lie 27 days apart or more
        complete = [x for x in complete if abs((max(valid[x]) - near).days) < 14] or complete
    chosen = valid[complete[0]]
    for other in (other for other in complete[1:] if valid[other] != chosen):
        for at, (one, two) in enumerate(zip(chosen, valid[other], strict=True)):
            if one != two:
                raise InputError(
                    f"line {lines[at]}: {cells[at]!r} could be {one:%d %B %Y} or {two:%d %B %Y}, "
                    f"and no row settles it. Pass --date-order {complete[0]} or "
                    f"--date-order {other}."
                )
    return chosen, complete[0] if len(complete) == 1 else None


def _is_monthly(days: list[date]) -> bool:
    """Say whether dates all have one day of the month, and lie evenly one or three months apart."""
    months = np.unique([12 * day.year + day.month for day in days])
    return len({day.day for day in days}) == 1 and {*np.diff(months).tolist()} in ({1}, {3})


def _usual_step(days: list[date]) -> float:
    steps = np.abs(np.diff([day.toordinal() for day in days]))
    return float(np.median(steps[steps > 0])) if steps.any() else np.inf


def as_days(dates: Sequence[date]) -> np.ndarray:
    """Convert dates to an array of ``datetime64[D]``."""
    ordinals = np.fromiter(map(date.toordinal, dates), int, len(dates))
    return np.asarray(ordinals - date(1970, 1, 1).toordinal(), "datetime64[D]")
