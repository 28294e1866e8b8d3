"""`simulate_jointly`: scenarios of several pairs that belong together."""

from collections.abc import Sequence

import pandas as pd

from ..errors import InputError
from ..risk.scenarios import SeriesForecast
from ..settings.names import REGPRED
from ..workflows.frames import check_sizes, joint_frame
from .regpred import RegPred


def simulate_jointly(
    models: Sequence[RegPred], h: int, paths: int = 1000, *, seed: int | None = None
) -> pd.DataFrame:
    """Draw scenarios of several pairs, in which each `sample_id` is one state of the world.

    Correlations come from the days that the series share, and large moves come together. Each pair
    keeps the distribution that its `predict` describes, except that a cross or an inverse of
    earlier ones is their ratio on every path, with a notice.

    Args:
        models: Fitted models, one for each series.
        h: Days ahead.
        paths: How many.
        seed: The same models and seed give the same paths.

    Returns:
        ``unique_id, ds, sample_id, RegPred``.

    Examples:
        >>> from regpred_dist import RegPred, read_rates
        >>> models = [RegPred(evals=4).fit(read_rates(pairs=p)) for p in ("EUR/AUD", "EUR/NZD")]
        >>> paths = simulate_jointly(models, h=1).pivot(index="sample_id", columns="unique_id")
        >>> bool(paths["RegPred"].corr().iloc[0, 1] > 0.5)
        True
    """
    check_sizes(h, paths)
    if not (names := [model.name for model in models]) or len(set(names)) < len(names):
        raise InputError("Give one fitted model for each series, and each series its own name.")
    forecasts = [SeriesForecast(model.rates, model._distribution(h)) for model in models]
    return joint_frame(forecasts, REGPRED, paths, seed)
