"""Whether newer rates carry on a model's own. Another pair's would give nonsense without a sign."""

import logging

import numpy as np
import pandas as pd

from ..data.naming import is_pair
from ..errors import InputError

log = logging.getLogger(__name__)

_SAME_RATE = 0.005  # two sources' fixings of one day differ by about this much
_RECENT = 60  # the rows whose moves give the series' usual deviation
_LARGEST_STEP = 8  # of those deviations, over the days in between
_INVERSE_STEP = 3  # enough to refuse, if the inverse of the rate would fit better
_FIX = "Give the same pair, quoted the same way round, or tune a new model."


def check_continues(
    name: str,
    series: pd.Series,
    own: pd.Series,
    *,
    accept_jump: bool,
    may_end_earlier: bool = False,
) -> None:
    """Refuse a `series` that cannot be the one whose rates a model has as its `own`."""
    if is_pair(name) and is_pair(str(own.name)) and name != own.name:
        raise InputError(f"The model is for {own.name}, but the rates are of {name}. {_FIX}")
    last, rate = own.index[-1], own.iloc[-1]
    if series.index[-1] < last and not may_end_earlier:
        raise InputError(
            f"The rates end on {series.index[-1]:%Y-%m-%d}, before the model's last day, "
            f"{last:%Y-%m-%d}. Give newer rates, or tune a new model on these."
        )
    refusal = f"The rates do not continue the model's, which end at {rate:g}"
    is_log = min(series.min(), own.min()) > 0
    new, old = (pd.Series(np.log(each)) if is_log else each for each in (series, own))
    deviation = float(np.sqrt(np.mean(np.diff(old.iloc[-_RECENT:]) ** 2)))
    same = _SAME_RATE if is_log else deviation
    shared = (new - old).abs().dropna()
    moves = np.abs(np.diff(old))
    # Two series that move together, as two grades of oil do, can be closer than a wild day's move.
    apart = same if is_log or not moves.any() else float(np.median(moves[moves > 0]))
    if shared.median() > apart or (shared.empty and series.index[-1] < last):
        raise InputError(f"{refusal}. {_FIX}")
    spacing = float(np.median(np.diff(own.index[-_RECENT:]) / np.timedelta64(1, "D")))
    if shared.empty and not accept_jump:
        day, first = next(iter(series[series.index > last].items()))
        usual = deviation * np.sqrt(max(1, np.busday_count(last.date(), day.date()) / spacing))
        step = abs(new[day] - old.iloc[-1])
        is_inverse = is_log and abs(new[day] + old.iloc[-1]) < step / 2
        if step > max(same, usual * (_INVERSE_STEP if is_inverse else _LARGEST_STEP)):
            hint = " It looks like the inverse quote." if is_inverse else ""
            raise InputError(
                f"{refusal}: the next is {first:g}, {step / usual:.0f} standard deviations away."
                f"{hint} {_FIX} If the jump is real, include some days that the model has, or "
                "pass accept_jump=True (--accept-jump)."
            )
    if (gap := (series.index[0] - last).days) > max(7, 1.5 * spacing):
        log.warning("%s: the %d days after the model's last rate count as one step.", own.name, gap)
