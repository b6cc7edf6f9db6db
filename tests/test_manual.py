"""The README and the docs are true: their commands and code run, and their links lead somewhere."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from support import run

from simexp.config.gallery import gallery

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.manual
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_commands_and_code_run(page):
    """A block that starts with `# NAME.py` or `# NAME.yaml` is a file; `text` is not run."""
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in blocks(page):
        if named := re.match(r"# (\w+\.(py|yaml))\n", text):
            Path(named[1]).write_text(text, "utf-8")
        elif language != "text":
            program = {"sh": ["bash", "-euc"], "python": [sys.executable, "-c"]}[language]
            ended = subprocess.run(
                [*program, text], env=env, capture_output=True, text=True, check=False
            )
            assert ended.returncode == 0, f"{text}\n{ended.stderr}"


@pytest.mark.manual
@pytest.mark.parametrize("name", gallery())
def test_each_experiment_runs_with_its_report_and_again_from_its_config(name):
    is_fit = (
        "replicates: " not in (text := gallery()[name].read_text()) or "replicates: 1\n" in text
    )
    fewer = {
        f"estimators.{label}.draws": 16
        for label in ("ar1", "random_effect")
        if name == "panel_probit"
    }
    result = run(name, replicates=1 if is_fit else 21, out="o", report=True, **fewer)
    assert result.results.error.isna().all()
    assert "could not be drawn" not in Path("o/report.html").read_text()
    again = subprocess.run(
        [sys.executable, "-m", "simexp", "resume", "o", "report=false"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert "computed 0 more" in again.stderr, again.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_generated_pages_are_current():
    generator = runpy.run_path(str(ROOT / "docs" / "generate.py"))
    assert {*generator["PICTURES"], *generator["FITS"]} == {
        p.stem for p in (ROOT / "conf").glob("*/*.yaml")
    }
    for name, write in generator["PAGES"].items():
        assert (ROOT / "docs" / name).read_text("utf-8") == write(), "run `make docs`"
