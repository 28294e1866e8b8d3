"""A model that works in a plain script works here, with the same numbers however it is run."""

import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import REGPRED, TINY, long, need, regpred, small, sweep, wait_for, walk

from regpred_dist import Distribution, ForecastError, Predictor, cash_flow_risk, open_run
from regpred_dist.forecasters.own import modules
from regpred_dist.pipeline.work.memory import machine_memory
from regpred_dist.storage.folder import Folder

HEAD = """
import numpy as np
from regpred_dist import Distribution, Model

def flat(level, horizon):
    return Distribution.lognormal(np.full(horizon, float(level)), 0.1)
"""
#: Each file's model M, and the level that it must forecast. None is a level that is drawn at random.
FILES = {
    "Order": ("TOP = list({'a', 'bb', 'ccc', 'dddd', 'eeeee'})\nclass M(Model):\n def predict(self, history, h, g):\n  return flat(int(''.join(str(len(x)) for x in TOP + list({'v', 'ww', 'xxx', 'yyyy'}))), h)", None),
    "Numba": ("import numba\n@numba.njit\ndef draw(): return np.random.random()\ndef M(r, h, g): return flat(1 + draw(), h)", None),
    "Joblib": ("import joblib\ndef draw(i): return np.random.random()\ndef M(r, h, g):\n x = joblib.Parallel(2)(map(joblib.delayed(draw), range(6)))\n assert len(set(x)) == 6\n return flat(1 + sum(x), h)", None),
    "Torch": ("def M(r, h, g):\n import importlib\n return flat(1 + importlib.import_module('torch').rand(1).item(), h)", None),
    "Threads": ("import torch\ndef M(r, h, g):\n assert torch.get_num_threads() == 1\n torch.set_num_threads(2)\n return flat(torch.nn.functional.conv1d(torch.ones(8, 16, 600), torch.ones(32, 16, 5)).mean(), h)", 80),
    "Meddler": ("import os, sklearn\ndef M(r, h, g):\n os.chdir('sub')\n np.seterr(all='raise')\n sklearn.set_config(transform_output='pandas')\n return flat(2, h)", 2),
    "Bystander": ("from sklearn.preprocessing import StandardScaler\ndef M(r, h, g):\n np.log(np.zeros(1))\n return flat(StandardScaler().fit_transform(np.eye(2))[0, 0] + int(open('level.txt').read()), h)", 4),
    "TopLevel": ("import decimal, os, sklearn\nos.chdir('sub')\nold = np.seterr(divide='raise')\nsklearn.set_config(assume_finite=True)\ndecimal.getcontext().prec = 5\ndef M(r, h, g):\n assert os.getcwd().endswith('sub') and sklearn.get_config()['assume_finite']\n try: np.log(np.zeros(1))\n except FloatingPointError: return flat(decimal.getcontext().prec, h)", 5),
    "Pool": ("import multiprocessing\ndef twice(x): return 2 * x\ndef M(r, h, g):\n with multiprocessing.Pool(2) as pool: return flat(sum(pool.map(twice, [1, 2])), h)", 6),
    "Spawn": ("import multiprocessing\ndef twice(x): return 2 * x\ndef M(r, h, g):\n with multiprocessing.get_context('spawn').Pool(1) as pool: return flat(pool.apply(twice, [3.5]), h)", 7),
    "Pickle": ("import pickle\nclass M(Model):\n def fit(self, train, h, g): self.level = 8\n def predict(self, history, h, g): return flat(pickle.loads(pickle.dumps(self)).level, h)", 8),
    "Query": ("import pandas as pd\nLIMIT = 9\ndef M(r, h, g): return flat(len(pd.DataFrame({'r': range(20)}).query('r < @LIMIT')), h)", 9),
}  # fmt: skip
#: More of the same, which look things up by name or register them.
LOOKING_UP = {
    "own module": "import sys\ndef family_a(): return 3\ndef M(r, h, g): return flat(getattr(sys.modules[__name__], 'family_' + 'a')(), h)",
    "subclasses": "class Base: pass\nclass A(Base): size = 1\nclass B(Base): size = 2\ndef M(r, h, g): return flat(sum(x.size for x in Base.__subclasses__()), h)",
    "type hints": "import typing\nclass A: size = 3\nclass B: x: 'A'\ndef M(r, h, g): return flat(typing.get_type_hints(B)['x'].size, h)",
    "accessor": "import pandas as pd\n@pd.api.extensions.register_series_accessor('desk')\nclass Desk:\n def __init__(self, series): self.size = 3\ndef M(r, h, g): return flat(pd.Series(r).desk.size, h)",
    "late import": "from desk_kinds import Kind\ndef M(r, h, g):\n from desk_choice import CHOSEN\n return flat(3 if CHOSEN is Kind.A else 1, h)",
}  # fmt: skip


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    from importlib.util import find_spec

    need(find_spec("torch"), "Torch")
    folder = tmp_path_factory.mktemp("desk")
    for name, (source, _) in FILES.items():
        (folder / f"m_{name}.py").write_text(f"{HEAD}{source}\n{name} = M\n")
    (folder / "sub").mkdir()
    (folder / "level.txt").write_text("3")
    (folder / "tiny.toml").write_text(TINY)
    long(walk(400)).to_csv(folder / "rates.csv", index=False)
    return folder


