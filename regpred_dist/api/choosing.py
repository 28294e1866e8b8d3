"""From the arguments that `forecast` and `risk` share to one model, ready to be tuned."""

import logging
from collections.abc import Iterable

from ..data.reader import Data, RateSource
from ..data.regressors import Regressors
from ..errors import InputError
from ..forecasters.interface import Forecaster
from ..forecasters.registry import CustomModel, choose_models
from ..search.searchers import check_searcher
from ..settings.presets import load_settings
from ..settings.schema import Settings
from ..simulators.backends import check_backend
from ..support.text import listed
from .fitted import Fitter
from .pooling import check_pooling

log = logging.getLogger(__name__)


def make_fitter(
    model: str | CustomModel,
    settings: Settings,
    backend: str,
    source: RateSource,
    timeout: float | None,
    regressors: Data,
    horizon: int,
) -> Fitter:
    """`model` is a name as in `--model`, or a user's own. `horizon` is the longest to come."""
    models = (
        choose_models([model]) if isinstance(model, str) else choose_models([], {"Model": model})
    )
    chosen = next((m for key, m in models.items() if key != "randomwalk"), models["randomwalk"])
    check_searcher(settings.search.searcher)
    check_backend(backend)
    check_pooling(settings, [chosen])
    check_timeout(timeout)
    if chosen.is_fitted:  # its fit is told the horizon, and may serve no other
        settings = load_settings(settings, windows={"test": horizon})
    found = open_regressors(regressors, [chosen], source)
    return Fitter(chosen, settings, backend, None, source.everything, timeout, found)


def open_regressors(given: Data, models: Iterable[Forecaster], rates: RateSource) -> Regressors:
    """Read them, and name the columns of a frame of rates that no model will see."""
    found = Regressors()
    if given is not None:
        from ..data.files.regressors import read_regressors

        if not any(model.is_fitted for model in models):
            raise InputError(
                "Only a Model, with fit and predict, sees regressors, and none is to be run. Leave "
                "out --regressors, or derive your model from regpred_dist.Model."
            )
        found = read_regressors(given, rates.options)
    if unused := [name for name in rates.extra_columns if name not in found.columns]:
        log.warning(
            "The frame's other columns are not used: %s. For a Model to see them, pass the frame "
            "as regressors= too.",
            listed(unused),
        )
    return found


def check_timeout(timeout: float | None) -> None:
    """Refuse a time limit that no call could keep."""
    if timeout is not None and not timeout > 0:
        raise InputError(f"--timeout is a number of seconds above 0, not {timeout}.")
