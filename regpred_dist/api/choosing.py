"""From the arguments that `forecast` and `risk` share to one model, ready to be tuned."""

from ..data.reader import RateSource
from ..errors import InputError
from ..forecasters.registry import CustomModel, choose_models
from ..search.searchers import check_searcher
from ..settings.schema import Settings
from ..simulators.backends import check_backend
from .fitted import Fitter
from .pooling import check_pooling


def make_fitter(
    model: str | CustomModel,
    settings: Settings,
    backend: str,
    source: RateSource,
    timeout: float | None = None,
) -> Fitter:
    """`model` is a name as in `--model`, a function or a `Tunable`."""
    models = (
        choose_models([model]) if isinstance(model, str) else choose_models([], {"Model": model})
    )
    chosen = next((m for key, m in models.items() if key != "randomwalk"), models["randomwalk"])
    check_searcher(settings.search.searcher)
    check_backend(backend)
    check_pooling(settings, [chosen])
    check_timeout(timeout)
    return Fitter(chosen, settings, backend, data=source.everything, timeout=timeout)


def check_timeout(timeout: float | None) -> None:
    """Refuse a time limit that no call could keep."""
    if timeout is not None and not timeout > 0:
        raise InputError(f"--timeout is a number of seconds above 0, not {timeout}.")
