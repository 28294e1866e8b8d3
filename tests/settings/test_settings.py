import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

from regpred_dist import InputError, load_settings
from regpred_dist.settings.bounds import Bound


def load(tmp_path, text):
    (tmp_path / "own.toml").write_text(text)
    return load_settings(tmp_path / "own.toml")


def test_quick_is_the_paper_with_fewer_windows_and_evaluations():
    assert load_settings("quick") == load_settings(
        "paper", windows={"count": 4}, search={"evals": 40}
    )


def test_a_format_version_in_quotes_is_that_version(tmp_path):
    assert load(tmp_path, 'format_version = "1"') == load_settings("paper")


def test_every_built_in_preset_carries_a_format_version():
    files = list(ROOT.glob("search_spaces/*.toml"))
    assert len(files) == 4
    assert all("\nformat_version = 1\n" in file.read_text() for file in files)


def test_a_file_changes_a_bound_or_a_scale_and_fixes_a_parameter(tmp_path):
    text = (
        '[layer1]\neta_a = { high = 0.1, scale = "log" }\nphi = 0.5\n[layer2]\na0_33 = { low = 0 }'
    )
    settings = load(tmp_path, text)
    assert settings.bounds(1)["eta_a"] == Bound(low=0.001, high=0.1, scale="log")
    assert settings.bounds(1)["phi"] == Bound(low=0.5, high=0.5)
    assert settings.bounds(2)["a0_33"] == Bound(low=0, high=0.1)
    assert settings.bounds(2)["a0_11"] == Bound(low=-0.1, high=0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[search]\nevalz = 3", r"unknown key search\.evalz\. Did you mean evals"),
        ("[layer1]\neta = 0.1", "unknown parameter 'eta'"),
        ("[layer1]\na0 = { low = 1, high = 0 }", r"layer1\.a0: low \(1\) is above high \(0\)"),
        ('[layer1]\na0 = { scale = "log" }', "a log scale needs low above 0"),
        ("[layer1]\nrho = 2", "between 0 and 1"),
        ("[windows]\nknown = 100", "windows.known is 100"),
        ("[windows]\ncount = 0", r"windows\.count"),
        ("[objective]\npaths = 7", r"objective\.paths"),
        ("search = 3", "search"),
        ("format_version = 2", "Upgrade"),
        ('format_version = "one"', "Write format_version = 1"),
        ("[layer1]\ntails = 5", "need objective.loss"),
        ('extends = "own.toml"', "extends itself"),
        ('extends = "papre"', "Did you mean paper"),
        ("evals 3", "TOML"),
    ],
)
def test_a_bad_preset_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


@given(unit=st.floats(0, 1), scale=st.sampled_from(["linear", "log"]))
def test_a_bound_maps_the_unit_interval_there_and_back(unit, scale):
    bound = Bound(low=0, high=0.3, scale=scale, floor=1e-4)
    assert bound.value(0) == 0 <= bound.value(unit) <= 0.3
    assert bound.unit(bound.value(unit)) == pytest.approx(unit, abs=1e-9)
