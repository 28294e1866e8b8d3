import os
import subprocess
import sys

KERNEL = """
from regpred_dist.support.jit import jit
from constants import FACTOR

@jit
def scale(x):
    return FACTOR * x
"""


def test_copies_share_compiled_kernels_until_a_file_beside_them_changes(tmp_path):
    def run(copy, factor, cache="cache"):
        (folder := tmp_path / copy).mkdir()
        (folder / "kernel.py").write_text(KERNEL)
        (folder / "constants.py").write_text(f"FACTOR = {factor}")
        script = "from kernel import scale; print(scale(1), len(scale.stats.cache_hits))"
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        return subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=env).split()

    assert run("first", 2) == [b"2", b"0"]
    assert run("same", 2) == [b"2", b"1"]
    assert run("changed", 3) == [b"3", b"0"]
    assert run("no cache", 2, "first/kernel.py") == [b"2", b"0"]
    assert list(tmp_path.glob("no cache/__pycache__/*.nbi"))
