"""Running the `regpred sweep` command and watching its processes."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from regpred_dist import open_run


@dataclass(frozen=True)
class Measured:
    """Times in seconds and memory in MB."""

    windows: int
    #: The whole command, and the part between the first window's end and the last one's.
    wall: float
    steady: float
    #: The time within the searches and models, summed over workers.
    searching: float
    #: The driver's CPU time during `steady`.
    driver_cpu: float
    driver_memory: int
    worker_memory: int


def measure(*flags: str, changes: str = "", data: str | None = None) -> Measured:
    """A fresh sweep of the paper preset, with `changes` as TOML and `data` as CSV."""
    with tempfile.TemporaryDirectory() as scratch:
        out, preset, file = (
            Path(scratch, "run"),
            Path(scratch, "preset.toml"),
            Path(scratch, "rates.csv"),
        )
        preset.write_text(changes)
        file.write_text(data or "")
        command = [sys.executable, "-m", "regpred_dist", "sweep", "--backend", "cpu", *flags]
        command += [
            "--out",
            str(out),
            "--preset",
            str(preset),
            *(["--data", str(file)] if data else []),
        ]
        started, memory, samples = time.time(), [0, 0], []
        driver = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while driver.poll() is None:
            with suppress(psutil.Error):
                samples.append((time.time(), sum(driver.cpu_times()[:2])))
                memory[0] = max(memory[0], driver.memory_info().rss >> 20)
                for child in driver.children(recursive=True):
                    if "ray::" in "".join(child.cmdline()[:1]):
                        memory[1] = max(memory[1], child.memory_info().rss >> 20)
            with suppress(psutil.TimeoutExpired):
                driver.wait(0.5)
        wall = time.time() - started
        run = open_run(out)
        if (status := run.status()).left:
            raise RuntimeError(f"The sweep did not finish: {status}")
        ends = [path.stat().st_mtime for path in out.glob("windows/*/*.RandomWalk.npz")]
        cpu = [used for at, used in samples if min(ends) <= at <= max(ends)] or [0]
        searching = run.metrics()["seconds"].sum()
        return Measured(
            len(ends), wall, max(ends) - min(ends), searching, cpu[-1] - cpu[0], *memory
        )
