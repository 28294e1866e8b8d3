"""A quick model of one's own: in process beside Ray, and beside a hand-written Optuna loop."""

import runpy
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from regpred_dist import run_sweep
from regpred_dist.data.builtin import builtin_series
from regpred_dist.scoring.scores import PROBABILITIES, crps

from .command import measure
from .common import show
from .release import SMOOTH

_ONE_LINE = "def Flat(rates, horizon, rng): return rates[-1:].repeat(horizon)\n"
_WINDOWS, _KNOWN, _HORIZON, _CANDIDATES, _ORIGINS = 48, 2030, 100, 30, 24


def _start_up(scratch: Path) -> None:
    (file := scratch / "flat.py").write_text(_ONE_LINE)
    words = "sweep", "--pair", "EUR/USD", "--windows", 4, "--model", f"{file}:Flat", "--out"
    measure(*words, scratch / "warm")
    on_ray, here = (
        np.median([measure(*words, scratch / f"{len(flags)}-{n}", *flags).wall for n in range(3)])
        for flags in ((), ("--in-process",))
    )
    row = ["Four windows, s", f"{on_ray:.1f}", f"{here:.1f}", f"{here / on_ray:.2f}"]
    show("A one-line model", ["", "On Ray", "In process", "Ratio"], [row])


def _optuna_window(smooth: object, rates: np.ndarray) -> float:
    """Time what one would write by hand: TPE over the same candidates and origins."""
    import optuna

    ends = np.linspace(len(rates) - _HORIZON, len(rates) // 3, _ORIGINS).round().astype(int)

    def objective(trial: optuna.Trial) -> float:
        half_life = trial.suggest_float("half_life", 10, 1000, log=True)
        tails = trial.suggest_float("tails", 3, 20)
        forecasts = (smooth(rates[:end], _HORIZON, None, half_life, tails) for end in ends)
        return np.mean(
            [
                crps(rates[end : end + _HORIZON], forecast.quantiles(PROBABILITIES)).mean()
                for end, forecast in zip(ends, forecasts, strict=True)
            ]
        )

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    started = time.perf_counter()
    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0)).optimize(objective, _CANDIDATES)
    return time.perf_counter() - started


def _search(scratch: Path) -> None:
    (file := scratch / "mine.py").write_text(SMOOTH)
    options = {"pairs": "EUR/USD", "windows": _WINDOWS, "in_process": True, "progress": False}
    run = run_sweep(scratch / "tuned", models=f"{file}:Smooth", retune=1, **options)
    windows = run.metrics().query("model == 'Smooth'")
    series, smooth = builtin_series()["EUR/USD"], runpy.run_path(str(file))["smooth"]
    known = (series.loc[:cutoff].to_numpy()[-_KNOWN:] for cutoff in windows["cutoff"])
    theirs, ours = (
        np.median([_optuna_window(smooth, x) for x in known]),
        windows["seconds"].median(),
    )
    row = ["A tuned window, s", f"{theirs:.3f}", f"{ours:.3f}", f"{theirs / ours:.2f}"]
    show("A model with two parameters, on one core", ["", "Optuna", "Ours", "Times as fast"], [row])


def main() -> None:
    """Print both comparisons."""
    with tempfile.TemporaryDirectory() as scratch:
        _start_up(Path(scratch))
        cores = (process := psutil.Process()).cpu_affinity()
        process.cpu_affinity(cores[:1])
        try:
            _search(Path(scratch))
        finally:
            process.cpu_affinity(cores)
