"""How often a series is observed, and the defaults that go with that. All count observations."""

from typing import Literal, NamedTuple

FrequencyName = Literal["daily", "weekly", "monthly", "quarterly"]


class Frequency(NamedTuple):
    """One frequency of observation."""

    name: FrequencyName
    #: What one observation is called.
    unit: str
    a_year: int
    #: The calendar days between most of its rows lie in this range.
    spacing: tuple[float, float]
    #: The shortest series that can be forecast, and the steps that a forecast has by default.
    fewest: int
    horizon: int
    #: What takes the place of the built-in presets' daily values, by table.
    defaults: dict[str, dict[str, int]]


def _slower(
    name: FrequencyName, unit: str, a_year: int, spacing: tuple[float, float], *sizes: int
) -> Frequency:
    known, fewest, test, step, burn_in, near, stride = sizes
    defaults = {
        "windows": {"known": known, "least": fewest, "test": test, "step": step},
        "objective": {"horizon": test, "burn_in": burn_in, "first_horizon": near, "stride": stride},
        "pool": {"least_days": 2 * fewest},
        "lstm": {"lookback": test // 2, "validation": test},
    }
    return Frequency(name, unit, a_year, spacing, fewest, test, defaults)


FREQUENCIES = {
    each.name: each
    for each in (
        Frequency("daily", "day", 252, (0, 4.9), 250, 100, {}),
        _slower("weekly", "week", 52, (5, 10), 520, 78, 26, 8, 52, 4, 4),
        _slower("monthly", "month", 12, (25, 45), 360, 36, 12, 3, 24, 3, 2),
        _slower("quarterly", "quarter", 4, (80, 100), 160, 20, 8, 2, 12, 2, 1),
    )
}
DAILY = FREQUENCIES["daily"]
