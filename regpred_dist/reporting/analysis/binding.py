"""Which bounds of a search space bind, in words."""

from collections import Counter

from ...settings.bounds import LEARNING_RATES, WEIGHTS
from .searches import Stage, places

_NEAR = 0.02  # of the range
_OFTEN = 0.5  # of the searches whose best trial uses the parameter
_RARELY = 0.2  # of all searches; a family that hardly ever wins needs no advice


class BindingBounds:
    """Counts the searches whose best trial uses a parameter, and has it at an end of its range."""

    def __init__(self) -> None:
        self._searches = Counter[tuple[str, int, str]]()
        self._ends = Counter[tuple[str, int, str, str]]()
        self._stages: dict[tuple[str, int], Stage] = {}
        self._won = Counter[tuple[str, int]]()

    def add(self, stage: Stage) -> None:
        """Take in more searches."""
        best, about = stage.best(), (stage.model, stage.number)
        self._stages[about] = stage
        self._won[about] += len(best)
        for column, name, each in stage.free():
            if "options" not in each:
                at = places(best[stage.is_active(name, best), column], each)
                self._searches[*about, name] += len(at)
                self._ends[*about, name, "low"] += int((at < _NEAR).sum())
                self._ends[*about, name, "high"] += int((at > 1 - _NEAR).sum())

    def share(self) -> float:
        """Return the share of all best values that lie at a bound."""
        return self._ends.total() / max(self._searches.total(), 1)

    def notes(self) -> list[str]:
        """Describe each bound that binds in most searches, and name the key to change."""
        notes = []
        for (model, number, name, end), count in self._ends.items():
            searches, stage = self._searches[model, number, name], self._stages[model, number]
            if count <= max(_OFTEN * searches, _RARELY * self._won[model, number]):
                continue
            value, verb = stage.space[name][end], "lower" if end == "low" else "raise"
            name = stage.label(name)
            fix = (
                f"To let it go further, {verb} layer{number}.{name}.{end} in a preset of your own."
            )
            if stage.entry.is_users:
                fix = f"To let it go further, {verb} that end of {name} in the Tunable's space."
            elif (name in LEARNING_RATES + WEIGHTS and value == 0) or (
                name in WEIGHTS and value == 1
            ):
                fix = f"It can go no further, so layer{number}.{name} could be fixed there."
            notes.append(
                f"{model}: the best {name} is at its {end} bound, {value:g}, in {count:,} of "
                f"{searches:,} searches. {fix}"
            )
        return notes
