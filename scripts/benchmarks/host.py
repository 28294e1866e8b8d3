"""The host's time for a window of the paper's study, with the kernels' time left out."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from .common import RELEASED, ROOT, released, show

_WINDOWS, _ROUNDS, _REPLAYS = 2, 2, 3
#: Runs a sweep once to record what the kernels return, and again with those records in their place.
_REPLAY = """
import json, logging, sys, tempfile, time
from regpred_dist import run_sweep
from regpred_dist.pipeline.work.worker import Worker
from regpred_dist.simulators import cpu_kernels

logging.disable(logging.WARNING)
recorded, replayed, seconds, run = [], [], [], Worker.run

def taped(kernel):
    def call(*arguments):
        if replayed:
            return replayed.pop()
        recorded.append(kernel(*arguments))
        return recorded[-1]
    return call

def timed(worker):
    started = time.thread_time()
    done = run(worker)
    seconds[-1] += (time.thread_time() - started) / (3 * int(sys.argv[1]))
    return done

cpu_kernels.one_layer = taped(cpu_kernels.one_layer)
cpu_kernels.two_layers = taped(cpu_kernels.two_layers)
Worker.run = timed
for _ in range(1 + int(sys.argv[2])):
    replayed[:] = reversed(recorded)
    seconds.append(0.0)
    with tempfile.TemporaryDirectory() as out:
        options = {"backend": "cpu", "in_process": True, "progress": False}
        run_sweep(out, preset="paper", windows=int(sys.argv[1]), **options)
print(json.dumps(seconds[1:]))
"""


def run_in(tree: Path, script: str, *arguments: object) -> Any:
    """Run a script on the package in `tree`, and return the JSON that it prints last."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tree), *sys.path[1:]])}
    done = subprocess.run(command, cwd=tree, env=env, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"A run in {tree} failed:\n{done.stderr[-3000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    """Print the median CPU time of a window at both commits, which take turns."""
    trees = released(), ROOT
    rounds = [[run_in(tree, _REPLAY, _WINDOWS, _REPLAYS) for tree in trees] for _ in range(_ROUNDS)]
    old, new = 1000 * np.median(rounds, axis=(0, 2))
    row = ["Searches, forecasts and scores", f"{old:.0f}", f"{new:.0f}", f"{new / old:.2f}"]
    show("The host's milliseconds for a window", ["", RELEASED, "This checkout", "Ratio"], [row])
