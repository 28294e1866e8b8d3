"""A series as it is given now, against what a run has seen of it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...store.manifest import SeriesPlan, fingerprint_rates


@dataclass(frozen=True, eq=False)
class Revision:
    """The series to go on with, and the days on which it differs from the run's."""

    series: pd.Series
    days: np.ndarray
    #: The first difference, in words.
    first: str = ""


def compare(new: pd.Series, old: pd.Series | None, plan: SeriesPlan | None) -> Revision:
    """Days before or after the given ones are no revision: the run's own stand in for them."""
    none = np.array([], "datetime64[D]")
    if plan is None or fingerprint_rates(new.loc[plan.first : plan.last]) == plan.fingerprint:
        return Revision(new, none)
    if old is None:
        every_day = np.arange(np.datetime64(plan.first), np.datetime64(plan.last) + 1)
        return Revision(new, every_day, f"it had {plan}, and no copy of them says which differs")
    start, end = max(old.index[0], new.index[0]), min(old.index[-1], new.index[-1])
    if start > end:
        was = f"it had {plan}, which share no day with these"
        return Revision(new, old.index.to_numpy("datetime64[D]"), was)
    before, now = old.loc[start:end].align(new.loc[start:end])
    if (before == now).all():
        return Revision(new.combine_first(old), none)
    day = (differs := before.index[before != now])[0]
    was, is_now = (f"{x[day]:.10g}" if x[day] > 0 else "missing" for x in (before, now))
    # Revised rates are not spliced to the run's, so the days that they lack count as changed too.
    changed = differs.union(old.index.difference(new.index))
    others = f", and {len(differs) - 1:,} more differ" if len(differs) > 1 else ""
    first = f"{day:%Y-%m-%d} was {was} and is now {is_now}{others}"
    return Revision(new, changed.to_numpy("datetime64[D]"), first)
