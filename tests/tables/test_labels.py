"""What a file wrote stays there to compare, group and order by."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import run, table_of, write

import simexp


def derived(source, formula, **keys):
    columns, said = table_of(source, derive={"new": formula}, **keys)
    return columns["new"], said


@pytest.mark.parametrize(
    ("cells", "text"),
    [
        (["FALSE", "TRUE", "FALSE"], "TRUE"),
        (["7", "007", "12"], "007"),
        (["1.1", "1.10", "1.2"], "1.10"),
        (["EU", '"NA"', "AS"], "NA"),
        (["10", "none", "20"], "none"),
        (["K", "Na", "Ca"], "Na"),
    ],
)
def test_a_text_finds_the_rows_that_were_written_so(cells, text):
    file = "y,arm\n" + "".join(f"1,{cell}\n" for cell in cells)
    assert derived(file, f"arm == '{text}'")[0] == [0, 1, 0]


def test_stata_labels_serve_in_regressors_and_name_levels():
    frame = pd.DataFrame({"arm": [1, 2, 3] * 2, "y": [0.0, 5, 5, 2, 7, 7]})
    frame.to_stata("d.dta", write_index=False, value_labels={"arm": {1: "none", 2: "on", 3: "on"}})
    found = run(data="d.dta", estimators=["ols(y, [arm == 'on'])", "ols(y, [factor(arm)])"]).results
    slopes = found.set_index("term")["estimate"]
    assert slopes[["arm == 'on'", "arm_on_2_vs_none"]].tolist() == pytest.approx([5, 5])


@pytest.mark.parametrize(
    ("file", "formula", "said"),
    [
        ("arm\na\nb\n", "arm == 'A'", "no row of arm is 'A'; its levels are 'a', 'b'"),
        ("arm\nlow\nhigh\n", "arm >= 'low'", "compared with 'low' by its letters"),
        ("PI,y\n1,2\n3,4\n", "pi * y", "pi is the constant; for the column, write PI"),
        ("a,b,a-b\n1,2,9\n", "a - b", "for the column, write `a-b`"),
        ("c,1961,1962\nA,1,2\nB,3,5\n", "1962 - 1961", "for the column, write `1962`"),
        (pd.DataFrame({"x": np.float32([0.1, 0.5])}), "x == 0.1", "single precision"),
    ],
)
def test_what_may_not_be_meant_is_warned_of(file, formula, said):
    assert said in derived(file, formula)[1]


def test_an_ordered_factor_keeps_its_order():
    levels = ["low", "medium", "high"]
    frame = pd.DataFrame({"dose": pd.Categorical(levels[::-1], levels, True), "y": [3.0, 2, 0]})
    assert derived(frame, "dose >= 'medium'") == ([1, 1, 0], "")
    assert table_of(frame, order_by="dose")[0]["y"] == [0, 2, 3]
    fit = run(data=frame, estimators=["ols(y, [dose > 'low'])"]).results
    assert fit["estimate"][1] == pytest.approx(2.5)


@pytest.mark.parametrize(
    "dates",
    [
        ["Nov-19", "Dec-19", "Jan-20", "Feb-20"],
        ["11.2019", "12.2019", "01.2020", "02.2020"],
        ["2019.9", "2019.10", "2019.11", "2020.1"],
        ["Q4 2019", "Q1 2020", "Q2 2020", "Q1 2021"],
        ["31/12/68", "13/01/69", "14/01/69", "13/02/70"],
        [
            "2020-11-01 01:30-04:00",
            "2020-11-01 01:00-05:00",
            "2020-11-01 01:45-05:00",
            "2021-01-01",
        ],
        [str(17 * 10**17 + k) for k in range(4)],
    ],
    ids=lambda dates: dates[0],
)
def test_order_by_follows_the_calendar(dates):
    file = "t,y\n" + "".join(f"{dates[k]},{k}\n" for k in (2, 0, 3, 1))
    assert table_of(file, order_by="t", columns=["y"])[0]["y"] == [0, 1, 2, 3]


def test_six_digits_that_may_be_dates_are_pointed_out():
    file = "t,y\n991230,0\n991231,1\n000103,2\n"
    assert "if '991230' is a date, give its format" in table_of(file, order_by="t")[1]
    assert table_of(file, order_by="t", types={"t": "%y%m%d"})[0]["y"] == [0, 1, 2]


def test_dates_are_compared_as_dates_or_not_at_all():
    file = "t,y\n12/15/2019,1\n2/20/2020,1\n10/13/2020,4\n"
    assert derived(file, "t >= '2020-03-01'")[0] == [0, 0, 1]
    assert derived(file, "t >= '2020'")[0] == [0, 1, 1]
    assert derived(file, "t == '2020-02-20'")[0] == [0, 1, 0]
    with pytest.raises(simexp.ConfigError, match="write the limit as in '2020-03-31'"):
        derived(file, "t >= '3/1/2020'")
    step = ["ols(y, [t >= '2020-03-01'])"]
    with pytest.raises(simexp.StudyError, match="types: {t: date}"):
        run(data="d.csv", estimators=step)
    fit = run(data={"path": "d.csv", "types": {"t": "date"}}, estimators=step).results
    assert fit["estimate"][1] == pytest.approx(3)


def test_times_are_compared_on_their_own_clock_and_short_years_are_not_in_the_future():
    times = pd.date_range("2020-01-01 23:00", periods=2, freq="h", tz="America/New_York")
    frame = pd.DataFrame({"t": times})
    for source in (frame, frame.to_csv(index=False)):
        assert derived(source, "t >= '2020-01-02'")[0] == [0, 1]
    found, said = derived("t\n15-Jan-55\n15-Jan-60\n", "t >= '1958-03-01'")
    assert found == [0, 1]
    assert "took '15-Jan-55' as 1955-01-15" in said


def test_backticks_name_any_column_or_parameter():
    file = "Sepal.Length,yield\n1,2\n3,4\n"
    assert derived(file, "`Sepal.Length` * `yield`")[0] == [2, 12]
    with pytest.raises(simexp.ConfigError, match="backticks: `Sepal.Length`"):
        derived(file, "Sepal.Length * 2")
    study = run(
        model="chain(4000, {x: poisson(`lambda`)}, {`lambda`: 9})",
        estimators=["mean"],
        replicates=1,
    )
    assert study.results["estimate"][0] == pytest.approx(9, abs=0.2)


@pytest.mark.parametrize(
    ("good", "bad"), [("FALSE", "TRUE"), ("none", "singular"), ("N", "Y"), ("No error", "boom")]
)
def test_summarize_counts_failures_and_knows_brooms_names(good, bad):
    rows = [f"{k % 2},1,{bad if k < 2 else good}\n" for k in range(10)]
    write("s.csv", "estimate,std.error,error\n" + "".join(rows))
    summary = simexp.summarize(pd.read_csv("s.csv", dtype={"error": str}), truth=0).set_index(
        "measure"
    )["value"]
    assert summary[["failure_rate", "coverage"]].tolist() == [0.2, 1]


def test_a_study_in_a_legacy_code_page_is_warned_of():
    text = "description: Смещение\nmodel: iid(5)\nestimators: [mean]\nreplicates: 2\n"
    Path("s.yaml").write_bytes(text.encode("cp1251"))
    with pytest.warns(simexp.SimexpWarning, match="UTF-8"):
        simexp.run("s.yaml", workers=1)
