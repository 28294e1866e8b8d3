"""Made-up tuning problems: small integers and choices, uneven importance, cliffs and noise."""

import zlib
from collections.abc import Callable

import numpy as np

from regpred_dist.search.ranges import Choice, Steps
from regpred_dist.search.space import Space
from regpred_dist.settings.bounds import Bound

Problem = tuple[Space, Callable[[dict[str, float]], float]]


def _noise(values: np.ndarray, seed: int) -> float:
    """The same for the same point, as in a table of finished runs."""
    return float(np.random.default_rng([seed, zlib.crc32(values.tobytes())]).standard_normal())


def _graded(ranges: list[Steps | Choice | Bound], seed: int, noise: float) -> Problem:
    """A valley across the first two parameters, with a cliff beyond it, and noise that grows."""
    rng, space = np.random.default_rng(seed), Space({f"x{i}": r for i, r in enumerate(ranges)})
    weights = rng.permutation(0.6 ** np.arange(len(ranges))) + 0.8 * (np.arange(len(ranges)) == 0)
    centres, slant = rng.uniform(0.15, 1.05, len(ranges)), rng.uniform(-0.6, 0.6)
    centres[0] = rng.uniform(0.25, 0.7)
    effects = [
        rng.permutation(np.linspace(0, 0.6, len(r))) if isinstance(r, Choice) else None
        for r in ranges
    ]

    def loss(numbers: dict[str, float]) -> float:
        values = np.array(list(numbers.values()), float)
        gaps = np.array(
            [
                r.unit(x) - centre if effect is None else effect[int(x)]
                for r, x, centre, effect in zip(ranges, values, centres, effects, strict=True)
            ]
        )
        gaps[0] += slant * gaps[1] + 0.3 * gaps[-1] * gaps[2]
        excess = 3 * weights @ gaps**2 + 3 * (gaps[0] > 0.35)
        return float(
            np.expm1(min(excess, 4)) + noise * (1 + 2 * excess) * abs(_noise(values, seed))
        )

    return space, loss


def grid(seed: int) -> Problem:
    """Like the sizes, rates and activations of a small network."""
    steps = [Steps(0, high, 1) for high in (5, 3, 5, 5, 2, 2)]
    return _graded([*steps, *[Choice((0, 1))] * 3], seed, 0.08)


def mixed(seed: int) -> Problem:
    """Like those of boosted trees."""
    ranges = [Bound(low=0, high=1), Steps(1, 8, 1), Bound(low=0, high=1), Steps(1, 20, 1)]
    return _graded([*ranges, Choice((0, 1, 2))], seed, 0.1)


def choices(seed: int) -> Problem:
    """Six choices of five, whose effects add up and interact in pairs."""
    rng = np.random.default_rng(seed)
    space = Space({f"x{i}": Choice(tuple(range(5))) for i in range(6)})
    alone = rng.exponential(1, (6, 5)) * rng.uniform(0.3, 1, (6, 1))
    alone, paired = alone - alone.min(axis=1, keepdims=True), rng.exponential(0.15, (5, 5, 5))

    def loss(numbers: dict[str, float]) -> float:
        x = np.array(list(numbers.values()), int)
        excess = alone[range(6), x].sum() + paired[range(5), x[:-1], x[1:]].sum()
        return float(np.expm1(excess / 2) + 0.08 * abs(_noise(x, seed)))

    return space, loss


PROBLEMS = {"A noisy grid": grid, "Noisy floats and integers": mixed, "Six choices": choices}