def run(desk, out, names, *flags, hash_seed="1"):
    models = [word for name in names for word in ("--model", f"m_{name}.py:{name}")]
    env = os.environ | {"PYTHONHASHSEED": hash_seed, "OMP_THREAD_LIMIT": "1"}
    words = "--preset", "tiny.toml", "--data", "rates.csv", "--no-dashboard", "--out", out
    regpred("sweep", *words, *models, *flags, cwd=desk, env=env)
    return open_run(desk / out).forecasts()


@pytest.fixture(scope="module")
def together(desk):
    shared = set(os.listdir("/dev/shm")) if os.path.isdir("/dev/shm") else set()
    found = run(desk, "together", FILES, "--in-process")
    left = set(os.listdir("/dev/shm")) - shared if os.path.isdir("/dev/shm") else ()
    assert not [name for name in left if "joblib" in name or "loky" in name]
    return found


@pytest.mark.parametrize("name", FILES)
def test_ordinary_code_gives_what_it_gives_in_a_script(together, name):
    if (level := FILES[name][1]) is not None:
        assert (together[name] == level).all()
    else:  # each window has its own seed
        assert together[name].nunique() == (1 if name == "Order" else 3)


@pytest.mark.slow
def test_each_model_gives_the_same_numbers_alone_and_on_rays_workers(desk, together):
    found = run(desk, "on_ray", FILES, "--workers", 2, hash_seed="3")
    pd.testing.assert_frame_equal(found, together, check_exact=True)
    for name in (name for name, (_, level) in FILES.items() if level is None):
        alone = run(desk, f"alone{name}", [name], "--in-process", "--windows", 1, hash_seed="7")
        assert (alone[name] == together[name].iloc[-1]).all()


@pytest.mark.parametrize("name", ["TopLevel", "Pool", "Query"])
def test_debug_runs_a_model_as_the_sweep_did(desk, together, name):
    score = open_run(desk / "together").metrics().query("model == @name")["crps"].iloc[0]
    done = regpred("debug", "together", "--model", name, cwd=desk)
    assert f"Its CRPS here is {score:.5g}," in done.stdout


@pytest.mark.parametrize("name", LOOKING_UP)
def test_code_that_looks_things_up_finds_what_a_script_finds(tmp_path, name):
    (tmp_path / "desk_kinds.py").write_text("import enum\nclass Kind(enum.Enum):\n A = 1")
    (tmp_path / "desk_choice.py").write_text("from desk_kinds import Kind\nCHOSEN = Kind.A")
    (tmp_path / "m.py").write_text(HEAD + LOOKING_UP[name])
    assert Predictor(f"{tmp_path}/m.py:M", small()).fit(walk(400)).predict()["M"].eq(3).all()


def test_a_function_that_is_looked_up_by_name_is_in_the_fingerprint(tmp_path):
    for level in (3, 4):
        source = LOOKING_UP["own module"].replace("return 3", f"return {level}")
        (tmp_path / "m.py").write_text(HEAD + source)
        run = sweep(tmp_path / "run", models=f"{tmp_path}/m.py:M", in_process=True)
        assert run.forecasts()["M"].eq(level).all()


