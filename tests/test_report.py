import re
import shutil

import pandas as pd
import pytest
from support import long, regpred, small, walk

from regpred_dist import open_run, run_sweep

NAME = "=1+1 </script><img src=x onerror=alert(1)> & $x_1 | ../up"


@pytest.fixture(scope="module")
def out(running_ray, tmp_path_factory):
    out = tmp_path_factory.mktemp("report") / "run"
    rates = long(walk(420), walk(420, 1, name=NAME))
    run_sweep(
        out, rates, preset=small(), windows=10, evals=6, models=["regpred", "garch"], progress=False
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


def curve(page, name):
    return page.evaluate(
        "name => document.getElementById('fan').data.find(t => t.name == name).y", name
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
            assert curve(page, "Real rate")[-len(window) :] == pytest.approx(window["y"], rel=1e-4)
            page.select_option("#model", "GARCH")
            assert curve(page, "GARCH")[1:] == pytest.approx(window["GARCH"], rel=1e-4)
    assert problems == []
    return page


def test_the_pickers_change_the_chart_without_an_error_or_a_request(browser, out):
    page = check_pickers(browser, out)
    assert page.locator(".verdict h3").all_text_contents() == ["EUR/USD", NAME]


def test_a_phone_needs_no_sideways_scrolling(browser, out):
    page, _ = opened(browser, out / "report.html", width=375)
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_a_series_name_stays_text_in_every_format(out):
    assert pd.read_csv(out / "summary.csv")["unique_id"].iloc[-1] == "'" + NAME
    assert r"\textgreater{} \& \$x\_1 \textbar{}" in (out / "summary.tex").read_text()
    assert r"\<img src=x onerror=alert(1)\> \& \$x\_1 \|" in (out / "summary.md").read_text()
    assert [path.name for path in out.parent.iterdir()] == ["run"]
    assert all(re.fullmatch(r"[\w-]+", path.name) for path in (out / "windows").iterdir())


def test_an_undefined_score_is_a_dash(out):
    assert re.search(r"RandomWalk +– ", str(open_run(out)))


def test_a_partial_run_has_a_status_and_a_report(browser, out, tmp_path):
    partial = shutil.copytree(out, tmp_path / "partial")
    for file in sorted(partial.glob("windows/*/*"))[5:]:
        file.unlink()
    assert "Stopped. 20 windows: 1 done, 0 failed, 19 left" in regpred("status", partial).stdout
    regpred("report", partial)
    page, problems = opened(browser, partial / "report.html")
    assert "not finished" in page.locator(".notice").first.text_content()
    assert problems == []


@pytest.mark.slow
@pytest.mark.timeout(2700)
def test_the_report_of_the_whole_paper_sweep(running_ray, browser, tmp_path):
    models = ["regpred", "arma", "arima", "garch"]
    run = run_sweep(tmp_path, preset="paper", models=models, progress=False)
    assert (run.status().done, len(run.trials())) == (285, 114_000)
    walks = run.summary().query("model == 'RandomWalk'")
    assert walks["rmse_mean"].round(4).tolist()[:2] == [0.0507, 0.0250]
    assert (tmp_path / "report.html").stat().st_size < 10_000_000
    check_pickers(browser, tmp_path)
