import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import agrees, measure, run

BLANKED = {"name": "chain", "n": 200, "variables": {"y": "normal(1, 1)"}, "blank": {"y": 0.3}}
LAGS = {"s": "statistics([autocorrelation(x, 1), corr(x, lag(x))])", "ar": "autoregression"}


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("mean(isnan(y))", 0.3),
        ("mean(where(isnan(y), 0, y))", 0.7),
        ("mean(isnan(y) or y > 1)", 0.65),
        ("mean(y)", 1),
    ],
)
def test_a_statistic_sees_the_missing_values(formula, exact):
    method = {"name": "statistics", "statistics": {"it": formula}}
    assert agrees(
        measure(run(model=BLANKED, estimators=[method], replicates=50).summary, "mean"), exact
    )


@pytest.fixture
def gapped():
    rng = np.random.default_rng(1)
    x = signal.lfilter([1], [1, -0.8], rng.normal(size=20_000))
    x[rng.random(x.size) < 0.4] = np.nan
    pd.DataFrame({"t": np.arange(x.size), "x": x}).to_csv("gaps.csv", index=False)
    return pd.Series(x)


def test_a_series_keeps_its_gaps(gapped):
    data = {"path": "gaps.csv", "missing": "keep", "columns": ["x"]}
    rows = run(data=data, estimators=LAGS).results.query("method == 's' or term == 'ar1'")
    assert list(rows["estimate"]) == pytest.approx([gapped.autocorr()] * 3, abs=0.02)
    assert rows["warning"].isna().all()


def test_lags_across_dropped_rows_warn(gapped):
    methods = {**LAGS, "ols": "ols(x, [lag(x)])", "plain": "mean"}
    rows = run(data={"path": "gaps.csv", "columns": ["x"]}, estimators=methods).results
    is_warned = rows["warning"].fillna("").str.contains("lags span the gaps")
    assert list(is_warned) == list(rows["method"] != "plain")


@pytest.mark.parametrize("wrap", [lambda v: v, lambda v: {"m": v}, lambda v: {"estimate": v}])
def test_a_masked_result_is_a_failure(wrap):
    def masked(data):
        return wrap(np.ma.masked_less(data["x"], 1.5).mean())

    found = run(model="iid(10)", estimators=[masked], replicates=400)
    assert not (found.results["estimate"] == 0).any()
    assert agrees(measure(found.summary, "failure_rate"), 0.9331928**10)


def test_a_measure_on_fewer_rows_says_so():
    def sometimes(data):
        m = data["x"].mean()
        half = 0.62 if m > 0 else np.nan
        return {"estimate": m, "conf_low": m - half, "conf_high": m + half}

    def selected(data):
        return {"always": data["x"][0], **({"slope": 1 + data["x"][1]} if data["x"][0] > 0 else {})}

    truth = {"estimate": 0, "slope": 1}
    summary = run(
        model="iid(10)", estimators=[sometimes, selected], truth=truth, replicates=400
    ).summary
    for row in (measure(summary, "coverage"), measure(summary, "bias", term="slope")):
        assert f"rests on {row['n']} of 400" in row["note"]
    assert "rests on" not in str(measure(summary, "bias", term="estimate")["note"])


def test_a_samplers_masked_draws_are_missing():
    def sampler(rng, size):
        return np.ma.masked_equal(np.where(rng.random(size) < 0.5, -999.0, 1.0), -999)

    model = {"name": "iid", "n": 50, "sampler": sampler}
    assert set(run(model=model, estimators=["mean"], replicates=3).results["estimate"]) == {1}


def test_rows_where_a_regressor_is_not_defined_are_owned_up_to():
    model = {**BLANKED, "variables": {"x": "normal", "y": "normal"}}
    methods = {"log": "ols(y, [log(x)])", "square": "ols(y, [x**2])"}
    rows = run(model=model, estimators=methods, replicates=3).results
    is_warned = rows["warning"].fillna("").str.contains("log(x) is not defined", regex=False)
    assert list(is_warned) == list(rows["method"] == "log")
