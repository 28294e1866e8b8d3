"""Whether a series' dates fit one calendar, and resampling those that do not."""

import numpy as np
import pandas as pd

from ..errors import OpenQuestionsError
from ..settings.frequencies import DAILY, FREQUENCIES, Frequency
from ..support.stamps import ONE_DAY, as_stamps, shown, wall_clock
from .calendar import check_rows, frequency_of, period_numbers, usual_spacing

#: How pandas calls the periods of a day and more.
_RULES = {"day": "D", "week": "W-FRI", "month": "MS", "quarter": "QS", "year": "YS"}
#: This many rows on end at another spacing are a change of frequency. Minutes are often lacking.
_STRETCH, _STRETCH_WITHIN_A_DAY = 12, 100
#: The share of steps that must be one period long. Within a day, half may be nights.
_REGULAR, _REGULAR_WITHIN_A_DAY = 0.75, 0.45
_THURSDAY = pd.Timestamp(0)


def calendar_question(name: str, days: pd.Index) -> OpenQuestionsError | None:
    """Ask what to do with dates that fit no calendar, change frequency, or share a period."""
    if len(days) < 4:
        return None
    if frequency := frequency_of(days):
        steps = np.diff(as_stamps(days)) / ONE_DAY
        fits = (frequency.spacing[0] <= steps) & (steps <= frequency.spacing[1])
        if question := _other_frequency(name, days, fits, frequency):
            return question
        if _is_regular(days, fits, frequency):
            return _shared_period(name, days, steps, frequency)
    spacing = usual_spacing(days)
    usual = f"{spacing * 1440:.0f} minutes" if spacing < 1 else f"{spacing:.0f} days"
    target = FREQUENCIES["hourly"] if spacing <= 1 / 24 else DAILY
    return _question(
        f"The rows of {name} fit no calendar. They are often {usual} apart, but a model's step is "
        "always one period.",
        target,
    )


def _question(problem: str, target: Frequency) -> OpenQuestionsError:
    return OpenQuestionsError(
        f"{problem} Should each {target.unit} take its last known value? In pandas, that is "
        f'series.resample("{_rule(target)}").last().ffill().',
        ["--resample", target.name],
    )


def _rule(frequency: Frequency) -> str:
    return f"{frequency.minutes}min" if frequency.minutes else _RULES[frequency.unit]


def _other_frequency(
    name: str, days: pd.Index, fits: np.ndarray, own: Frequency
) -> OpenQuestionsError | None:
    """Ask about the longest stretch without a usual step, if it has a frequency of its own."""
    usual = np.flatnonzero(np.concatenate([[True], fits, [True]]))
    at = int(np.diff(usual).argmax())
    stretch = days[usual[at] : usual[at + 1]]
    is_long = len(stretch) > (_STRETCH_WITHIN_A_DAY if own.minutes else _STRETCH)
    if not is_long or not (other := frequency_of(stretch)) or other is own:
        return None
    return _question(
        f"{name} is {other.name} from {shown(stretch[0])} to {shown(stretch[-1])}, and {own.name} "
        "elsewhere. Keep the rows of one frequency, or resample them.",
        min(own, other, key=lambda each: each.a_year),
    )


def _is_regular(days: pd.Index, fits: np.ndarray, frequency: Frequency) -> bool:
    """Say whether most steps are one period, or else most rows are on one day of their period."""
    if frequency.minutes or frequency is DAILY:
        return bool(fits.mean() >= (_REGULAR_WITHIN_A_DAY if frequency.minutes else _REGULAR))
    dates = pd.DatetimeIndex(days)
    # A month's first or last working day moves by a few days.
    place = dates.dayofweek if frequency.unit == "week" else np.clip(dates.day, 4, 26)
    return bool(max(fits.mean(), np.bincount(place).max() / len(days)) >= _REGULAR)


def _shared_period(
    name: str, days: pd.Index, steps: np.ndarray, frequency: Frequency
) -> OpenQuestionsError | None:
    """Ask about the last two rows that lie in one period, if any do."""
    is_short = steps < frequency.spacing[0]
    if frequency.minutes:  # a clock change shortens a four-hour bar
        shared = is_short & (np.diff(wall_clock(days)) / ONE_DAY < frequency.spacing[0])
    else:
        shared = np.diff(period_numbers(days, frequency, _THURSDAY)) == 0
        shared &= is_short | (frequency.unit != "week")  # a holiday may move a row to the next week
    if not shared.any():
        return None
    at = np.flatnonzero(shared)[-1]
    return _question(
        f"{name} is {frequency.name}, but has two rows in one {frequency.unit}: {shown(days[at])} "
        f"and {shown(days[at + 1])}. Remove one, or resample it.",
        frequency,
    )


def resampled(series: pd.Series, frequency_name: str | None) -> pd.Series:
    """Give each period of a frequency the last value in it. Without a name, change nothing.

    An empty period stays a gap, unless so many are empty that the rest would fit no calendar. They
    then take the value before them.
    """
    if frequency_name is None:
        return series
    frequency, name = FREQUENCIES[frequency_name], str(series.name)
    span = (series.index[-1] - series.index[0]) / pd.Timedelta(days=frequency.spacing[0])
    check_rows(int(span), f"Resampled, {name}")
    local = series if frequency.minutes else series.tz_localize(None)
    last = local.resample(_rule(frequency)).last()
    days = last.dropna().index
    fits = frequency_of(days) is frequency and not calendar_question(name, days)
    return last.dropna() if fits or len(days) < 4 else last.ffill()
