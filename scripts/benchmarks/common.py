"""The paper's windows and objectives, and timing."""

import io
import os
import subprocess
import tarfile
import tempfile
import timeit
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from regpred_dist import InputError, load_settings
from regpred_dist.data.builtin import builtin_series
from regpred_dist.data.windows import find_cutoffs, from_start
from regpred_dist.forecasters.regpred.samples import make_sample
from regpred_dist.model import antithetic_noise
from regpred_dist.model.process import TWO_LAYER_FACTORS
from regpred_dist.model.types import Array
from regpred_dist.reporting.text.formats import as_text
from regpred_dist.reporting.text.tables import Table
from regpred_dist.simulators.interface import Sample
from regpred_dist.support.seeds import Seeds

ROOT = Path(__file__).parents[2]
#: The commit of the last release, or BENCH_RELEASE. It is measured beside this checkout.
RELEASED = os.environ.get("BENCH_RELEASE", "b691f66")
PAPER = load_settings("paper")
#: Parameters that do not diverge on EUR/USD, so that no kernel can stop early.
LAYER1 = np.array([-0.02, 0.021, 0.006, 0.002, 0.004, 0.2, 0.3, 0.4])
LAYER2 = np.array(
    [
        *(-0.02 * np.eye(3)).ravel(),
        -4e-4,
        4e-4,
        1e-4,
        *(2e-5 * np.eye(3)).ravel(),
        *[0.01] * 3,
        0.5,
        0.5,
    ]
)


@dataclass(frozen=True, eq=False)
class Case:
    """One window of the paper preset."""

    rates: Array
    sample: Sample
    noise: Array


def case(pair: str = "EUR/USD", index: int = 0) -> Case:
    """From the built-in rates."""
    series, goal = from_start(builtin_series()[pair], PAPER.windows), PAPER.objective
    end = find_cutoffs(pair, series, PAPER.windows).asked[index] + 1
    known = series.iloc[end - PAPER.windows.known : end]
    rates, seeds = known.to_numpy(), Seeds(0, pair, f"{known.index[-1]:%Y-%m-%d}")
    noise = antithetic_noise(
        seeds.generator("noise 2"), goal.horizon, TWO_LAYER_FACTORS, goal.paths
    )
    return Case(rates, make_sample(rates, PAPER), noise)


@cache
def released() -> Path:
    """A checkout of `RELEASED`. It is kept, and so are its compiled kernels."""
    folder = Path(tempfile.gettempdir(), f"regpred-{RELEASED}")
    if not folder.is_dir():
        done = subprocess.run(["git", "archive", RELEASED], cwd=ROOT, capture_output=True)
        if done.returncode:
            raise InputError(f"This part needs commit {RELEASED}. Run it in a full git clone.")
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall(folder, filter="data")
    return folder


def seconds(function: Callable[[], object], repeat: int = 9) -> float:
    """The median time, after a first call that may compile."""
    function()
    return float(np.median(timeit.repeat(function, number=1, repeat=repeat)))


def show(title: str, header: list[str], rows: list[list[str]]) -> None:
    """Print a table."""
    print(as_text(Table(title, header, rows)), end="\n\n", flush=True)
