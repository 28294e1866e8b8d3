import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from helpers import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_works_outside_the_checkout(tmp_path, source):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    venv.create(tmp_path / "venv", symlinks=True)
    # The dependencies are lent, without the .pth file that points to the checkout.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(tmp_path / "venv")}))
    (packages / "lent.pth").write_text("\n".join(site.getsitepackages()))
    wanted = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
        (wanted,) = tmp_path.glob("dist/*.whl")
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"
    run("venv/bin/python", "-m", "pip", "install", *offline, wanted)
    where = run(
        "venv/bin/python", "-c", "import regpred_dist; print(*regpred_dist.__path__)"
    ).strip()
    assert Path(where) == packages / "regpred_dist"
    assert Path(where, "py.typed").exists()
    assert Path(where, "simulators/kernels.cu").exists()
    quick = "--preset", "quick", "--windows", "1", *["--in-process"] * (source == "git")
    assert "RMSE ratio" in run("venv/bin/regpred", "sweep", *quick, "--out", "quick")
    if source == "git":
        return
    (tmp_path / "flows.csv").write_text((ROOT / "examples/flows.csv").read_text())
    risk = ["risk", "flows.csv", "--home", "EUR", "--replays", "2", "--out", "risk"]
    assert "risk.html" in run("venv/bin/regpred", *risk)
    assert "95% band" in run("venv/bin/regpred", "forecast", "--out", "forecast")
