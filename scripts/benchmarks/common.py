"""The paper's windows and objectives, and timing."""

import io
import os
import subprocess
import tarfile
import tempfile
import timeit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from regpred_dist import InputError, load_settings
from regpred_dist.data.builtin import builtin_series
from regpred_dist.data.windows import find_cutoffs, from_start
from regpred_dist.forecasters.interface import Context
from regpred_dist.forecasters.regpred.samples import make_sample
from regpred_dist.model import antithetic_noise
from regpred_dist.model.process import TWO_LAYER_FACTORS
from regpred_dist.model.types import Array
from regpred_dist.reporting.text.formats import as_text
from regpred_dist.reporting.text.tables import Table
from regpred_dist.simulators.interface import Sample
from regpred_dist.support.seeds import Seeds

ROOT = Path(__file__).parents[2]
#: The commit of release 0.1.0, which several parts measure side by side with this checkout.
RELEASED = "b06ad77"
DEVELOPMENT_PAIRS = [
    f"EUR/{code}"
    for code in "USD GBP CNY JPY CHF AUD CAD SEK PLN BRL MXN IDR INR TRY".split()  # noqa: SIM905
]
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
    seeds: Seeds
    sample: Sample
    noise: Array

    def context(self, **changes: object) -> Context:
        """A fresh one, so that nothing is remembered from an earlier run."""
        return Context(**{"settings": PAPER, "seeds": self.seeds} | changes)


def case(pair: str = "EUR/USD", index: int = 0) -> Case:
    """From the built-in rates."""
    series, goal = from_start(builtin_series()[pair], PAPER.windows), PAPER.objective
    end = find_cutoffs(pair, series, PAPER.windows).asked[index] + 1
    known = series.iloc[end - PAPER.windows.known : end]
    rates, seeds = known.to_numpy(), Seeds(0, pair, f"{known.index[-1]:%Y-%m-%d}")
    noise = antithetic_noise(
        seeds.generator("noise 2"), goal.horizon, TWO_LAYER_FACTORS, goal.paths
    )
    return Case(rates, seeds, make_sample(rates, PAPER), noise)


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


@contextmanager
def runs_folder() -> Iterator[Path]:
    """A temporary one, unless BENCH_KEEP names a folder to keep the runs in."""
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(os.environ.get("BENCH_KEEP", scratch)).resolve()).mkdir(exist_ok=True)
        yield folder


def trees() -> dict[str, Path]:
    """The two versions, by the name that tables give them."""
    return {RELEASED: released(), "This checkout": ROOT}


def seconds(function: Callable[[], object], repeat: int = 9) -> float:
    """The median time, after a first call that may compile."""
    function()
    return float(np.median(timeit.repeat(function, number=1, repeat=repeat)))


def show(title: str, header: list[str], rows: list[list[str]]) -> None:
    """Print a table."""
    print(as_text(Table(title, header, rows)), end="\n\n", flush=True)
