"""From a series' known days to the origins that a candidate is scored on."""

import numpy as np

from ...model.types import Array
from ...settings.schema import Settings
from ...simulators.interface import Sample
from .reversion import can_revert, find_pull
from .scaling import Scaling

_PEG_DAYS = 60  # an origin is left out if the rate stood still on most of these days before it
_FARTHEST = 20  # random-walk deviations; beyond every band, so a larger miss teaches no more


def make_sample(rates: Array, settings: Settings) -> Sample | None:
    """Make a series' sample. Return None if it is too short, or has no origin at which it moves."""
    goal, regressor = settings.objective, settings.network.regressor
    origins = range(goal.burn_in, len(rates) - goal.horizon - goal.holdout, goal.stride)
    if not origins or (settings.transform.standardise and np.ptp(rates) == 0):
        return None
    reading = Scaling.fit(rates, settings.transform).read(rates)
    if not settings.transform.memory:
        return Sample(reading.series, origins, goal.horizon, goal.loss, regressor)

    # Each origin's targets are the real moves, in the scale and less the drift known there.
    rows, steps = np.asarray(origins), np.arange(1, goal.horizon + 1)
    moved = np.cumsum(np.diff(rates, prepend=rates[0]) != 0)
    since = np.maximum(rows - _PEG_DAYS, 0)
    rows = rows[2 * (moved[rows] - moved[since]) > rows - since]
    if not len(rows):
        return None
    logs, at = reading.values, rows[:, None]
    targets = (logs[at + steps] - logs[at] - reading.drifts[at] * steps) / reading.units[at]
    limit = _FARTHEST * np.sqrt(steps)
    targets = targets.clip(-limit, limit)
    pull = find_pull(reading) if can_revert(settings) else None
    return Sample(reading.series, rows.tolist(), goal.horizon, goal.loss, regressor, targets, pull)
