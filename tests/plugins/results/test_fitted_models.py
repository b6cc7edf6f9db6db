"""A fit of another library is a whole estimator: its rows are the library's own numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize
from support import run

import simexp

LEVEL = 0.8  # no library's default


def people(rng, n=120):
    x, z = rng.normal(size=(2, n))
    group = np.arange(n) % 12
    y = 1 + 0.5 * x + rng.normal(size=12)[group] + rng.normal(0, 2, n)
    return pd.DataFrame(
        {
            "x": x,
            "z": x + z,
            "y": y,
            "group": group,
            "yes": (y > 1).astype(int),
            "kind": np.digitize(y, [0, 2]),
            "count": rng.poisson(np.exp(0.3 * x)),
            "time": rng.exponential(np.exp(-0.5 * x)),
            "seen": rng.random(n) < 0.8,
        }
    )


def rows_and_fit(fitter, **keys):
    study = run(model=people, estimators={"m": fitter}, replicates=1, level=LEVEL, **keys)
    data, _ = study.replay(0, "m")
    assert study.results["error"].isna().all(), study.results["error"].iloc[0]
    return study.results.set_index("term"), fitter(data)


def assert_holds(rows, estimate, std_error, interval, p_value):
    found = rows[["estimate", "std_error", "conf_low", "conf_high", "p_value"]].to_numpy()
    np.testing.assert_allclose(found, np.column_stack([estimate, std_error, interval, p_value]))


STATSMODELS = {
    "ols": lambda d: smf.ols("y ~ x", d).fit(),
    "robust errors": lambda d: smf.ols("y ~ x", d).fit(cov_type="HC3"),
    "logit": lambda d: smf.logit("yes ~ x", d).fit(disp=0),
    "glm": lambda d: smf.glm("count ~ x", d, family=sm.families.Poisson()).fit(),
    "gee": lambda d: smf.gee("y ~ x", "group", d).fit(),
    "rlm": lambda d: smf.rlm("y ~ x", d).fit(),
    "quantiles": lambda d: smf.quantreg("y ~ x", d).fit(0.4),
}


@pytest.mark.parametrize("name", STATSMODELS)
def test_a_regression_of_statsmodels(name):
    rows, fit = rows_and_fit(STATSMODELS[name])
    assert list(rows.index) == ["Intercept", "x"]
    assert_holds(rows, fit.params, fit.bse, fit.conf_int(alpha=1 - LEVEL), fit.pvalues)
    assert rows["warning"].isna().all()


def test_a_fit_to_arrays_has_the_names_of_its_own_summary():
    rows, fit = rows_and_fit(lambda d: sm.OLS(d["y"].values, sm.add_constant(d["x"].values)).fit())
    assert list(rows.index) == ["const", "x1"]
    assert_holds(rows, fit.params, fit.bse, fit.conf_int(alpha=1 - LEVEL), fit.pvalues)


def test_a_time_series_fit():
    rows, fit = rows_and_fit(lambda d: sm.tsa.ARIMA(d["y"].values, order=(1, 0, 0)).fit())
    assert list(rows.index) == ["const", "ar.L1", "sigma2"]
    assert_holds(rows, fit.params, fit.bse, fit.conf_int(alpha=1 - LEVEL), fit.pvalues)


def test_a_mixed_models_variances_are_not_divided_by_the_residuals():
    rows, fit = rows_and_fit(lambda d: smf.mixedlm("y ~ x", d, groups="group").fit(method="powell"))
    assert rows["estimate"]["Group Var" if "Group Var" in rows.index else "group Var"] == (
        pytest.approx(fit.cov_re.iloc[0, 0])
    )
    assert rows["estimate"]["Residual Var"] == fit.scale != pytest.approx(1, abs=0.5)
    assert rows["std_error"]["x"] == fit.bse["x"]


def test_a_multinomial_fit_has_terms_for_each_outcome_but_the_first():
    rows, fit = rows_and_fit(lambda d: smf.mnlogit("kind ~ x", d).fit(disp=0))
    assert list(rows.index) == ["1.Intercept", "1.x", "2.Intercept", "2.x"]
    flat = [np.ravel(part.T) for part in (fit.params, fit.bse, fit.pvalues)]
    assert_holds(rows, flat[0], flat[1], fit.conf_int(alpha=1 - LEVEL), flat[2])


def test_marginal_effects():
    rows, margins = rows_and_fit(lambda d: smf.logit("yes ~ x + z", d).fit(disp=0).get_margeff())
    assert list(rows.index) == ["x", "z"]
    interval = margins.conf_int(alpha=1 - LEVEL)
    assert_holds(rows, margins.margeff, margins.margeff_se, interval, margins.pvalues)


def test_a_contrast():
    rows, test = rows_and_fit(lambda d: smf.ols("y ~ x + z", d).fit().t_test("x - z = 0"))
    interval = test.conf_int(alpha=1 - LEVEL)
    assert_holds(rows.loc[["estimate"]], test.effect, test.sd[0], interval, [test.pvalue])


def test_a_penalised_fit_has_estimates_alone():
    rows, fit = rows_and_fit(lambda d: smf.ols("y ~ x + z", d).fit_regularized(alpha=0.1))
    np.testing.assert_array_equal(rows["estimate"], fit.params)
    assert rows["std_error"].isna().all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "fitter",
    [
        lambda d: smf.logit("yes ~ x", d).fit(disp=0, maxiter=1, warn_convergence=False),
        lambda d: smf.glm("count ~ x", d, family=sm.families.Poisson()).fit(maxiter=1),
        lambda d: optimize.minimize(optimize.rosen, d["x"][:2], options={"maxiter": 1}),
    ],
)
def test_a_fit_that_did_not_converge_is_flagged(fitter):
    rows, _ = rows_and_fit(fitter)
    assert rows["warning"].str.contains("did not converge").all()


def test_a_model_that_was_never_fitted_stops_the_run():
    with pytest.raises(simexp.SimexpError, match=r"call its \.fit\(\)"):
        run(model=people, estimators={"m": lambda d: smf.ols("y ~ x", d)}, replicates=2)


def test_linearmodels():
    linearmodels = pytest.importorskip("linearmodels")
    rows, fit = rows_and_fit(lambda d: linearmodels.IV2SLS.from_formula("y ~ 1 + [x ~ z]", d).fit())
    assert list(rows.index) == ["Intercept", "x"]
    assert_holds(rows, fit.params, fit.std_errors, fit.conf_int(LEVEL), fit.pvalues)


def test_lifelines():
    lifelines = pytest.importorskip("lifelines")

    def cox(data, alpha=0.05):
        return lifelines.CoxPHFitter(alpha=alpha).fit(data[["time", "seen", "x"]], "time", "seen")

    study = run(model=people, estimators=[cox], replicates=1, level=LEVEL)
    fit = cox(study.replay(0, "cox")[0], alpha=1 - LEVEL)
    interval = fit.confidence_intervals_
    assert_holds(study.results, fit.params_, fit.standard_errors_, interval, fit.summary["p"])


def test_a_fit_inside_a_bootstrap():
    resampled = {"name": "bootstrap", "estimator": STATSMODELS["ols"], "resamples": 100}
    methods = {"plain": STATSMODELS["robust errors"], "resampled": resampled}
    rows = run(model=people, estimators=methods, replicates=1).results.query("term == 'x'")
    plain, again = rows["std_error"]
    assert again == pytest.approx(plain, rel=4 / np.sqrt(2 * 100))


@pytest.mark.parametrize(
    "tester",
    [
        lambda fit: fit.f_test("x = 0, z = 0"),
        lambda fit: fit.wald_test("x = 0, z = 0", use_f=False, scalar=True),
        lambda fit: fit.t_test("x = 0.5"),
    ],
)
def test_a_test_of_a_fit(tester):
    rows, test = rows_and_fit(lambda d: tester(smf.ols("y ~ x + z", d).fit()))
    assert rows["p_value"]["estimate"] == test.pvalue


@pytest.mark.parametrize("tester", [sm.stats.anova_lm, lambda f: f.wald_test_terms(scalar=True)])
def test_a_table_of_tests(tester):
    rows, _ = rows_and_fit(lambda d: tester(smf.ols("y ~ x", d).fit()))
    _, fit = rows_and_fit(STATSMODELS["ols"])
    assert rows["p_value"]["x"] == pytest.approx(fit.pvalues["x"])
    assert "Residual" not in rows.index


def test_lifelines_keeps_its_own_tests_and_their_names():
    lifelines = pytest.importorskip("lifelines")
    rows, fit = rows_and_fit(lambda d: lifelines.WeibullFitter().fit(d["time"]))
    np.testing.assert_allclose(rows["p_value"], fit.summary["p"])
    pairwise = lifelines.statistics.pairwise_logrank_test
    rows, _ = rows_and_fit(lambda d: pairwise(d["time"], d["kind"]))
    assert list(rows.index) == ["0.1", "0.2", "1.2"]
