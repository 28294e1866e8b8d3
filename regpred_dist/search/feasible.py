"""Finding starting points that meet a user's constraint."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.types import Array
from ..support.text import assignments
from .space import Space

_DRAWS = 20_000


def start_within(
    spaces: Sequence[Space],
    given: Sequence[Mapping[str, Any]],
    constraint: Callable[[dict[str, Any]], object],
) -> None:
    """Move each stage's forbidden first points to allowed points near them.

    `given` are the starts as the user wrote them, whose values stay. A family in which nothing is
    allowed gets no start.

    Raises:
        InputError: If nothing is allowed, or a given start is not, or the constraint raises.
    """
    edges = np.cumsum([space.dimensions for space in spaces])[:-1]

    def allows(stages: Sequence[Array]) -> bool:
        values: dict[str, Any] = {}
        for space, point in zip(spaces, stages, strict=True):
            values |= space.values(space.numbers(point))
        try:
            return bool(constraint(values))
        except Exception as error:
            raise InputError(
                f"The constraint raised {error!r} with {assignments(values)}. It takes one "
                "dictionary of the parameters, and returns whether they are allowed."
            ) from error

    def nearest(stages: list[Array], keep: Callable[[int, Array], Array]) -> list[Array] | None:
        """Return the allowed point nearest to `stages`. `keep` resets what must not change."""
        if allows(stages):
            return stages
        start = np.concatenate(stages)
        draws = np.random.default_rng(0).random((_DRAWS, len(start)))
        for draw in draws[np.abs(draws - start).sum(axis=1).argsort()]:
            parts = [keep(stage, part) for stage, part in enumerate(np.split(draw, edges))]
            if allows(parts):
                return parts
        return None

    def with_values(values: Mapping[str, Any]) -> Callable[[int, Array], Array]:
        return lambda stage, part: spaces[stage].point(values, part)

    starts = []
    middle = [space.first_point() for space in spaces]
    for values in given:
        found = nearest(
            [s.point(values, p) for s, p in zip(spaces, middle, strict=True)], with_values(values)
        )
        if found is None and values and nearest(middle, with_values({})):
            raise InputError(
                f"start has {assignments(values)}, which the constraint forbids. Change either."
            )
        if found is None:
            raise InputError(
                f"The constraint allows none of {_DRAWS:,} random candidates. Loosen it, or narrow "
                "the ranges to where it holds, or give a start that meets it."
            )
        starts.append(found)
    for stage, space in enumerate(spaces):
        firsts = [start[stage] for start in starts]
        for family in space.families():

            def keep(at: int, part: Array, stage: int = stage, family: Any = family) -> Array:
                return (
                    spaces[at].in_family(part[None], *family)[0] if at == stage else starts[0][at]
                )

            if found := nearest([keep(at, part) for at, part in enumerate(starts[0])], keep):
                firsts.append(found[stage])
        space.start_from(firsts)
