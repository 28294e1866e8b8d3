"""`regpred forecast`."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Annotated

import typer

from ..data.options import ReadOptions
from ..errors import ForecastError, InputError
from . import options as o
from .reading import with_reading_flags

log = logging.getLogger(__name__)


@with_reading_flags
def forecast(
    out: o.Out,
    preset: o.Preset = None,
    data: o.Data = None,
    pairs: o.Pairs = None,
    horizon: Annotated[int, typer.Option(metavar="N", help="Business days ahead.")] = 100,
    paths: Annotated[int, typer.Option(metavar="N", help="Scenario paths to write.")] = 1000,
    levels: Annotated[
        list[float] | None,
        typer.Option("--level", metavar="PERCENT", help="A band besides 80 and 95. Repeatable."),
    ] = None,
    model_files: Annotated[
        list[str] | None,
        typer.Option(
            "--model-file", metavar="FILE", help="A fitted model to use without tuning. Repeatable."
        ),
    ] = None,
    accept_jump: Annotated[
        bool, typer.Option("--accept-jump", help="A --model-file's next rate really is far away.")
    ] = False,
    model: o.Model = None,
    pool: o.Pool = None,
    regressors: o.Regressors = None,
    race: o.Race = None,
    move: o.Move = None,
    evals: o.Evals = None,
    layers: o.Layers = None,
    searcher: o.Searcher = None,
    seed: o.Seed = None,
    backend: o.Backend = "auto",
    timeout: o.Timeout = None,
    *,
    reading: ReadOptions,
) -> None:
    """Tune on the latest window, and forecast the days after it: bands, scenarios and a chart."""
    from .. import RegPred
    from ..api.choosing import make_fitter
    from ..api.fitted import Fitted, band_probabilities, check_sizes
    from ..api.pooling import pool_override
    from ..data.frames import to_frame
    from ..data.naming import is_pair
    from ..data.reader import RateSource
    from ..settings.names import REGPRED
    from ..settings.presets import DEFAULT_PRESET, load_settings
    from ..simulators.backends import choose_backend
    from ..support.progress import Meter
    from .forecast_folder import ForecastFolder

    levels = [80, 95, *(levels or [])]
    check_sizes(horizon, paths)
    band_probabilities(levels)
    folder = ForecastFolder(out, horizon, levels)

    jobs: dict[str, Callable[[], RegPred | Fitted]]
    running: AbstractContextManager[object] = nullcontext()
    if model_files:
        if any(
            flag is not None
            for flag in (
                preset,
                evals,
                layers,
                searcher,
                model,
                pool,
                race,
                move,
                regressors or None,
            )
        ):
            raise InputError(
                "A --model-file is not tuned again. Leave out --preset, --evals, --layers, "
                "--searcher, --model, --pool, --race, --move and --regressors."
            )
        name, saved = REGPRED, {each.name: each for each in map(RegPred.load, model_files)}
        jobs = {pair: partial(saved.__getitem__, pair) for pair in saved}
        if data or pairs:
            wanted = pairs or (list(saved) if all(map(is_pair, saved)) else ())
            preferred = load_settings().pairs
            newer = to_frame(RateSource(data, reading).select(wanted, preferred))
            jobs = {p: partial(m.update, newer, accept_jump=accept_jump) for p, m in saved.items()}
    else:
        settings = load_settings(
            preset or DEFAULT_PRESET,
            seed=seed,
            search={"evals": evals, "searcher": searcher, "race": race, "move": move},
            network={"layers": layers},
            pool=pool_override(pool),
        )
        source = RateSource(data, reading)
        running = fitter = make_fitter(
            model or "regpred", settings, backend, source, timeout, regressors or None, horizon
        )
        name, series = fitter.model.names[0], source.select(pairs or (), settings.pairs).series

        def fit(pair: str) -> RegPred | Fitted:
            fitted = fitter.fit(pair, series[pair])
            return RegPred(settings)._adopt(fitted) if name == REGPRED else fitted

        jobs = {pair: partial(fit, pair) for pair in series}
        if name == REGPRED:
            log.warning("Tuning %s. Back end: %s.", ", ".join(jobs), choose_backend(backend))

    with running, Meter(len(jobs), "series") as meter:
        for pair, job in jobs.items():
            try:
                folder.add(job())
                meter.advance()
            except ForecastError as error:
                meter.say(log, f"No forecast for {pair}. {error}")
                meter.advance(failed=1)
    if meter.failed < len(jobs):
        print(folder.write(name, paths, seed))
    raise typer.Exit(1 if meter.failed else 0)
