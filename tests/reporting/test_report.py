import re
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import scoringrules
from helpers import long, regpred, small, sweep, walk

from regpred_dist import Distribution, open_run, run_sweep
from regpred_dist.support.progress import Meter

FIRST = walk(420).index[309]
NAME = "=1+1 </script><img src=x onerror=alert(1)> & $x_1 | ../up"


@pytest.fixture(scope="module")
def out(without_ray, tmp_path_factory):
    out = tmp_path_factory.mktemp("report") / "run"
    rates = long(walk(420), walk(420, 1, name=NAME))
    run_sweep(
        out,
        rates,
        preset=small(),
        windows=10,
        evals=6,
        models=["regpred", "garch"],
        progress=False,
        backend="cpu",
    )
    return out


def opened(browser, file, width=1280):
    """The page, and a list that gathers its errors and its requests."""
    page, problems = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("dialog", lambda dialog: problems.append(dialog.dismiss()))
    page.on("request", lambda request: request.url == file.as_uri() or problems.append(request.url))
    page.goto(file.as_uri())
    return page, problems


def curve(page, name, which=0):
    return page.evaluate(
        "([name, i]) => document.getElementById('fan').data.filter(t => t.name == name)[i].y",
        [name, which],
    )


def check_pickers(browser, out):
    """The chart must show the stored forecast and rates of the window that is picked."""
    page, problems = opened(browser, out / "report.html")
    forecasts = pd.read_parquet(out / "forecasts.parquet")
    for index, (_, rows) in enumerate(forecasts.groupby("unique_id", sort=False)):
        page.select_option("#pair", str(index))
        for cutoff in rows["cutoff"].iloc[[0, -1]]:
            page.select_option("#window", f"{cutoff:%Y-%m-%d}")
            window = rows[rows["cutoff"] == cutoff]
            assert curve(page, "Actual")[-len(window) :] == pytest.approx(window["y"], rel=1e-4)
            page.select_option("#model", "GARCH")
            assert curve(page, "GARCH")[1:] == pytest.approx(window["GARCH"], rel=1e-4)
            for level in (80, 95, 99):
                edges = window[[f"GARCH-lo-{level}", f"GARCH-hi-{level}"]].T
                drawn = [curve(page, f"{level}% band", edge)[1:] for edge in (0, 1)]
                np.testing.assert_allclose(drawn, edges, rtol=1e-5)
    assert problems == []
    return page


def test_the_pickers_change_the_chart_without_an_error_or_a_request(browser, out):
    page = check_pickers(browser, out)
    assert page.locator(".verdict h3").all_text_contents() == [NAME]
    assert page.locator("#forest .pick > span").all_text_contents() == ["EUR/USD", NAME]


def test_the_page_opens_with_the_verdict_and_a_chart_and_works_by_keyboard(browser, out):
    page, problems = opened(browser, out / "report.html")
    assert "Tested on 2 series from " in page.locator("#leaderboard").inner_text()
    assert page.locator("#leaderboard table").first.bounding_box()["y"] < 500
    ratios = open_run(out).summary().query("model == 'GARCH'")["crps_ratio"]
    labels = page.locator("#forest .pick .lane").evaluate_all("all => all.map(x => x.ariaLabel)")
    drawn = [float(label.split()[1]) for label in labels if label.startswith("GARCH")]
    assert drawn[-2:] == pytest.approx(ratios, abs=6e-4)
    page.focus("#pair")
    page.keyboard.press("ArrowDown")
    assert page.locator("#tables h3").first.text_content().startswith(NAME)
    page.select_option("#model", "RegPred")
    page.focus("#over-time summary")
    page.keyboard.press("Enter")
    page.wait_for_selector("#used .js-plotly-plot")
    assert problems == []


def test_fixed_parameters_are_not_charted_and_a_bound_that_binds_is_named(browser, tmp_path):
    fixed = {"a0": 0, "eta_sigma": 0, "rho": 0.1, "sigma0": {"low": 3, "high": 5}}
    sweep(tmp_path, preset=small("calibrated", layer1=fixed), layers=1)
    page, _ = opened(browser, tmp_path / "report.html")
    assert "lower layer1.sigma0.low in a preset" in page.locator("#binding").inner_text()
    page.click("#over-time summary")
    page.wait_for_selector("#used .js-plotly-plot")
    captions = page.locator("#used figcaption").all_text_contents()
    assert "sigma0" in captions
    assert not {"a0", "rho", "A", "N"} & set(captions)


