"""A key changes with everything that its result depends on, and with nothing later."""

import pytest
from helpers import small, walk

from regpred_dist.data.regressors import Regressors
from regpred_dist.pipeline.planning.keys import Keys
from regpred_dist.run_folder.manifest import ModelEntry

SETTINGS = small("robust", pool={"series": "data", "least_days": 0}, search={"retune": 1})
CUTOFF = 400


def job(*, pooled, code="a", evals=5, **changed):
    """`changed` names the row at which the rates, the other series or the regressor differ."""
    series = {name: walk(500, seed) for seed, name in enumerate(["rates", "other", "regressor"])}
    for name, row in changed.items():
        series[name].iloc[row] *= 1.01
    about = {"names": ("M",), "rank": 0, "is_users": True, "spaces": [{}], "fitted": True}
    entry = ModelEntry(
        **about,
        code=code,
        settings={"search.evals": evals},
        pooled=pooled,
        regressors=[("x", "")],
        preset=SETTINGS,
        revision=1,
        identity=f"{code} {evals}",
        version=("M", code),
    )
    regressors = Regressors({("x", ""): series.pop("regressor")})
    keys = Keys({"M": entry}, series, regressors, {})
    return keys.of_pair("rates", series["rates"], [CUTOFF])[0][0]


@pytest.mark.parametrize(
    ("pooled", "change", "changed_keys"),
    [
        (False, {"code": "b"}, {"key", "search", "objective"}),
        (False, {"evals": 6}, {"key", "search"}),
        (False, {"rates": CUTOFF}, {"key", "search", "objective"}),
        (False, {"regressor": CUTOFF}, {"key", "search", "objective"}),
        (False, {"rates": CUTOFF + 20}, {"key"}),
        (False, {"rates": CUTOFF + 21, "regressor": CUTOFF + 1, "other": 200}, set()),
        (True, {"other": 200}, {"key", "search", "objective", "fit"}),
        (True, {"regressor": 50}, {"key", "search", "objective", "fit"}),
        (True, {"regressor": CUTOFF}, {"key"}),
        (True, {"other": 270}, set()),
    ],
)
def test_a_change_reaches_just_the_keys_that_it_should(pooled, change, changed_keys):
    before, after = job(pooled=pooled)._asdict(), job(pooled=pooled, **change)._asdict()
    assert {name for name in before if before[name] != after[name]} == changed_keys
