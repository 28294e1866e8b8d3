"""How often a study names a winner, by simulation: among useless models, and with a good one.

Usage: .venv/bin/python scripts/studies/many_tries.py [STUDIES] [tail]

A study is 95 windows of 100 days, 30 days apart, of a random walk. Each model forecasts a drift
from a signal of its own, and is scored by its CRPS, or with `tail` by its 2.5% pinball loss,
against a baseline that is just as noisy. Every model's bands are too wide, except those of the good
model and its copies.
"""

import sys

import numpy as np
from arch.bootstrap import StepM

from regpred_dist.model import crps_loss
from regpred_dist.scoring.comparison import compare
from regpred_dist.scoring.significance import Spacing, diebold_mariano, step_down

WINDOWS, HORIZON, STEP = 95, 100, 30
OVERLAP, SPELL = SPACING = Spacing.of(HORIZON, STEP, 252)
_IS_TAIL = sys.argv[2:] == ["tail"]
_DAYS = np.arange(4, HORIZON + 1, 8)  # the days ahead that are scored, to keep this quick
_NOISE = 0.02  # of a useless drift, in daily deviations
_TOO_WIDE = 2.3  # which makes the good model's median p about 0.0001


def gaps(rng: np.random.Generator, models: int, good: int = 0) -> np.ndarray:
    """Return each model's loss less the baseline's, ``[window, model]``.

    The first `good` models are one that is truly better, and its near copies.
    """
    walk = rng.standard_normal(WINDOWS * STEP + HORIZON + 1).cumsum()
    origins = np.arange(WINDOWS)[:, None] * STEP
    moves = walk[origins + _DAYS] - walk[origins]
    # A signal changes slowly, as real ones do.
    shocks = rng.standard_normal((models + 1, WINDOWS + OVERLAP - 1))
    drifts = _NOISE * np.array([np.convolve(x, np.ones(OVERLAP) / 2, "valid") for x in shocks])
    widths = np.full(models + 1, _TOO_WIDE)
    if good:
        drifts[2 : good + 1] = drifts[1] + 0.1 * drifts[2 : good + 1]
        widths[1 : good + 1] = 1
    means, variances = drifts[..., None] * _DAYS, widths[:, None, None] ** 2 * _DAYS
    losses = crps_loss(moves[..., None], means[..., None], variances[..., None])
    if _IS_TAIL:
        errors = moves - means + 1.96 * np.sqrt(variances)
        losses = (errors * (0.025 - (errors < 0))).mean(axis=-1)
    windows = np.arange(WINDOWS)
    return np.column_stack(
        [compare(x, losses[0], 0 * windows, windows, SPACING).gaps for x in losses[1:]]
    )


def p_values(differences: np.ndarray) -> np.ndarray:
    """Test each model alone."""
    return np.array([diebold_mariano(each, *SPACING).p for each in differences.T])


def winners(differences: np.ndarray, *, together: bool) -> np.ndarray:
    """Mark each model that is called better: in one sweep, or when it is the latest version."""
    p = p_values(differences)
    if together:
        adjusted = step_down(differences, p, *SPACING)
    else:
        adjusted = p.copy()  # an adjusted p is no lower, so only the small ones need working out
        for at in np.flatnonzero(p < 0.05):
            adjusted[at] = step_down(differences[:, at::-1], p[at : at + 1], *SPACING)[0]
    return (adjusted < 0.05) & (differences.mean(axis=0) < 0)


def main(studies: int) -> None:
    """Print the shares of studies."""
    rng = np.random.default_rng(0)
    useless = [gaps(rng, 50) for _ in range(studies)]
    unadjusted = np.mean([((p_values(x) < 0.05) & (x.mean(axis=0) < 0)).any() for x in useless])
    print(f"50 useless models, unadjusted: a winner in {unadjusted:.1%} of {studies} studies")
    for label, together in (("together", True), ("one after another", False)):
        print(f"  {label}: {np.mean([winners(x, together=together).any() for x in useless]):.1%}")
    tweaked = (x[:, :1] + 0.5 * (x - x[:, ::-1]) for x in useless)
    share = np.mean([winners(x, together=False).any() for x in tweaked])
    print(f"  one after another, each a variation of the first: {share:.1%}")

    def arch_names_one(differences: np.ndarray) -> bool:
        test = StepM(np.zeros(WINDOWS), differences, block_size=2 * OVERLAP, reps=300, seed=0)
        test.compute()
        return bool(test.superior_models)

    some = useless[:400]
    print(f"  arch's StepM, on {len(some)} studies: {np.mean(list(map(arch_names_one, some))):.1%}")
    skilled = [gaps(rng, 20, good=11) for _ in range(studies)]
    typical = np.median([p_values(x[:, :1])[0] for x in skilled])
    print(f"A good model (median p {typical:.5f}) among 20 tries, ten of them its near copies")
    print(f"  together: named in {np.mean([winners(x, together=True)[0] for x in skilled]):.1%}")
    last = np.mean([winners(x[:, ::-1], together=False)[-1] for x in skilled])
    print(f"  as the last of 20 versions: named in {last:.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