def test_the_ratios_agree_with_figures_worked_out_from_the_forecasts(tmp_path):
    def wide(rates, horizon, rng):
        return Distribution.normal(np.full(horizon, rates[-5:].mean()), 0.03)

    sweep(tmp_path, models="randomwalk", custom_models={"Wide": wide}, windows=8)
    days = pd.read_parquet(tmp_path / "forecasts.parquet")
    days["day"] = days.groupby(["unique_id", "cutoff"]).cumcount() + 1
    for model in ("Wide", "RandomWalk"):
        sd = (days[f"{model}-hi-95"] - days[model]) / 1.959964
        days[f"crps {model}"] = scoringrules.crps_normal(days["y"], days[model], sd)
        days[f"square {model}"] = (days["y"] - days[model]) ** 2

    def ratio(means, score):
        return (means[f"{score} Wide"] / means[f"{score} RandomWalk"]).to_numpy()

    summary, horizons, overall = (
        pd.read_csv(tmp_path / f"{name}.csv").query("model == 'Wide'").sort_values(by)
        for name, by in [
            ("summary", "unique_id"),
            ("horizons", ["unique_id", "day"]),
            ("overall", "model"),
        ]
    )
    crps = ratio(days.groupby("unique_id").mean(), "crps")
    windows = days.groupby(["unique_id", "cutoff"]).mean().filter(like="square") ** 0.5
    rmse = ratio(windows.groupby("unique_id").mean(), "square")
    by_day = days[days["day"].isin([1, 5, 10, 20])].groupby(["unique_id", "day"]).mean()
    inside = days["y"].between(days["Wide-lo-80"], days["Wide-hi-80"]).mean()
    for found, expected in [
        (summary["crps_ratio"], crps),
        (summary["rmse_ratio"], rmse),
        (horizons["crps_ratio"], ratio(by_day, "crps")),
        (horizons["rmse_ratio"], np.sqrt(ratio(by_day, "square"))),
        (overall[["crps_ratio", "rmse_ratio"]], [np.sqrt([crps.prod(), rmse.prod()])]),
        (overall[["crps_worst", "coverage_80"]], [[crps.max(), inside]]),
    ]:
        np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_a_notebook_gets_a_summary_and_a_picture_and_keeps_its_earlier_output(
    out, monkeypatch, capsys
):
    assert "&lt;/script&gt;" in open_run(out)._repr_html_()
    assert open_run(out).plot()._repr_png_().startswith(b"\x89PNG")
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    with Meter(2, "windows") as meter:
        meter.advance(2)
    shown = capsys.readouterr().err
    assert re.fullmatch(r"(\r\|[█# ]{20}\| [\w/, ]*)+\n", shown)
    assert re.search(r"\|[█#]{20}\| 2/2 windows", shown)


def test_a_phone_needs_no_sideways_scrolling(browser, out):
    page, _ = opened(browser, out / "report.html", width=375)
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_a_series_name_stays_text_in_every_format(out):
    assert pd.read_csv(out / "summary.csv")["unique_id"].iloc[-1] == "'" + NAME
    assert r"\textgreater{} \& \$x\_1 \textbar{}" in (out / "summary.tex").read_text()
    assert r"\<img src=x onerror=alert(1)\> \& \$x\_1 \|" in (out / "summary.md").read_text()
    assert [path.name for path in out.parent.iterdir()] == ["run"]
    assert all(re.fullmatch(r"[\w-]+", path.name) for path in (out / "results").iterdir())


def test_an_undefined_score_is_a_dash(out):
    assert re.search(r"RandomWalk +– ", str(open_run(out)))


def test_a_partial_run_has_a_status_and_a_report(browser, out, tmp_path):
    partial = shutil.copytree(out, tmp_path / "partial")
    for file in partial.glob("results/*/*"):
        if (
            len(pd.read_parquet(file)) > 4
            or file.parent.name != "EUR-USD"
            or pd.read_parquet(file)["cutoff"].min() > FIRST
        ):
            file.unlink()
    assert "Stopped. 20 windows: 1 done, 0 failed, 19 left" in regpred("status", partial).stdout
    regpred("report", partial)
    page, problems = opened(browser, partial / "report.html")
    assert "not finished" in page.locator(".notice").first.text_content()
    assert problems == []


@pytest.mark.slow
def test_the_papers_windows_are_the_papers(without_ray, browser, tmp_path):
    run = run_sweep(tmp_path, preset="paper", models=["garch"], backend="cpu", progress=False)
    assert run.status().done == 285
    walks = run.summary().query("model == 'RandomWalk'")
    assert walks["rmse_mean"].round(4).tolist()[:2] == [0.0507, 0.0250]
    check_pickers(browser, tmp_path)


@pytest.mark.slow
def test_the_report_of_200_series_stays_small_and_short(without_ray, browser, tmp_path):
    rates = long(*(walk(520, seed, name=f"Series {seed}") for seed in range(200)))
    sweep(
        tmp_path,
        rates,
        preset=small(windows={"test": 100}),
        windows=12,
        models=["ewma", "longmemory"],
    )
    assert (tmp_path / "report.html").stat().st_size < 20_000_000
    page, problems = opened(browser, tmp_path / "report.html", width=375)
    page.locator("#forest .pick").last.click()
    assert (
        page.locator("#verdicts h3").inner_text() == page.locator("#forest .pick").last.inner_text()
    )
    assert page.evaluate("document.documentElement.scrollHeight") < 6000
    assert problems == []


@pytest.mark.slow
def test_the_default_preset_beats_the_random_walk_with_bands_that_hold(without_ray, tmp_path):
    """What the README claims, on the pairs that the preset was developed on."""
    codes = "USD GBP CNY JPY CHF AUD CAD SEK PLN BRL MXN IDR INR"
    pairs = [f"EUR/{code}" for code in codes.split()]
    run_sweep(
        tmp_path,
        pairs=pairs,
        windows="all",
        models=["regpred", "longmemory"],
        backend="cpu",
        progress=False,
    )
    overall = pd.read_csv(tmp_path / "overall.csv", index_col="model")
    ours = overall.loc["RegPred"]
    assert (ours["crps_ratio"] < 0.98, ours["crps_p"] < 0.05) == (True, True)
    assert ours["crps_ratio"] == pytest.approx(overall.loc["LongMemory", "crps_ratio"], abs=0.002)
    assert (0.94 < ours["coverage_95"] < 0.96, 0.985 < ours["coverage_99"] < 0.994) == (True, True)
