"""The manual's examples, run in a copy of the checkout with every sweep cut short."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, cluster_settings, regpred

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
TOOLS = Path(sys.executable).parent
SHORT = f"""#!/bin/sh
[ $# -gt 0 ] || set -- sweep --model regpred --model longmemory --out runs/first
[ "$1" != sweep ] || set -- "$@" --windows 1 --evals 4 --in-process
[ "$1" != risk ] || set -- "$@" --replays 2
exec {TOOLS}/regpred "$@"
"""
STAND_INS = {
    "bin/regpred": SHORT,
    "scripts/run": SHORT,
    ".venv/bin/python": f'#!/bin/sh\nexec {sys.executable} "$@"',
    "scripts/test": f"#!/bin/sh\nexec {TOOLS}/pytest --collect-only {ROOT}/tests/model",
}


def examples(page):
    blocks = re.findall(
        r"(<!-- not run: .*? -->\n)?```(\w+)\n(.*?)```", page.read_text(), re.DOTALL
    )
    return [
        (kind, code) for excuse, kind, code in blocks if not excuse and kind not in ("text", "sql")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, cluster_folder):
    for folder in ("regpred_dist", "search_spaces", "scripts", "cluster", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name, script in STAND_INS.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    if "bundesbank.csv" in page.read_text():
        rates = regpred("data", "builtin", "--pair", "EUR/CNY", "--csv").stdout
        (tmp_path / "bundesbank.csv").write_text(rates)
    env = os.environ | cluster_settings(cluster_folder)
    env["PATH"] = f"{tmp_path}/bin:{TOOLS}:{env['PATH']}"
    try:
        for kind, code in examples(page):
            named = re.match(r"# (\S+\.(?:toml|py))\n", code)
            if named or kind == "csv":
                (tmp_path / (named[1] if named else "flows.csv")).write_text(code)
                continue
            command = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[kind]
            done = subprocess.run(
                [*command, code], cwd=tmp_path, env=env, capture_output=True, text=True
            )
            assert done.returncode == 0, code + done.stdout + done.stderr
    finally:
        subprocess.run([ROOT / "cluster/local-cluster", "stop"], env=env, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / (target or page.name)
        assert file.exists()
        if anchor and file.name != "api.md":  # MkDocs checks those that it makes
            assert f"# {anchor.replace('-', ' ')}\n" in file.read_text().lower().replace(",", "")
