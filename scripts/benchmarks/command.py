"""Running the `regpred` command and watching its processes."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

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


def measure(*words: object, tree: Path = ROOT) -> Measured:
    """One command, with the package in `tree`."""
    with tempfile.TemporaryDirectory() as scratch:
        usage, log = Path(scratch, "usage"), Path(scratch, "log")
        env = os.environ | {"PYTHONPATH": str(tree), "USAGE_FILE": str(usage)}
        command, started = [sys.executable, "-c", _WATCHED, *map(str, words)], time.time()
        with log.open("w") as output:
            process = subprocess.run(command, cwd=scratch, env=env, stdout=output, stderr=output)
        wall = time.time() - started
        if process.returncode:
            raise RuntimeError(f"regpred {words[0]} failed:\n{log.read_text()[-2000:]}")
        cpu, memory = usage.read_text().split()
        return Measured(wall, float(cpu), int(memory))


def sweep(out: Path, *flags: object, preset: str = "", tree: Path = ROOT) -> Measured:
    """On the CPU. `preset` is a name, or else the TOML of one."""
    if not preset.isidentifier():
        (file := out.with_suffix(".toml")).write_text(preset)
        preset = str(file)
    return measure("sweep", "--backend", "cpu", "--preset", preset, "--out", out, *flags, tree=tree)