def test_a_setting_after_an_import_of_names_that_the_model_does_not_use_reaches_it(tmp_path):
    (tmp_path / "desk_sizes.py").write_text("def used(): return 1\ndef unused(): return 7")
    source = "import decimal\nfrom desk_sizes import used, unused\ndecimal.DefaultContext.Emax += unused()\ndef M(r, h, g): return flat(used() + decimal.DefaultContext.Emax - 999999, h)"
    long(walk(400)).to_csv(tmp_path / "rates.csv", index=False)
    (tmp_path / "tiny.toml").write_text(TINY)
    (tmp_path / "m_M.py").write_text(HEAD + source)
    assert run(tmp_path, "run", ["M"], "--in-process")["M"].eq(8).all()


def test_a_scripts_own_settings_reach_a_model_that_it_hands_over():
    def model(rates, horizon, rng):
        return np.full(horizon, 2.0 if np.geterr()["over"] == "raise" else 1.0)

    with np.errstate(over="raise"):
        predictor = Predictor(model, small())
    assert predictor.fit(walk(400)).predict(1)["Model"].item() == 2


@pytest.mark.parametrize("h", [1, 10])
def test_conformal_bands_are_made_for_the_whole_horizon(h):
    from statsforecast.models import Naive
    from statsforecast.utils import ConformalIntervals

    rates = walk(300)
    found = Predictor(Naive(prediction_intervals=ConformalIntervals(8, h)), small()).fit(rates)
    right = Naive(prediction_intervals=ConformalIntervals(8, 20)).forecast(
        rates.to_numpy(), 20, level=[80]
    )
    np.testing.assert_allclose(found.predict()["Model-hi-80"], right["hi-80"])


def test_a_statsforecast_models_own_error_is_shown_and_its_state_space_models_are_known():
    from statsforecast.models import Naive
    from statsforecast.ucm import LocalLevel
    from statsforecast.utils import ConformalIntervals

    with pytest.raises(ForecastError, match="require at least 401 samples"):
        Predictor(Naive(prediction_intervals=ConformalIntervals()), small(), horizon=200).fit(
            walk(300)
        )
    found = Predictor(LocalLevel(), small()).fit(rates := walk(300)).predict()
    right = LocalLevel().forecast(rates.to_numpy(), 20, level=[95])
    np.testing.assert_allclose(found["Model-lo-95"], right["lo-95"])


@pytest.mark.parametrize(("centre", "sd"), [(-1, 0.01), (1, 1)])
def test_a_forecast_of_a_negative_exchange_rate_is_refused(centre, sd):
    def model(rates, horizon, rng):
        return Distribution.normal(np.full(horizon, centre), sd)

    flows = pd.DataFrame({"date": ["2011-12-01"], "currency": "USD", "amount": 1e6})
    with pytest.raises(ForecastError, match="an exchange rate is positive"):
        cash_flow_risk(flows, "EUR", walk(400), model=model, replays=0)


def test_the_standard_library_is_no_users_code_where_python_is_reached_through_a_link(
    tmp_path, monkeypatch
):
    (tmp_path / "opt").symlink_to(Path(os.__file__).parent)
    monkeypatch.setattr(modules.sysconfig, "get_path", lambda name: str(tmp_path / "opt"))
    monkeypatch.setattr(modules, "_library_folders", modules._library_folders.__wrapped__)
    assert modules.is_installed.__wrapped__(os.__file__)


@pytest.mark.slow
def test_names_in_any_script_go_through_every_command(tmp_path):
    rates = long(walk(400, name="Dólar"), walk(400, 1, name="円相場"))
    rates.to_csv(tmp_path / "курсы.csv", index=False)
    rates.rename(columns={"y": "δείκτης"}).to_csv(tmp_path / "信号.csv", index=False)
    source = "class M(Model):\n def predict(self, history, h, g):\n  print('né', history['unique_id'][0])\n  return flat(history['δείκτης'].iloc[-1], h)"
    (tmp_path / "模型.py").write_text(HEAD + source)
    (tmp_path / "tiny.toml").write_text(TINY)
    data = "--data", "курсы.csv", "--regressors", "信号.csv", "--model", "模型.py:M"
    for words in [
        ("sweep", *data, "--preset", "tiny.toml", "--no-dashboard", "--out", "résultat"),
        ("forecast", *data, "--preset", "tiny.toml", "--out", "预测"),
        ("forecast", "--from", "résultat", *data),
        ("report", "résultat", "--tables"),
        ("data", "курсы.csv"),
    ]:
        assert "円相場" in regpred(*words, cwd=tmp_path).stdout
    regpred("debug", "résultat", "--model", "M", "--pair", "Dólar", cwd=tmp_path)
    assert "6 done" in regpred("status", "résultat", cwd=tmp_path).stdout
    log = (tmp_path / "résultat/logs/model-M.log").read_bytes()
    assert log.count("né Dólar".encode()) == 4
    assert b"\0" not in log
    long(walk(400)).to_csv(tmp_path / "курсы.csv", index=False)
    (tmp_path / "流量.csv").write_text("date,currency,amount\n2011-09-01,USD,100\n")
    regpred(
        "risk",
        "流量.csv",
        "--home",
        "EUR",
        "--data",
        "курсы.csv",
        "--model",
        "ewma",
        "--out",
        "风险",
        cwd=tmp_path,
    )


