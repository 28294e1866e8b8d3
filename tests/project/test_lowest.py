import os
import subprocess

import pytest
from helpers import ROOT, need

from regpred_dist import open_run


@pytest.mark.slow
def test_every_command_works_at_the_lowest_versions_that_are_declared(tiny, tmp_path):
    need(
        (command := ROOT / ".venv-lowest/bin/regpred").exists(),
        "scripts/setup-lowest's environment",
    )
    models = ["regpred", "arma", "arima", "figarch", f"{ROOT}/examples/arch_model.py:TunedArch"]
    sweep = [
        "sweep",
        *tiny,
        "--windows",
        1,
        "--evals",
        5,
        "--searcher",
        "bayesopt",
        "--no-dashboard",
    ]
    for words in (
        ["--help"],
        ["sweep", "--help"],
        ["data", tiny[-1]],
        [*sweep, *(word for model in models for word in ("--model", model)), "--out", "run"],
        ["forecast", "--evals", 8, "--out", "forecast"],
        ["risk", ROOT / "examples/flows.csv", "--home", "EUR", "--replays", 2, "--out", "risk"],
    ):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        done = subprocess.run(
            [command, *map(str, words)], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
    assert open_run(tmp_path / "run").status().done == 2
