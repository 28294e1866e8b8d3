"""Which of the given series a command can take: those of one frequency that are long enough."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping

import pandas as pd

from ..errors import InputError
from ..settings.frequencies import DAILY, FREQUENCIES, FrequencyName
from ..settings.schema import Settings
from ..support.text import count, listed
from .calendar import frequency_of, usual_spacing
from .history import History
from .transform import why_levels

log = logging.getLogger(__name__)

_MOST_NOTICES = 5


def main_frequency(series: Mapping[str, pd.Series]) -> FrequencyName:
    """Return the frequency that has most of the data's rows."""
    rows = Counter[FrequencyName]()
    for each in series.values():
        if frequency := frequency_of(each.index):
            rows[frequency.name] += len(each)
    return rows.most_common(1)[0][0] if rows else DAILY.name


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
            if (own := frequency_of(each.index)) is None:
                raise InputError(
                    f"The rows of {name} are {usual_spacing(each.index):.0f} days apart. Give a "
                    "daily, weekly, monthly or quarterly series."
                )
            if own is not wanted:
                raise InputError(
                    f"{name} is {own.name}, and this run is of {wanted.name} series. Give it an "
                    "--out of its own."
                )
            check(name, each)
            kept[name] = each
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
        log.warning(
            "The data is %s, so a step is a %s. The horizon is %s.", wanted.name, wanted.unit, ahead
        )
    return kept


def transform_notices(windows: Mapping[str, list[History]], settings: Settings) -> list[str]:
    """Say what `--transform auto` chooses for the series that are not currency pairs."""
    choice, notices, on_logs = settings.transform.choice, [], []
    for name, own in windows.items() if choice == "auto" else ():
        if not own or own[0].is_pair:
            continue
        if not (reasons := [why for known in own if (why := why_levels(known, choice))]):
            on_logs.append(name)
        else:
            share = f" in {len(reasons)} of {len(own)} windows" * (len(reasons) < len(own))
            notices.append(f"{name} is modelled in levels{share}, {reasons[-1]}.")
    if len(notices) > _MOST_NOTICES:
        notices[_MOST_NOTICES:] = [f"So are {len(notices) - _MOST_NOTICES} more series."]
    if on_logs:
        notices.append(f"Modelled in logarithms: {listed(on_logs)}. --transform none takes levels.")
    return notices
