"""The public names: documented, with examples that run, and all still there."""

import doctest
import inspect

import pytest

import regpred_dist

#: The released names, with the parameters that each took.
RELEASED = {
    "read_rates": "source pairs columns date_order decimal duplicates",
    "RegPred": "preset evals layers searcher seed backend pool",
    "run_sweep": "out data preset pairs windows step retune pool evals layers models "
    "custom_models searcher seed redo workers backend address dashboard progress parallel timeout "
    "horizon race move refit regressors in_process known transform baseline holdout "
    "callbacks mlflow",
    "Predictor": "model preset name horizon known transform pool evals layers searcher race move "
    "seed backend timeout workers address progress",
    "Tunable": "function space loss origins start folds resources constraint",
    "simulate_jointly": "models h paths seed",
    "cash_flow_risk": "flows home data paths replays model preset pool seed backend date_order "
    "decimal progress",
    "Risk": "home value summary exposures contributions hedges replays losses model notices",
    "open_run": "location",
    "Run": "location",
    "load_settings": "preset overrides",
    "Distribution": "mean quantiles",
    "GPEISearcher": "space metric mode points_to_evaluate initial starts xi seed",
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_takes_what_it_took(name):
    taken, released = (
        list(inspect.signature(getattr(regpred_dist, name)).parameters),
        RELEASED[name].split(),
    )
    assert [each for each in taken if each in released] == released


def public():
    yield from (getattr(regpred_dist, name) for name in regpred_dist.__all__)
    from regpred_dist import model

    yield from (getattr(model, name) for name in model.__all__)


@pytest.mark.parametrize("value", list(public()), ids=lambda value: value.__name__)
def test_a_public_name_documents_its_parameters_and_result_with_an_example_that_runs(
    value, without_ray, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(value)
    if not (inspect.isclass(value) and issubclass(value, Exception | regpred_dist.ReadOptions)):
        assert [
            name for name in inspect.signature(value).parameters if f"{name}:" not in text
        ] == []
    assert inspect.isclass(value) or "Returns:" in text
    names = vars(inspect.getmodule(value)).copy()
    example = doctest.DocTestParser().get_doctest(text, names, value.__name__, None, None)
    assert example.examples
    assert not any(each.options.get(doctest.SKIP) for each in example.examples)
    assert not doctest.DocTestRunner().run(example).failed
