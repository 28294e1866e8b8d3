"""A private HOME for everything that the tests start, and the fixtures that several files share."""

import atexit
import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

# Before Ray is imported. Without this file in HOME, a Ray head asks cloud metadata addresses.
_HOME = tempfile.mkdtemp(prefix="regpred-test-home-")
atexit.register(shutil.rmtree, _HOME, ignore_errors=True)
Path(_HOME, "ray_bootstrap_config.yaml").write_text("{}\n")
for _name in [name for name in os.environ if name.startswith(("RAY_", "AWS_", "XDG_"))]:
    del os.environ[_name]
# Compiling Ray anew in each process takes half of the 15 s that a node allows its agent to start.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache"))
os.environ.update(
    HOME=_HOME,
    RAY_USAGE_STATS_ENABLED="0",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_AUTH_MODE="disabled",
    AWS_EC2_METADATA_DISABLED="true",
    NO_PROXY="127.0.0.1,127.0.0.2,localhost",
    OPENBLAS_NUM_THREADS="1",
)

import hypothesis  # noqa: E402
import pytest  # noqa: E402
from helpers import TINY, need, two_walks  # noqa: E402

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """The flags of a sweep that takes seconds: two made-up pairs of three windows each."""
    folder = tmp_path_factory.mktemp("tiny")
    (folder / "tiny.toml").write_text(TINY)
    two_walks().to_csv(folder / "rates.csv", index=False)
    return ["--preset", str(folder / "tiny.toml"), "--data", str(folder / "rates.csv")]


@pytest.fixture(scope="module")
def without_ray():
    """Sweeps that ask for Ray get the in-process executor instead."""
    from regpred_dist.pipeline import in_process
    from regpred_dist.pipeline.on_ray import execution

    def run_work(work, study, store, where, collecting):
        in_process.run_work(work, study, store, replace(where, in_process=True), collecting)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(execution, "run_work", run_work)
        yield


@pytest.fixture(scope="module")
def running_ray():
    """A user's own Ray, which the package must leave alone."""
    import ray

    ray.init("local", num_cpus=2, include_dashboard=False, log_to_driver=False)
    yield ray
    ray.shutdown()
    os.environ.pop("PYTHONBREAKPOINT", None)  # Ray has put its own debugger there


@pytest.fixture
def cluster_folder():
    """A short path, because Ray puts sockets under it."""
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    need(path, "Chromium")
    with sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=path, args=[offline])
