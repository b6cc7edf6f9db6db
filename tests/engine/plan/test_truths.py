"""A truth is given only where the estimand is known to be that quantity."""

import pytest
from support import measure, run

import simexp


def chain(parameters, **variables):
    return {"name": "chain", "n": 100, "parameters": parameters, "variables": variables}


def truths(model, estimator, **keys):
    rows = run(model=model, estimators=[estimator], replicates=2, **keys).results
    return dict(rows.dropna(subset="truth")[["term", "truth"]].to_numpy())


TWO_COLUMNS = chain({"mean": 1}, x="normal(mean, 2)", y="3 * x + 1")
LINE = "regression(100, {intercept: 10, x: 1})"


@pytest.mark.parametrize(
    ("model", "estimator", "term"),
    [
        (chain({"sigma2": 1}, x="cumsum(normal(0, sqrt(sigma2)))"), "autoregression", "ar1"),
        ("arma(100, ar=[0.5, 0.2])", "autoregression", "ar1"),
        ("arma(100, ar=[0.5], ma=[0.2])", "ma1_closed_form", "ma1"),
        (TWO_COLUMNS, "mean(column=y)", "mean"),
        (chain({"mean": 1}, x="exp(normal(mean, 1))"), "mean", "mean"),
        (chain({"variance": 1}, x="sqrt(variance) * t(2)"), "variance", "variance"),
        (chain({"sigma2": 1}, x="3 * normal(0, sqrt(sigma2))"), "autoregression", "sigma2"),
        ("regression(100, {variance: 3})", "variance(column=y)", "variance"),
        ("iid(200, lognormal)", "moments(['log(x) - mean'], {mean: 0})", "mean"),
        (LINE, "autoregression(column=y)", "intercept"),
        (LINE, "ols(log(y), [x])", "x"),
        (LINE, "ols(x, [y])", "intercept"),
        ("probit(100, {intercept: 0.3, x: 1})", "ols", "x"),
        ("iid(101, mixture([uniform(0, 1), uniform(2, 3)]))", "median", "median"),
        ("iid(101, bernoulli(0.5))", "median", "median"),
    ],
)
def test_a_truth_is_not_made_up(model, estimator, term):
    assert term not in truths(model, estimator)


@pytest.mark.parametrize(
    ("model", "estimator", "expected"),
    [
        (TWO_COLUMNS, "mean(column=x)", {"mean": 1}),
        (LINE, "ols", {"intercept": 10, "x": 1}),
        ("regression(100, {x: 1}, error=exponential(0.5))", "ols", {"intercept": 2}),
        ("arma(100, ma=[2])", "ma1_likelihood", {"ma1": 0.5, "sigma2": 4}),
        ("arma(100, ar=[0.5], mean=4)", "autoregression(2)", {"intercept": 2, "ar2": 0}),
        (chain({"intercept": 5, "ar1": 0}, x="normal(5, 1)"), "autoregression", {"intercept": 5}),
    ],
)
def test_a_known_truth_is_given(model, estimator, expected):
    found = truths(model, estimator)
    assert {term: found.get(term) for term in expected} == pytest.approx(expected)


def test_a_withheld_truth_comes_with_a_hint_and_can_be_stated():
    study = {"model": TWO_COLUMNS, "estimators": ["mean(column=y)"], "replicates": 60}
    with pytest.warns(simexp.SimexpWarning, match="no truth for mean.*State it with `truth`"):
        found = simexp.run(study, workers=1)
    assert "no truth" in measure(found.summary, "mean")["note"]
    assert set(simexp.run(study, truth={"mean": 4}, workers=1).results["truth"]) == {4}


def test_the_report_says_where_each_truth_came_from(tmp_path):
    run(model=LINE, estimators=["ols"], truth={"x": 1}, replicates=5, out="out", report=True)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "given in the study" in page
    assert "worked out by ols from the model regression" in page
