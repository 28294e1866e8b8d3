"""Running the `regpred` command and watching its processes."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from .common import ROOT

#: Runs the command, then reports what its own process has used, without Ray's.
_WATCHED = """
import atexit, os, resource, sys
from regpred_dist.cli import main

def report():
    used = resource.getrusage(resource.RUSAGE_SELF)
    with open(os.environ["USAGE_FILE"], "w") as file:
        megabytes = used.ru_maxrss >> (20 if sys.platform == "darwin" else 10)
        print(used.ru_utime + used.ru_stime, megabytes, file=file)

atexit.register(report)
main()
"""


@dataclass(frozen=True)
class Measured:
    """Times in seconds and memory in MB."""

    wall: float
    #: Of the command's own process: for a sweep, the driver.
    cpu: float
    memory: int
    worker_memory: int


def measure(*words: object, tree: Path = ROOT) -> Measured:
    """One command, with the package in `tree`."""
    with tempfile.TemporaryDirectory() as scratch:
        usage, log = Path(scratch, "usage"), Path(scratch, "log")
        env = os.environ | {"PYTHONPATH": str(tree), "USAGE_FILE": str(usage)}
        command, started, largest = (
            [sys.executable, "-c", _WATCHED, *map(str, words)],
            time.time(),
            0,
        )
        with log.open("w") as output:
            process = subprocess.Popen(
                command, cwd=scratch, env=env, stdout=output, stderr=subprocess.STDOUT
            )
        while process.poll() is None:
            with suppress(psutil.Error):
                workers = (
                    c
                    for c in psutil.Process(process.pid).children(recursive=True)
                    if c.name().startswith("ray::")
                )
                largest = max([largest, *(worker.memory_info().rss >> 20 for worker in workers)])
            with suppress(subprocess.TimeoutExpired):
                process.wait(2)
        wall = time.time() - started
        if process.returncode:
            raise RuntimeError(f"regpred {words[0]} failed:\n{log.read_text()[-2000:]}")
        cpu, memory = usage.read_text().split()
        return Measured(wall, float(cpu), int(memory), largest)


def sweep(out: Path, *flags: object, preset: str = "", tree: Path = ROOT) -> Measured:
    """On the CPU. `preset` is a name, or else the TOML of one."""
    if not preset.isidentifier():
        (file := out.with_suffix(".toml")).write_text(preset)
        preset = str(file)
    return measure("sweep", "--backend", "cpu", "--preset", preset, "--out", out, *flags, tree=tree)


def warm_up(scratch: Path, tree: Path = ROOT) -> None:
    """Compile the kernels, if need be."""
    for preset in ("paper", "robust")[: 1 + (tree == ROOT)]:
        flags = ["--preset", preset, "--pair", "EUR/USD", "--evals", 8, "--backend", "cpu"]
        measure("forecast", *flags, "--out", scratch / "warm", tree=tree)
