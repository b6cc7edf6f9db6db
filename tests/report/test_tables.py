import csv
import io
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import run

import simexp
from simexp.report.text import rounded, with_error

NASTY = "=1+1|<b>&_$x$\\{[red]\x1b[2J"


@pytest.mark.parametrize(
    ("value", "mcse", "shown"),
    [
        (0.0167662, 0.0047787, "0.0168 (0.0048)"),
        (31.04634, 3.937, "31.0 (3.9)"),
        (12345.6, 996.0, "12300 (1000)"),
        (-1e-9, 0.0123, "0.000 (0.012)"),
        (1.2341e-7, 2.1e-9, "1.234e-07 (2.1e-09)"),
        (0.5, math.nan, "0.5"),
        (0.0, 0.0, "0 (0)"),
    ],
)
def test_values_are_rounded_to_their_error(value, mcse, shown):
    assert with_error(value, mcse) == shown


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_never_moves_a_value_by_much_of_its_error(value, mcse):
    assert abs(float(rounded(value, mcse)[0]) - value) <= max(0.06 * mcse, 1e-11 * abs(value))


@pytest.fixture(scope="module")
def summary():
    return run(
        "t2_mean",
        estimators={NASTY: "mean", "b": "median"},
        grid={"model.n": [5, 9]},
        replicates=2000,
    ).summary


def test_markdown(summary):
    lines = simexp.table(summary, measures=["bias", "coverage"]).splitlines()
    assert lines[0] == "| model.n | method | bias | coverage |"
    assert r"=1+1\|\<b\>\&\_\$x\$\\{\[red\]\\x1b\[2J" in lines[2]
    assert any(line.startswith("<sup>a</sup> heavy tails") for line in lines)


def test_latex(summary):
    text = simexp.table(summary, "latex")
    assert r"=1+1\textbar{}\textless{}b\textgreater{}\&\_\$x\$\textbackslash{}\{{[}red]" in text
    assert {
        line.replace(r"\&", "").count("&") for line in text.splitlines() if line.endswith(r"\\")
    } == {6}


def test_csv_is_inert_in_a_spreadsheet(summary):
    rows = list(csv.reader(io.StringIO(simexp.table(summary, "csv", ["q0.025"]))))
    assert rows[1][1].startswith("'=1+1")
    assert rows[1][2].startswith("-")


def test_the_stored_csv_and_the_terminal_keep_text_as_text(cli):
    result = run("t2_mean", estimators={NASTY: "mean"}, replicates=60, out="o")
    assert (
        next(csv.DictReader((result.path / "summary.csv").read_text().splitlines()))["method"]
        == f"'{NASTY}"
    )
    assert "[red]\\x1b[2J" in repr(result)
    assert cli("report", "o", "--table", "latex", "--measures", "bias").out.startswith(
        r"\begin{tabular}{lr}"
    )
    assert "did you mean 'bias'" in cli("report", "o", "--measures", "bais").err
