"""A model's fingerprint is the same in every process, and changes when its behaviour can."""
# ruff: noqa: E501

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import histories, small

from regpred_dist.forecasters.interface import Context
from regpred_dist.forecasters.own.seeding import generator
from regpred_dist.forecasters.registry import choose_models
from regpred_dist.support.seeds import Seeds

HEAD = """
import functools, numpy as np
from regpred_dist import Distribution
def flat(level, horizon):
    return Distribution.normal(np.full(horizon, float(level)), 0.1)
"""
CHAIN = "def h0(): return $\n" + "".join(f"def h{i + 1}(): return h{i}()\n" for i in range(150))
#: Each model forecasts the number that stands in place of the $. Other keys are files beside it.
CASES = {
    "scipy": "from scipy.stats import t\nF = t(5)\ndef M(r, h, g): return flat($ + t.ppf(0.5, 4) + F.mean(), h)",
    "numpy": "from numpy.random import normal\ndef M(r, h, g): return flat(normal($, 0), h)",
    "random": "from random import gauss\ndef M(r, h, g): return flat(gauss($, 0), h)",
    "function in its set": "def f(): return $ * len(S)\nS = {f}\ndef M(r, h, g): return flat(f(), h)",
    "set of words": "S = {'a', 'b', 'c', 'd', 'x$'}\ndef M(r, h, g): return flat(max(S)[1:], h)",
    "partial": "def f(r, h, g, x): return flat(x, h)\nM = functools.update_wrapper(functools.partial(f, x=$), f)",
    "class decorator": """
class Shifted:
    def __init__(self, f, by):
        functools.update_wrapper(self, f)
        self.by = by
    def __call__(self, *x): return flat(self.by, x[1])
M = Shifted(lambda r, h, g: None, $)""",
    "attribute": "def M(r, h, g): return flat(M.level, h)\nM.level = $",
    "named tuple": """
from typing import NamedTuple
class P(NamedTuple):
    x: int = 0
    def level(self): return self.x + $
p = P()
def M(r, h, g): return flat(p.level(), h)""",
    "dataclass and enum": """
import dataclasses, enum, logging, threading
log, lock = logging.getLogger(__name__), threading.Lock()
class Kind(enum.Enum):
    A = $
@dataclasses.dataclass
class C:
    kind: Kind = Kind.A
    @functools.cached_property
    def level(self): return self.kind.value
    def __call__(self, r, h, g):
        with lock:
            log.debug("called")
        return flat(self.level, h)
M = C()""",
    "frame": "import pandas as pd\nD = pd.DataFrame({'x': [$]}, pd.to_datetime(['2020-01-01']))\ndef M(r, h, g): return flat(D['x'].iloc[0], h)",
    "long array in a frame": "import pandas as pd\nA = np.zeros(5000)\nA[2500] = $\nD = pd.DataFrame({'x': [A]})\ndef M(r, h, g): return flat(D['x'][0].sum(), h)",
    "attrs of a frame": "import pandas as pd\nD = pd.DataFrame({'x': [1]})\nD.attrs['k'] = $\ndef M(r, h, g): return flat(D.attrs['k'], h)",
    "private attribute": "import pydantic\nclass C(pydantic.BaseModel):\n _k: int = pydantic.PrivateAttr($)\ndef M(r, h, g): return flat(C()._k, h)",
    "frompyfunc": "F = np.frompyfunc(lambda x: x + $, 1, 1)\ndef M(r, h, g): return flat(F(0), h)",
    "two underscores": "__K = $\ndef M(r, h, g): return flat(__K, h)",
    "name in a query": "import pandas as pd\nK = $\ndef M(r, h, g): return flat(len(pd.DataFrame({'x': range(9)}).query('x < @K')), h)",
    "jitclass": "import numba\nfrom numba.experimental import jitclass\n@jitclass([('x', numba.float64)])\nclass C:\n def __init__(self): self.x = 0\n def level(self): return self.x + $\ndef M(r, h, g): return flat(C().level(), h)",
    "annotations as in Python 3.14": "import sys\nclass C:\n k = $\n __annotate_func__ = (lambda line: lambda: line)(sys._getframe().f_lineno)\ndef M(r, h, g): return flat(C.k, h)",
    "setting at the top": "np.seterr(over=['raise', 'ignore'][$ - 2])\ndef M(r, h, g): return flat(2 + (np.geterr()['over'] == 'ignore'), h)",
    "setting in an assignment": "import decimal\n_ = setattr(decimal.DefaultContext, 'Emax', $)\ndef M(r, h, g): return flat(decimal.DefaultContext.Emax, h)",
    "deep helpers": CHAIN + "def M(r, h, g): return flat(h150(), h)",
    "cached helper": "@functools.cache\ndef f(n): return f(n - 1) if n else $\ndef M(r, h, g): return flat(f(3), h)",
    "namespace package": {
        "model.py": "import tools.levels\ndef M(r, h, g): return flat(tools.levels.get(), h)",
        "tools/levels.py": "def get(): return $",
    },
    "modules that share state": {
        "model.py": "import helper\ndef M(r, h, g):\n helper.X = 1\n return flat(helper.get(), h)",
        "helper.py": "import other\nX = 0\ndef get(): return X * other.Y",
        "other.py": "import helper\nY = $",
    },
    "import inside": {
        "model.py": "def M(r, h, g):\n import inner\n return flat(inner.Y, h)",
        "inner.py": "from innermost import Y",
        "innermost.py": "Y = $",
    },
    "pip install --target": {
        "model.py": "import vendored\ndef M(r, h, g): return flat(vendored.get($), h)",
        "vendored/__init__.py": "import os\nPID = os.getpid()\ndef get(x): return x + 0 * PID",
        "vendored-1.dist-info/RECORD": "vendored/__init__.py,,\n",
    },
}  # fmt: skip
FINGERPRINTS = """
import json, sys
from regpred_dist.forecasters.registry import choose_models
print(json.dumps([choose_models([each])["M"].fingerprint for each in sys.argv[1:]]))
"""


