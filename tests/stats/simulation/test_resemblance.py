"""Inner models whose data sets cannot stand in for the observed one."""

import numpy as np
import pytest

import simexp
from simexp.base.convert import convert

RNG = np.random.default_rng(8)
X = RNG.normal(1, 1, 200)
LINE = {"x": 5 + X, "y": 2 * (5 + X) + RNG.standard_normal(200)}
METHODS = [
    {"name": "simulated_moments", "moments": ["mean"], "parameters": {"mu": 0}},
    {"name": "synthetic_likelihood", "statistics": ["mean"], "parameters": {"mu": 0}},
    {"name": "simulated_density", "parameters": {"mu": 0}},
    {
        "name": "abc",
        "statistics": ["mean"],
        "priors": {"mu": "normal(1, 0.3)"},
        "simulations": 2000,
        "adjust": True,
    },
]
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method["name"])


def fit(estimator, **columns):
    return convert(simexp.Estimator, estimator).estimate(columns, np.random.default_rng(1))


def of_a_fixed_size(rng, mu=0.0, rows=2000):
    return rng.normal(mu, 1, rows)


def seeding_itself(rng, n, mu=0.0):
    return np.random.default_rng(5).normal(mu, 1, n)


def with_its_own_covariate(rng, n, b=0.0, centre=0.0):
    x = rng.normal(centre, 1, n)
    return {"x": x, "y": b * x + rng.standard_normal(n)}


@each_method
def test_data_sets_of_another_size_are_warned_of(method):
    found = fit({**method, "model": of_a_fixed_size}, x=X)["mu"]
    assert "have 2000 rows and the data has 200" in found.warning
    right = {"name": of_a_fixed_size, "rows": 200}
    assert fit({**method, "model": right}, x=X)["mu"].warning is None


def test_a_checker_warns_of_another_size_too():
    checker = {"name": "predictive", "estimator": lambda x: {"mu": x["x"].mean()}}
    checker |= {"model": of_a_fixed_size, "statistics": ["sd"], "simulations": 19}
    found = convert(simexp.Checker, checker).check({"x": X}, None, np.random.default_rng(0))
    assert "have 2000 rows and the data has 200" in found["sd"].warning


@pytest.mark.parametrize(("n", "is_warned"), [(400, False), (4000, True)])
def test_a_size_that_is_drawn_need_only_be_likely(n, is_warned):
    model = f"chain({n}, {{x: normal(mu, 1)}}, {{mu: 0}}, select=0.5)"
    warning = fit({**METHODS[0], "model": model}, x=X)["mu"].warning
    assert ("have about" in (warning or "")) == is_warned


@each_method
def test_a_model_that_seeds_itself_is_refused(method):
    with pytest.raises(simexp.StudyError, match="must draw from the `rng`"):
        fit({**method, "model": seeding_itself}, x=X)


def test_long_fixed_draws_serve_where_the_data_gives_the_covariance():
    noise = np.random.default_rng(2).standard_normal(20_000)
    method = {**METHODS[0], "model": lambda rng, mu=0.0: mu + noise, "simulations": 5}
    found = fit({**method, "covariance": "bootstrap", "block_length": 1}, x=X)["mu"]
    assert found.warning is None
    assert found.estimate == pytest.approx(X.mean() - noise.mean(), abs=1e-3)


@pytest.mark.parametrize(("centre", "is_warned"), [(6, False), (3, True)])
def test_a_covariate_that_is_drawn_unlike_the_datas_is_named(centre, is_warned):
    method = {"name": "simulated_moments", "parameters": {"b": 1}, "moments": ["mean(y)"]}
    model = {"name": with_its_own_covariate, "centre": centre}
    warning = fit({**method, "model": model}, **LINE)["b"].warning
    assert ("draws its own `x`" in (warning or "")) == is_warned


def test_a_chain_holds_a_covariate_whose_column_has_another_case():
    model = "chain(1, {x: normal, y: normal(b * x, 1)}, {b: 0})"
    method = {"name": "simulated_moments", "model": model, "parameters": {"b": 1}}
    found = fit({**method, "moments": ["mean(y)"]}, X=LINE["x"], y=LINE["y"])["b"]
    assert found.estimate == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(("spread", "is_warned"), [(0.0, False), (1.0, True)])
def test_resampling_that_misses_the_models_groups_is_warned_of(spread, is_warned):
    def grouped(rng, n, mu=0.0):
        return mu + spread * np.tile(rng.standard_normal(10), n // 10) + rng.standard_normal(n)

    method = {**METHODS[0], "model": grouped, "covariance": "bootstrap"}
    warning = fit(method, x=grouped(np.random.default_rng(0), 200))["mu"].warning
    assert ("resampling finds too little of the spread of `mean`" in (warning or "")) == is_warned


def test_recovery_at_the_fit_knows_the_parameters_that_the_fit_set():
    checker = {"name": "parameter_recovery", "estimator": lambda x: {"mu": x["x"].mean()}}
    checker |= {"model": {"name": of_a_fixed_size, "rows": 200}, "at_fit": True}
    found = convert(simexp.Checker, checker).check({"x": X}, None, np.random.default_rng(0))
    assert abs(found["mu.bias"].estimate) < 4 * found["mu.bias"].std_error
