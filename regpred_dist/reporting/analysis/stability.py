"""Whether the parameters that searches chose are steady from window to window."""

import numpy as np

from ...model.types import Array
from .searches import Stage, places

_FEWEST = 3  # searches
_STEADY_SHARE = 0.75  # of the searches that agree on an option
_STEADY_SPAN = 0.3  # of the range, which the middle 80% of the values cover


def stability(stage: Stage, used: Array) -> list[str]:
    """Describe each parameter in a sentence, from ``[search, parameter]`` of the chosen values."""
    lines = []
    for column, name, each in stage.free():
        values, label = used[stage.is_active(name, used), column], stage.label(name)
        if len(values) < _FEWEST:
            continue
        searches = f"{len(values):,} searches"
        if "options" in each:
            times = np.bincount(values.astype(int))
            is_steady = times.max() >= _STEADY_SHARE * len(values)
            option = each["options"][times.argmax()]
            shown = option if isinstance(option, str) else f"{option:g}"
            evidence = f"{shown} in {times.max():,} of {searches}"
        else:
            ends = np.quantile(values, [0.1, 0.9], method="nearest")
            is_steady = np.ptp(places(ends, each)) <= _STEADY_SPAN
            evidence = f"from {ends[0]:.3g} to {ends[1]:.3g} in the middle 80% of {searches}"
        lines.append(f"{label} is {'steady' if is_steady else 'not steady'}: {evidence}.")
    return lines
