"""How often a series is observed, and the defaults that go with that. All count observations."""

from typing import NamedTuple

_MINUTES_A_DAY = 1440
_MINUTES = (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720)


class Frequency(NamedTuple):
    """One frequency of observation."""

    name: str
    #: What one observation is called.
    unit: str
    a_year: int
    #: The calendar days between most of its rows lie in this range.
    spacing: tuple[float, float]
    #: The shortest series that can be forecast.
    fewest: int
    #: The length of a step, where that is less than a day.
    minutes: int = 0

    def defaults(self, a_day: int = 0) -> dict[str, dict[str, int]]:
        """Return what takes the place of the built-in presets' daily values, by table.

        `a_day` is the number of rows that a day has, where it has several.
        """
        if self is DAILY:
            return {}
        least, months = self.fewest, 12
        if self.minutes:
            known, test = min(max(84 * a_day, 1000), 10_000), a_day if a_day <= 288 else 60
            least, months = max(least, min(14 * a_day, known // 2)), 1
            step, burn_in, near, stride = a_day, known // 8, max(test // 10, 1), known // 100
        else:
            known, test, step, burn_in, near, stride = _SLOWER[self.name]
        spans = {"horizon": test, "burn_in": burn_in, "first_horizon": near, "stride": stride}
        return {
            "windows": {"known": known, "least": least, "test": test, "step": step},
            "objective": spans,
            "pool": {"least_days": 2 * least, "months": months},
            "lstm": {"lookback": max(test // 2, 2), "validation": max(test, 2)},
        }


#: A window's known and test rows, the step, and the objective's burn-in, first horizon and stride.
_SLOWER = {
    "weekly": (520, 26, 8, 52, 4, 4),
    "monthly": (360, 12, 3, 24, 3, 2),
    "quarterly": (160, 8, 2, 12, 2, 1),
    "annual": (100, 5, 1, 8, 1, 1),
}


def _within_a_day(minutes: int) -> Frequency:
    name = f"{minutes}-minute" if minutes % 60 else f"{minutes // 60}-hour"
    name, unit = {1: (name, "minute"), 60: ("hourly", "hour")}.get(minutes, (name, f"{name} step"))
    days = minutes / _MINUTES_A_DAY
    return Frequency(name, unit, round(365 / days), (days, days), 250, minutes)


FREQUENCIES = {
    each.name: each
    for each in (
        Frequency("daily", "day", 252, (1, 4.9), 250),
        Frequency("weekly", "week", 52, (5, 10), 78),
        Frequency("monthly", "month", 12, (25, 45), 36),
        Frequency("quarterly", "quarter", 4, (80, 100), 20),
        Frequency("annual", "year", 1, (350, 380), 20),
        *map(_within_a_day, _MINUTES),
    )
}
DAILY = FREQUENCIES["daily"]


class Calendar(NamedTuple):
    """What a study's windows need to know of its series' times."""

    frequency: str = DAILY.name
    #: The rows that most days have, and the zone, for series with several rows a day.
    a_day: int = 0
    timezone: str = ""
