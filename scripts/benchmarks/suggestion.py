"""What the searcher alone costs, beside release 0.1.0's."""

import subprocess
import sys

from .common import show, trees

#: Through public names only, so that both versions run it.
_SCRIPT = """
import sys, time
import numpy as np
from ray import tune
from regpred_dist import GPEISearcher

def search(d, seed):
    space = {f"x{i}": tune.uniform(0, 1) for i in range(d)}
    searcher = GPEISearcher(space, "loss", "min", seed=seed)
    started = time.process_time()
    for trial in map(str, range(200)):
        x = np.array(list(searcher.suggest(trial).values()))
        searcher.on_trial_complete(trial, {"loss": float(np.arange(1, d + 1) @ (x - 0.3) ** 2)})
    return (time.process_time() - started) / 200

search(2, 0)
print(*(np.median([search(d, seed) for seed in range(5)]) for d in (8, 26)))
"""


def main() -> None:
    """Print the mean time of a suggestion in a search of 200, for each layer's dimensions."""
    times = {
        name: [
            *map(float, subprocess.check_output([sys.executable, "-c", _SCRIPT], cwd=tree).split())
        ]
        for name, tree in trees().items()
    }
    rows = [[name, *(f"{1e3 * x:.2f} ms" for x in each)] for name, each in times.items()]
    rows.append(["Ratio", *(f"{old / new:.1f}" for old, new in zip(*times.values(), strict=True))])
    show("One suggestion", ["", "8 parameters", "26 parameters"], rows)
