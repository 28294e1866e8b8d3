"""Whether newer rates carry on a model's own. Another pair's would give nonsense without a sign."""

import logging

import numpy as np
import pandas as pd

from ..data.naming import is_pair
from ..errors import InputError

log = logging.getLogger(__name__)

_SAME_RATE = 0.005  # two sources' fixings of one day differ by about this much
_LARGEST_STEP = 8  # deviations of the model's own forecast, over the days in between
_INVERSE_STEP = 3  # enough to refuse, if the inverse of the rate would fit better
_FIX = "Give the same pair, quoted the same way round, or tune a new model."


def check_continues(
    name: str, series: pd.Series, own: pd.Series, deviation: float, *, accept_jump: bool
) -> None:
    """`deviation` is that of one day's log move, as the model sees it."""
    if is_pair(name) and is_pair(str(own.name)) and name != own.name:
        raise InputError(f"The model is for {own.name}, but the rates are of {name}. {_FIX}")
    last, rate = own.index[-1], own.iloc[-1]
    if series.index[-1] < last:
        raise InputError(
            f"The rates end on {series.index[-1]:%Y-%m-%d}, before the model's last day, "
            f"{last:%Y-%m-%d}. Give newer rates, or tune a new model on these."
        )
    refusal = f"The rates do not continue the model's, which end at {rate:g}"
    shared = pd.Series(np.abs(np.log(series / own))).dropna()
    if shared.median() > _SAME_RATE:
        raise InputError(f"{refusal}. {_FIX}")
    if shared.empty and not accept_jump:
        day, first = next(iter(series[series.index > last].items()))
        usual = deviation * np.sqrt(max(1, np.busday_count(last.date(), day.date())))
        step, inverse_step = abs(np.log(first / rate)), abs(np.log(first * rate))
        is_inverse = inverse_step < step / 2
        if step > max(_SAME_RATE, usual * (_INVERSE_STEP if is_inverse else _LARGEST_STEP)):
            hint = " It looks like the inverse quote." if is_inverse else ""
            raise InputError(
                f"{refusal}: the next is {first:g}, {step / usual:.0f} standard deviations away."
                f"{hint} {_FIX} If the jump is real, include some days that the model has, or "
                "pass accept_jump=True (--accept-jump)."
            )
    if (gap := (series.index[0] - last).days) > 7:
        log.warning("%s: the %d days after the model's last rate count as one step.", own.name, gap)
