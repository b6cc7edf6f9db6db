import numpy as np
import pytest
from scipy import stats
from support import agrees, measure, run

from simexp.base.calling import Caller
from simexp.base.convert import convert
from simexp.base.methods import Estimator

# The mean of 100 draws from t(2), by inverting its characteristic function.
MEAN_QUANTILES = {
    "q0.025": -0.602015814144,
    "q0.25": -0.170254573402,
    "median": 0.0,
    "q0.75": 0.170254573402,
    "q0.975": 0.602015814144,
}
MEDIAN_VARIANCE = 0.0200078920535


@pytest.mark.parametrize(("df", "right"), [(2, True), (2.1, False)])
def test_t2_mean_agrees_with_the_exact_law(df, right):
    result = run("t2_mean", estimators=["mean", "median"], **{"model.sampler.df": df})
    fits = [agrees(measure(result.summary, k, method="mean"), v) for k, v in MEAN_QUANTILES.items()]
    assert all(fits) == right
    if right:
        row = measure(result.summary, "mse", method="median")
        assert agrees(row, MEDIAN_VARIANCE)
        assert not agrees(row, 0.021)


def fit(spec, x):
    (fields,) = Caller(convert(Estimator, spec)).on_replicate({"x": x}, None).values()
    return fields


X = np.random.default_rng(0).gamma(2, size=31)


@pytest.mark.parametrize("shift", [0, 1e9])
def test_mean_is_scipys_t_test_even_far_from_zero(shift):
    ours, theirs = (
        fit({"name": "mean", "hypothesis": shift + 2}, X + shift),
        stats.ttest_1samp(X + shift, shift + 2),
    )
    assert ours["std_error"] == pytest.approx(stats.sem(X), rel=1e-6)
    assert ours["p_value"] == pytest.approx(theirs.pvalue, rel=1e-5)
    assert (ours["conf_low"], ours["conf_high"]) == pytest.approx(theirs.confidence_interval())


def test_the_others_agree_with_numpy_and_scipy():
    assert fit("median", X[:30])["estimate"] == pytest.approx(np.median(X[:30]))
    assert fit("variance", X)["estimate"] == pytest.approx(X.var(ddof=1))
    assert fit("trimmed_mean(0.2)", X)["estimate"] == pytest.approx(stats.trim_mean(X, 0.2))
    quantile = fit("quantile(0.3)", X)
    assert quantile["estimate"] == pytest.approx(np.quantile(X, 0.3))
    interval = stats.quantile_test(X, p=0.3).confidence_interval()
    assert (quantile["conf_low"], quantile["conf_high"]) == tuple(interval)


def test_missing_values_are_left_out():
    assert fit("mean", np.append(X, np.nan)) == pytest.approx(fit("mean", X))
    assert "at least 2" in fit("variance", np.array([1.0, np.nan]))["error"]


def test_truths_follow_the_method_on_a_skewed_law():
    methods = ["mean", "median", "trimmed_mean", "variance", "quantile(0.9)"]
    result = run(model="iid(2000, exponential(2))", estimators=methods, replicates=2000)
    trimmed = stats.expon(scale=0.5).expect(
        lb=-np.log(0.9) / 2, ub=-np.log(0.1) / 2, conditional=True
    )
    assert result.results.truth[:5].tolist() == pytest.approx(
        [0.5, np.log(2) / 2, trimmed, 0.25, np.log(10) / 2]
    )
    for method in ("mean", "median", "trimmed_mean", "quantile(0.9)"):
        assert agrees(measure(result.summary, "coverage", method=method), 0.952)
    assert not agrees(measure(result.summary, "coverage", method="variance"), 0.95)


def test_the_variance_interval_is_exact_for_normal_data():
    result = run(model="iid(8, normal(3, 2))", estimators="variance", replicates=20_000)
    assert agrees(measure(result.summary, "coverage"), 0.95)


def test_a_moment_that_does_not_exist_is_no_truth():
    rows = run(
        model="iid(9, t(1))", estimators=["mean", "variance", "median"], replicates=1
    ).results
    assert rows.truth.isna().tolist() == [True, True, False]
