"""Which of the given series a command can take: those of one frequency that are long enough."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping

import pandas as pd

from ..errors import InputError
from ..settings.frequencies import DAILY, FREQUENCIES, Calendar, Frequency
from ..settings.schema import Settings
from ..support.stamps import zone_of
from ..support.text import count, listed
from .calendar import frequency_of, rows_a_day
from .history import History
from .regularity import calendar_question
from .transform import Window, why_levels

log = logging.getLogger(__name__)

_MOST_NOTICES = 5


def main_calendar(series: Mapping[str, pd.Series]) -> Calendar:
    """Return the calendar of the frequency that has most of the data's rows."""
    found = {name: frequency_of(each.index) for name, each in series.items()}
    rows = Counter[Frequency]()
    for name, frequency in found.items():
        if frequency:
            rows[frequency] += len(series[name])
    if not (main := max(rows, key=rows.__getitem__, default=DAILY)).minutes:
        return Calendar(main.name)
    days = max((x.index for name, x in series.items() if found[name] is main), key=len)
    return Calendar(main.name, rows_a_day(days), zone_of(days))


def in_study_zone(name: str, series: pd.Series, zone: str) -> pd.Series:
    """Give a series the study's zone. Refuse it if only one of the two has a zone."""
    if (own := zone_of(series.index)) and zone:
        return series.tz_convert(zone)
    if own or zone:
        raise InputError(
            f"The times of {name} have {f'the zone {own}' if own else 'no zone'}, and the study's "
            f"have {zone or 'none'}. Give both the same, with --timezone."
        )
    return series


def usable_series(
    series: Mapping[str, pd.Series], settings: Settings, check: Callable[[str, pd.Series], object]
) -> dict[str, pd.Series]:
    """Leave out, by name, each series of another frequency and each that `check` refuses.

    If none is left, raise the first refusal.
    """
    wanted, kept, refusals = FREQUENCIES[settings.windows.frequency], {}, []
    if wanted is not DAILY and settings.pool.series == "builtin":
        raise InputError(
            f"The built-in pool is of daily rates, and these series are {wanted.name}. Use --pool "
            "self or --pool data."
        )
    for name, each in series.items():
        try:
            if question := calendar_question(name, each.index):
                raise question
            if (own := frequency_of(each.index) or wanted) is not wanted:
                raise InputError(
                    f"{name} is {own.name}, and this run is of {wanted.name} series. Give it an "
                    "--out of its own."
                )
            check(name, zoned := in_study_zone(name, each, settings.windows.timezone))
            kept[name] = zoned
        except InputError as error:
            refusals.append((name, error))
    if not kept:
        raise refusals[0][1]
    for name, refusal in refusals[:_MOST_NOTICES]:
        log.warning("Left out: %s", refusal if name in str(refusal) else f"{name}. {refusal}")
    if others := [name for name, _ in refusals[_MOST_NOTICES:]]:
        log.warning("Left out too: %s.", listed(others, most=50))
    if wanted is not DAILY:
        ahead = count(settings.windows.test, wanted.unit)
        log.warning("The data is %s, so the horizon is %s.", wanted.name, ahead)
    return kept


def transform_notices(windows: Mapping[str, list[History]], settings: Settings) -> list[str]:
    """Say what `--transform auto` chooses for the series that are not currency pairs."""
    choice, notices, on_logs = settings.transform.choice, [], []
    for name, own in windows.items() if choice == "auto" else ():
        if not own or own[0].is_pair:
            continue
        read = (Window.of(known, settings).known for known in own)
        if not (reasons := [why for known in read if (why := why_levels(known, choice))]):
            on_logs.append(name)
        else:
            share = f" in {len(reasons)} of {len(own)} windows" * (len(reasons) < len(own))
            notices.append(f"{name} is modelled in levels{share}, {reasons[-1]}.")
    if len(notices) > _MOST_NOTICES:
        notices[_MOST_NOTICES:] = [f"So are {len(notices) - _MOST_NOTICES} more series."]
    if on_logs:
        notices.append(f"Modelled in logarithms: {listed(on_logs)}. --transform none takes levels.")
    return notices
