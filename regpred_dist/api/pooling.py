"""The `pool` argument that the public functions share."""

from collections.abc import Collection
from typing import Any, get_args

from ..errors import InputError, choices_hint
from ..forecasters.interface import Forecaster
from ..settings.schema import PoolSeries, Settings


def pool_override(pool: str | None) -> dict[str, Any] | None:
    """Turn `--pool` into settings. A pool that is asked for by name serves users' models too."""
    if pool is not None and pool not in get_args(PoolSeries):
        raise InputError(f"Unknown pool {pool!r}. {choices_hint(str(pool), get_args(PoolSeries))}")
    return None if pool is None else {"series": pool, "tunables": pool != "none"}


def check_pooling(
    settings: Settings,
    models: Collection[Forecaster],
    retune: int | None = None,
    refit: int | None = None,
) -> None:
    """Refuse an option that would change nothing."""
    pooled = [model.is_pooled(settings) for model in models if model.spaces(settings)]
    if pooled and settings.pool.tunables and settings.pool.series != "none" and not any(pooled):
        raise InputError(
            "A pool needs a preset that standardises rates, such as robust. Use that, or leave "
            "out --pool."
        )
    if pooled and all(pooled) and (retune or 1) > 1:
        raise InputError(
            f"--retune does not apply to a pooled search, which is repeated every "
            f"{settings.pool.months} months. Set pool.months in a preset, or use --pool none."
        )
    fitted = [model.is_pooled(settings) for model in models if model.is_fitted]
    if (refit or 1) > 1 and not fitted:
        raise InputError(
            "--refit is for a Model with a fit, and this sweep has none. Leave it out."
        )
    if (refit or 1) > 1 and all(fitted):
        raise InputError(
            f"--refit does not apply to a pooled fit, which is repeated every "
            f"{settings.pool.months} months. Set pool.months in a preset, or leave out --pool."
        )