def test_a_models_children_count_toward_its_memory(tmp_path):
    source = """
import subprocess, sys
class M(Model):
    resources = {"memory": 4e8}
    def predict(self, history, h, g):
        subprocess.run([sys.executable, "-c", "import time; x = b'x' * 6 * 10**8; time.sleep(20)"])
        return flat(1, h)
"""
    (tmp_path / "m.py").write_text(HEAD + source)
    run = sweep(
        tmp_path / "run", walk(400), models=f"{tmp_path}/m.py:M", windows=1, in_process=True
    )
    assert "ran out of memory" in run.failures()["reason"].item()


def test_a_containers_limit_is_the_memory_that_there_is(tmp_path):
    for name, text in {"max": "1000", "current": "900", "stat": "inactive_file 100"}.items():
        (tmp_path / f"memory.{name}").write_text(text + "\n")
    assert machine_memory(tmp_path) == (1000, 800)
    (tmp_path / "memory.max").write_text("max\n")
    assert machine_memory(tmp_path)[0] == psutil.virtual_memory().total


def test_azure_blob_gets_its_files_without_a_move(tmp_path):
    from pyarrow import ArrowNotImplementedError, fs

    def move(*_):
        raise ArrowNotImplementedError("no hierarchical namespace")

    folder, disk = Folder(tmp_path), fs.LocalFileSystem()
    folder.is_local = False
    folder._filesystem = SimpleNamespace(
        type_name="abfs", move=move, open_output_stream=disk.open_output_stream
    )
    folder.write("run.json", "{}")
    assert os.listdir(tmp_path) == ["run.json"]


def start(tmp_path, source, *flags, **options):
    (tmp_path / "m.py").write_text(HEAD + source)
    words = ["sweep", "--pair", "EUR/USD", "--model", "m.py:M", "--no-dashboard", "--out", "run"]
    return subprocess.Popen([*REGPRED, *words, *flags], cwd=tmp_path, **options)


@pytest.mark.slow
def test_a_killed_driver_leaves_neither_a_models_children_nor_its_token(tmp_path, cluster_folder):
    source = "import subprocess\ndef M(r, h, g):\n subprocess.run('echo $$ > pid; exec sleep 300', shell=True)"
    env = os.environ | {"TMPDIR": str(cluster_folder)}
    driver = start(tmp_path, source, "--windows", "1", env=env)
    pid = int(wait_for(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text()))
    assert list(cluster_folder.glob("regpred-*/token"))
    driver.kill()
    wait_for(lambda: not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie", 60)
    wait_for(lambda: not list(cluster_folder.glob("regpred-*")), 30)


@pytest.mark.slow
def test_sixteen_fits_of_100_mb_keep_the_driver_under_1_gb(tmp_path):
    source = """
class M(Model):
    def fit(self, train, h, g): self.weights = g.random(12_500_000)
    def predict(self, history, h, g): return flat(1 + self.weights[-1], h)
"""
    driver = start(tmp_path, source, "--windows", "32", "--refit", "2")
    peak, process = 0, psutil.Process(driver.pid)
    while driver.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    print(f"The driver's peak was {peak / 1e6:.0f} MB.", file=sys.stderr)
    assert driver.returncode == 0
    assert len(list((tmp_path / "run/fits").iterdir())) >= 16
    assert peak < 1e9
    open_run(tmp_path / "run").drop("M")