def write(folder, case, level, prefix=""):
    files = CASES[case] if isinstance(CASES[case], dict) else {"model.py": CASES[case]}
    for name, text in files.items():
        (file := folder / case / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text((prefix + HEAD) * (name == "model.py") + text.replace("$", str(level)))
    return f"{folder / case}/model.py:M"


@pytest.fixture(scope="module")
def fingerprints(tmp_path_factory):
    """Of each case in three processes: as it is, moved and with a comment, and changed."""
    found = []
    for seed, (level, prefix) in enumerate([(2, ""), (2, "# A note.\n\n"), (3, "")]):
        folder = tmp_path_factory.mktemp("models")
        references = [write(folder, case, level, prefix) for case in CASES]
        env = os.environ | {"PYTHONHASHSEED": str(seed + 1)}
        printed = subprocess.check_output(
            [sys.executable, "-c", FINGERPRINTS, *references], env=env
        )
        found.append(json.loads(printed))
    return dict(zip(CASES, zip(*found, strict=True), strict=True))


@pytest.mark.parametrize("case", CASES)
def test_a_fingerprint_is_the_same_in_another_process_and_follows_a_change(fingerprints, case):
    first, same, changed = fingerprints[case]
    assert first == same != changed


def level_of(model):
    context = Context(small(), Seeds(0, "", ""))
    return model.forecast({}, *histories([np.ones(30)]), 2, context)[0].distribution.mean[0]


@pytest.mark.parametrize("case", CASES)
def test_two_versions_side_by_side_each_run_their_own_code(tmp_path, case):
    models = [choose_models([write(tmp_path / f"v{n}", case, n)])["M"] for n in (2, 3)]
    assert [level_of(model) for model in models] == [2, 3]


def test_a_model_in_an_installed_package_is_still_the_users(tmp_path, monkeypatch):
    (packages := tmp_path / "site-packages").mkdir()
    (packages / "desk-1.dist-info").mkdir()
    (packages / "desk-1.dist-info/RECORD").write_text("desk.py,,\n")
    monkeypatch.syspath_prepend(packages)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for level in (2, 3):
        (packages / "desk.py").write_text(f"{HEAD}def M(r, h, g): return flat({level}, h)")
        found.append(choose_models(["desk:M"])["M"])
        del sys.modules["desk"]
    assert found[0].fingerprint != found[1].fingerprint
    assert level_of(found[0]) == 2


def test_a_kept_generator_is_as_new_whatever_the_last_call_did_with_it():
    for use in (lambda rng: rng.integers(9, size=3, dtype="uint32"), lambda rng: rng.spawn(2)):
        use(generator((1, 2)))
        kept, new = generator((1, 2)), np.random.default_rng([1, 2])
        assert (
            kept.integers(9, size=5, dtype="uint32").tolist()
            == new.integers(9, size=5, dtype="uint32").tolist()
        )
    assert kept.spawn(1)[0].random() == new.spawn(1)[0].random()
