"""Fits by simulation on models that count or have thresholds, against exact fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import run

import simexp
from simexp.base.convert import convert
from simexp.toolkit import Free, Space, maximise

RNG = np.random.default_rng(4)
COUNTS, X = RNG.poisson(15, 100), RNG.standard_normal(200)
LINE = {"x": X, "y": 2 - X + RNG.standard_normal(200)}
POISSON = {"model": "iid(sampler=poisson(1))", "parameters": {"mean": {"start": 12, "low": 0}}}
REGRESSION = {
    "name": "simulated_moments",
    "model": "regression(coefficients={intercept: 0, x: 0})",
    "parameters": {"intercept": 0, "x": 0, "sigma": {"start": 1, "low": 0}},
    "moments": ["y", "y * x", "y**2"],
    "block_length": 1,
}


def fit(estimator, **columns):
    return convert(simexp.Estimator, estimator).estimate(columns, np.random.default_rng(1))


def assert_near(term, estimate, std_error, within=0.35):
    assert term.warning is None
    assert term.estimate == pytest.approx(estimate, abs=within * std_error)
    assert term.std_error == pytest.approx(std_error, rel=0.2)


@pytest.mark.parametrize("start", [0.01, 12, 3000])
@pytest.mark.parametrize(
    "method",
    [
        {"name": "synthetic_likelihood", "statistics": ["mean"]},
        {"name": "synthetic_likelihood", "statistics": ["mean"], "smooth": False},
        {"name": "simulated_moments", "moments": ["mean", "x < 12"]},
        {"name": "indirect_inference", "auxiliary": "mean"},
        {"name": "simulated_density"},
    ],
    ids=lambda method: method["name"],
)
def test_counts_give_the_exact_fit_from_any_start(method, start):
    method = {**method, **POISSON, "parameters": {"mean": {"start": start, "low": 0}}}
    assert_near(fit(method, x=COUNTS)["mean"], COUNTS.mean(), (COUNTS.mean() / 100) ** 0.5)


def test_a_gamma_fit_follows_its_ridge():
    x = np.random.default_rng(0).gamma(2, size=200)
    shape = stats.gamma.fit(x, floc=0)[0]
    method = {
        "name": "synthetic_likelihood",
        "model": "iid(sampler=gamma(1, rate=1))",
        "parameters": {"shape": {"start": 1.2, "low": 0}, "rate": {"start": 3, "low": 0}},
        "statistics": ["mean", "mean(log(x))"],
        "simulations": 60,
    }
    bound = (shape / 200 / (shape * special.polygamma(1, shape) - 1)) ** 0.5
    assert_near(fit(method, x=x)["shape"], shape, bound)


@pytest.mark.parametrize("n", [100, 1500])
def test_the_kernel_neither_biases_a_fit_nor_beats_the_cramer_rao_bound(n):
    x = np.random.default_rng(n).exponential(0.5, n)
    free = {"rate": {"start": 1, "low": 0}}
    method = {"name": "simulated_density", "model": "iid(sampler=exponential)", "parameters": free}
    assert_near(fit(method, x=x)["rate"], 1 / x.mean(), 1 / x.mean() / n**0.5, within=0.8)


def test_a_parameter_that_sets_the_edge_of_the_data_is_flagged():
    free = {"high": {"start": 1, "low": 0}}
    method = {"name": "simulated_density", "model": "iid(sampler=uniform)", "parameters": free}
    assert "in a few rows" in fit(method, x=3 * special.ndtr(X[:100]))["high"].warning


def test_conditions_that_jump_give_the_quantile_and_its_error():
    x = np.random.default_rng(2).normal(-50, 2, 2000)
    method = {"name": "moments", "conditions": ["(x < q) - 0.5"], "parameters": {"q": 0}}
    assert_near(fit(method, x=x)["q"], np.median(x), 2 * (np.pi / 2 / 2000) ** 0.5)


def test_a_likelihood_in_steps_needs_no_option():
    y = (X + 0.3 > 0).astype(float)
    method = {
        "name": "simulated_likelihood",
        "likelihood": "(a + u > 0) == y",
        "latent": {"u": "normal"},
        "parameters": {"a": -0.5},
        "draws": 400,
    }
    exact = special.ndtri(y.mean())
    assert_near(fit(method, y=y)["a"], exact, y.std() / 200**0.5 / stats.norm.pdf(exact))


def test_a_noisy_likelihood_is_climbed_and_loud_noise_is_flagged():
    space = Space({"a": Free(0.0), "b": Free(50.0)})

    def noisy(sd):
        def total(theta):
            seed = abs(hash(tuple(theta)))
            z = (theta - [3, 40]) / [0.1, 2]
            return -z @ z / 2 + sd * np.random.default_rng(seed).standard_normal()

        found = maximise(total, space)
        return found.terms(space, found.covariance)

    assert_near(noisy(0.3)["a"], 3, 0.1)
    assert_near(noisy(0.3)["b"], 40, 2)
    assert "so noisy" in noisy(4)["a"].warning


@pytest.mark.parametrize(
    "method",
    [
        {"name": "synthetic_likelihood", "statistics": ["sd", "skewness"], "simulations": 30},
        {"name": "simulated_moments", "moments": ["x - x + sd(x)"]},
    ],
    ids=lambda method: method["name"],
)
def test_a_fit_that_never_left_its_start_has_not_converged(method):
    def model(rng, n, unused=0.0):
        return rng.standard_normal(n)

    found = fit({**method, "model": model, "parameters": {"unused": 2}}, x=X)["unused"]
    assert "did not converge" in found.warning
    assert found.estimate != 2 or "unused never left the start" in found.warning


def test_a_start_that_is_the_answer_is_no_failure():
    method = {"name": "moments", "conditions": ["x - m"], "parameters": {"m": 0}}
    assert fit(method, x=np.array([-1.0, 1, -2, 2]))["m"].warning is None


def test_the_bootstrap_of_moments_leaves_out_the_spread_of_fixed_covariates():
    found = fit({**REGRESSION, "covariance": "bootstrap"}, **LINE)
    for term in ("intercept", "x"):  # resampling x too gave 2 to 3 times as much
        assert found[term].std_error == pytest.approx((1.05 / 200) ** 0.5, rel=0.2)


@pytest.mark.parametrize("covariance", ["simulation", "bootstrap"])
def test_a_moment_that_nothing_moves_is_named_and_tests_nothing(covariance):
    method = {**REGRESSION, "covariance": covariance}
    found = fit({**method, "moments": [*method["moments"], "x**2"]}, **LINE)
    assert "`x**2` is left out: it is the same in the data and in every" in found["x"].warning
    assert "overidentification" not in found
    assert found["x"].estimate == pytest.approx(-1, abs=0.3)
    with pytest.raises((ValueError, simexp.StudyError), match="2 cannot identify 3.*`x` is left"):
        fit({**method, "moments": ["y", "y * x", "x"]}, **LINE)


def test_dead_conditions_impossible_values_and_redundant_moments_are_named():
    method = {"name": "moments", "conditions": ["x - m", "x - mean(x)"], "parameters": {"m": 1}}
    assert "`x - mean(x)` is left out" in fit(method, x=X)["m"].warning
    method = {"name": "simulated_moments", **POISSON, "moments": ["mean", "x < 0"]}
    found = fit(method, x=np.append(COUNTS, -1))
    assert "always gives 0, but the data has 0.0099" in found["mean"].warning
    with pytest.raises(ValueError, match=r"combinations of others \(`y`, `2 \* y`\)"):
        fit({**REGRESSION, "moments": [*REGRESSION["moments"], "2 * y"]}, **LINE)


@pytest.mark.parametrize(
    ("weights", "estimates", "errors", "of_sigma"),
    [  # optimagic 0.5 on its tutorial's data, with the model's exact moments; its sign is changed
        ("diagonal", [1.868, -0.723, 1.102], [0.132, 0.227, 0.131], [-1.696, 0, 0.656, 0.454, 0]),
        ("optimal", [1.947, -0.962, 0.943], [0.095, 0.08, 0.061], [-2.06, -2.06, 1.02, 0.53, 0.57]),
    ],
)
def test_errors_and_sensitivities_agree_with_optimagic(weights, estimates, errors, of_sigma):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(100)
    data = pd.DataFrame({"x": x, "y": 2 - x + rng.standard_normal(100)})
    moments = ["y", "x", "x * y", "y**2", "x**2"]
    method = {
        **REGRESSION,
        "model": "chain(variables={x: normal, y: normal(a + b * x, s)}, "
        "parameters={a: 0, b: 0, s: 1}, covariates=[])",
        "parameters": {"a": 1, "b": 0, "s": {"start": 1, "low": 0}},
        "moments": moments,
        "weights": weights,
        "simulations": 1000,
        "covariance": "bootstrap",
        "covariance_draws": 5000,
        "diagnostics": True,
    }
    result = run(data=data, estimators={"it": method})
    rows = result.results.set_index("term")
    assert rows.estimate[["a", "b", "s"]].tolist() == pytest.approx(estimates, abs=0.02)
    assert rows.std_error[["a", "b", "s"]].tolist() == pytest.approx(errors, rel=0.06)
    found = [rows.estimate[f"sensitivity(s, {moment})"] for moment in moments]
    assert found == pytest.approx(of_sigma, abs=0.1)
    assert rows.estimate["observed(x)"] == pytest.approx(x.mean())
    assert rows.std_error["observed(x)"] == pytest.approx(x.std() / 10, rel=0.05)
    assert rows.estimate["gap(x)"] == pytest.approx(x.mean(), abs=0.01)
    titles = [axes.get_title("left") for axes in simexp.plots.charts(result).axes]
    assert titles == ["Observed against fitted moments", "Sensitivity to each moment"]


def test_diagnostics_are_no_parameters_to_a_method_around_the_fit():
    method = {"name": "moments", "conditions": ["x - m"], "parameters": {"m": 1}}
    method["diagnostics"] = True
    assert fit(method, x=X)["sensitivity(m, x - m)"].estimate == pytest.approx(1)
    assert list(fit({"name": "bootstrap", "estimator": method, "resamples": 20}, x=X)) == ["m"]


def test_the_mean_in_a_users_conditions_has_its_truth():
    method = {"name": "moments", "conditions": ["x - mean"], "parameters": {"mean": 0}}
    rows = run(model="iid(50, normal(3, 1))", estimators=[method], replicates=1).results
    assert rows.truth.tolist() == [3]


def test_a_latent_gamma_of_free_shape_gives_the_negative_binomial_fit():
    rng = np.random.default_rng(3)
    y = rng.poisson(rng.gamma(1.5, 2, 200))
    exact = optimize.minimize(
        lambda p: -stats.nbinom.logpmf(y, p[0], 1 / (1 + p[1])).sum(), [1.5, 2.0]
    )
    method = {
        "name": "simulated_likelihood",
        "likelihood": lambda y, u: np.exp(special.xlogy(y, u) - u - special.gammaln(y + 1)),
        "latent": {"u": "gamma(k, rate=1 / s)"},
        "parameters": {"k": {"start": 1, "low": 0}, "s": {"start": 1, "low": 0}},
        "draws": 300,
    }
    found = fit(method, y=y.astype(float))["k"]
    error = exact.hess_inv[0, 0] ** 0.5
    assert found.estimate == pytest.approx(exact.x[0], abs=0.7 * error)
    assert found.std_error == pytest.approx(error, rel=0.3)


def test_a_bound_at_which_the_model_breaks_down_is_no_error():
    def model(rng, n, rate=1.0):
        return rng.standard_exponential(n) * (1 / rate)

    x = np.random.default_rng(0).exponential(50, 200)
    method = {"name": "simulated_moments", "model": model, "moments": ["mean"]}
    found = fit({**method, "parameters": {"rate": {"start": 5, "low": 0}}}, x=x)["rate"]
    assert_near(found, 1 / x.mean(), 1 / x.mean() / 200**0.5, within=0.8)


def test_a_quantile_of_tied_values_gets_no_standard_error():
    method = {"name": "moments", "conditions": ["(x < q) - 0.5"], "parameters": {"q": 14.3}}
    found = fit(method, x=np.random.default_rng(0).poisson(15, 2000))["q"]
    assert found.std_error is None
    assert "many rows are tied where the condition `(x < q) - 0.5` jumps" in found.warning
    assert fit(method, x=15 + X)["q"].warning is None
