import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from helpers import ROOT


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
    venv.create(tmp_path / "venv", with_pip=True, symlinks=True)
    run("venv/bin/pip", "install", "--no-index", "--no-deps", *tmp_path.glob("dist/*.whl"))
    # The dependencies are lent, without the .pth file that points to the checkout.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(tmp_path / "venv")}))
    (packages / "lent.pth").write_text("\n".join(site.getsitepackages()))
    where = run(
        "venv/bin/python", "-c", "import regpred_dist; print(*regpred_dist.__path__)"
    ).strip()
    assert Path(where) == packages / "regpred_dist"
    assert Path(where, "py.typed").exists()
    assert Path(where, "simulators/kernels.cu").exists()
    assert "RMSE ratio" in run("venv/bin/regpred", "sweep", "--preset", "quick", "--out", "quick")
    (tmp_path / "flows.csv").write_text((ROOT / "examples/flows.csv").read_text())
    risk = ["risk", "flows.csv", "--home", "EUR", "--replays", "2", "--out", "risk"]
    assert "risk.html" in run("venv/bin/regpred", *risk)
    assert "95% band" in run("venv/bin/regpred", "forecast", "--out", "forecast")
