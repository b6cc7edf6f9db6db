"""The model that checkers and the parametric bootstrap simulate from."""

import numpy as np
import pytest
from support import run, share_error

import simexp
from simexp.base.convert import convert
from simexp.toolkit import fitted_model

RNG = np.random.default_rng(0)
X = RNG.standard_normal(80)
LINE, COLUMN = {"x": X, "y": 5 + 2 * X + 3 * RNG.standard_normal(80)}, {"x": 3 + 10 * X}
OLS = {"intercept": 5.0, "x": 2.0, "sigma": 3.0}


def at_fit(model, data, estimator, estimates, **parameters):
    formulas = {name: simexp.Formula(text) for name, text in parameters.items()}
    model, estimator = convert(simexp.Model, model), convert(simexp.Estimator, estimator)
    return fitted_model(model, data, estimates, formulas, estimator)


def line(error):
    return f"regression(1, {{intercept: 0, x: 0}}, error={error})"


@pytest.mark.parametrize(
    ("error", "sigma", "intercept"),
    [
        ("normal", 3, 5),
        ("laplace", 3 / 2**0.5, 5),
        ("exponential", 3, 2),
        ("t(5)", 3 * 0.6**0.5, 5),
        ("uniform", 3 * 12**0.5, 5 - 1.5 * 12**0.5),
    ],
)
def test_the_errors_get_the_fitted_mean_and_spread(error, sigma, intercept):
    model, warning = at_fit(line(error), LINE, "ols", OLS)
    assert (model.sigma, model.coefficients["intercept"]) == pytest.approx((sigma, intercept))
    assert warning is None or error in ("exponential", "uniform")  # the data's errors are normal


def test_a_conversion_by_the_user_and_a_fit_of_the_parameter_itself_are_left_alone():
    model = at_fit(line("laplace"), LINE, "ols", OLS, sigma="sigma / 2")[0]
    assert model.sigma == 1.5
    free = {"intercept": 0, "x": 0, "sigma": 1}
    method = {"name": "simulated_moments", "model": line("laplace"), "parameters": free}
    method["moments"] = ["y", "y * x", "y**2"]
    assert at_fit(line("laplace"), LINE, method, OLS)[0].sigma == 3


@pytest.mark.parametrize(
    ("model", "estimator", "estimates", "expected"),
    [
        ("iid(1, exponential)", "mean", {"mean": 4.0}, {"rate": 0.25}),
        ("iid(1)", "variance", {"variance": 4.0}, {"sd": 2}),
        (
            "iid(1, gamma(1, rate=1))",
            "statistics([mean, variance])",
            {"mean": 6.0, "variance": 12.0},
            {"shape": 3, "rate": 0.5},
        ),
        ("chain(1, {x: normal(mu, 10)}, {mu: 0})", "mean", {"mean": 4.0}, {"mu": 4}),
    ],
)
def test_a_term_sets_the_parameters_behind_it(model, estimator, estimates, expected):
    found = at_fit(model, COLUMN, estimator, estimates)[0]
    assert {name: found.value_of(name) for name in expected} == pytest.approx(expected)


def own(rng, n, mean=0, sd=1, unused=5):
    return rng.normal(mean, sd, n)


@pytest.mark.parametrize(
    ("model", "parameters", "words"),
    [
        ("iid(1)", {}, "leaves the model's sd at 1, which"),
        ({"name": own, "n": 1}, {}, "leaves the model's sd at 1, which"),
        ("iid(1, normal(0, 3))", {}, "leaves the model's sd at 3"),
        ("iid(1, normal(0, 10))", {}, None),
        ("iid(1)", {"sd": 1}, None),
    ],
)
def test_an_unset_parameter_is_named_if_nobody_chose_it_or_it_is_wrong(model, parameters, words):
    warning = at_fit(model, COLUMN, "mean", {"mean": COLUMN["x"].mean()}, **parameters)[1]
    assert warning is None if words is None else words in warning


def test_a_true_model_with_laplace_errors_is_rejected_at_the_tests_size():
    model = "regression(100, {intercept: 1, x: 2}, error=laplace)"
    test = "predictive(ols, {it: median(abs(residual))}, simulations=39)"
    rows = run(model=model, checkers=[test], replicates=150).results.query("term == 'it'")
    assert (rows.p_value <= 0.05).mean() < 0.05 + share_error(0.05, 150)
    assert rows.warning.isna().all()


def test_a_parameter_that_only_shares_a_terms_name_is_pointed_out():
    model = "chain(100, {x: normal, y: b * x + sigma * laplace(0, 1)}, {b: 2, sigma: 1})"
    boot = {"name": "bootstrap", "estimator": "ols(intercept=false)", "model": model}
    boot |= {"resamples": 99, "parameters": {"b": "x"}}
    rows = run(model=model, estimators=[boot], replicates=1).results
    assert "centre far from the fitted sigma" in rows.warning[0]
