"""The README and the docs are true: their commands and code run, and their links lead somewhere."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from support import run

from docs.blocks import BLOCK, agree, with_outputs
from simexp.config.gallery import gallery

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def links(page):
    """(file, anchor) for each link within the project."""
    found = re.findall(r"\]\((?!https?:)([^\s)#]*)#?([^\s)]*)\)", re.sub("`.*?`", "", prose(page)))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.manual
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"sh", "python"} & dict(blocks(page)).keys()],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_commands_and_code_run_and_print_what_is_shown(page, tmp_path):
    fresh = BLOCK.findall(with_outputs(page, tmp_path))
    for (_, shown), (_, printed) in zip(blocks(page), fresh, strict=True):
        assert agree(shown, printed), f"run `make docs ARGS=--outputs`; it prints\n{printed}"


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("bias\n-----\n0.0011 (0.0044)  1,000", True),
        ("bias\n------\n-0.0001 (0.0044) 1,000", False),
        ("bias\n------\n0.0009  (0.0045)  1,000", True),
        ("mean\n-----\n0.0011 (0.0044)  1,000", False),
        ("bias\n-----\n0.0011 (0.0044)  2,000", False),
        ("bias\n-----\n0.0011 (0.0044)", False),
    ],
)
def test_an_output_may_differ_in_its_spacing_and_last_digits_alone(printed, agrees):
    assert agree("bias\n-----\n0.0011 (0.0044)  1,000", printed) is agrees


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
    broken = [
        f"{page.name}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    listed = {file for file, _ in links(DOCS / "README.md")}
    assert [page for page in PAGES if page not in listed and page.name != "README.md"] == []


@pytest.mark.parametrize("page", sorted(DOCS.glob("how-to/*.md")), ids=lambda page: page.name)
def test_a_how_to_page_asks_a_question_and_starts_with_a_study_and_its_output(page):
    assert page.read_text("utf-8").splitlines()[0].endswith("?")
    shown = [(language, text) for language, text in blocks(page) if language in ("output", "text")]
    assert shown[0][0] == "output"
    assert shown[0][1].strip()


def test_the_generated_pages_are_current(monkeypatch):
    monkeypatch.syspath_prepend(DOCS)
    generator = runpy.run_path(str(DOCS / "generate.py"))
    assert {*generator["PICTURES"], *generator["FITS"]} == {
        p.stem for p in (ROOT / "conf").glob("*/*.yaml")
    }
    for name, write in generator["PAGES"].items():
        assert (DOCS / name).read_text("utf-8") == write(), "run `make docs`"
