import numpy as np
import pytest
from scipy import stats
from support import agrees, assert_same, measure, run

import simexp
from simexp.base.convert import convert

CHAIN = {
    "name": "chain",
    "n": 100,
    "parameters": {"b0": 1, "b1": 2},
    "variables": {"x": "normal(0, 1)", "y": "normal(b0 + b1*x, exp(x/2))"},
}


def simulate(spec, size=400):
    block = convert(simexp.Model, spec).simulate_block(np.random.default_rng(1), size)
    return getattr(block, "data", block)


def chain(**variables):
    return {**CHAIN, "variables": {**CHAIN["variables"], **variables}}


@pytest.mark.parametrize(
    "y",
    [
        "normal(b0 + b1*x, exp(x/2))",
        "b0 + b1*x + exp(x/2) * normal()",
        {"name": "normal", "mean": lambda b0, b1, x: b0 + b1 * x, "sd": "exp(x/2)"},
        "location_scale(normal, b0 + b1*x, exp(x/2))",
    ],
    ids=["law", "sum", "function", "nested"],
)
def test_a_chain_has_its_conditional_law_however_it_is_written(y):
    data = simulate(chain(y=y))
    residual = (data["y"] - 1 - 2 * data["x"]).ravel()
    assert stats.kstest(residual / np.exp(data["x"].ravel() / 2), "norm").pvalue > 1e-3
    assert stats.kstest(residual, "norm").pvalue < 1e-6


def test_rows_vectors_and_nested_distributions():
    data = simulate(
        chain(
            arm="i % 2",
            k="categorical([1 - arm, 0, arm])",
            floor="truncated(normal(x, 1), low=x + 1)",
            z="multivariate_normal([x, 0], [[1e-12, 0], [0, 1]])",
            first="z[0]",
        )
    )
    assert (data["k"] == 2 * data["arm"]).all()
    assert (data["floor"] >= data["x"] + 1).all()
    np.testing.assert_allclose([data["z0"], data["first"]], [data["x"]] * 2, atol=1e-4)


def test_parameters_are_factors_and_truths_and_paths_reach_inside():
    keys = {"model": CHAIN, "estimators": [lambda d: {"b1": d["x"].std()}], "replicates": 2}
    rows = run(**keys, grid={"model.parameters.b1": [3, 4], "model.variables.x.sd": [50]}).results
    assert rows.truth.tolist() == [3, 3, 4, 4]
    assert (rows.estimate > 30).all()
    assert_same(run(**keys).results, run({**keys, "model": chain(x="normal")}).results)


def test_selection_has_its_exact_bias_for_block_and_plain_methods():
    methods = {
        "mean": "mean",
        "plain": lambda data: {
            "mean": data["wage"].mean(),
            "n": len(data["wage"]),
            "seen": len(data),
        },
    }
    result = run(
        "selection_bias", replicates=700, estimators=methods, **{"model.parameters.strength": 1}
    )
    assert agrees(measure(result.summary, "bias", method="mean"), 2 / np.sqrt(np.pi))
    assert agrees(measure(result.summary, "mean", term="n"), 100)
    assert measure(result.summary, "mean", term="seen").value == 1
    means = result.results.query("term == 'mean'").estimate.to_numpy()
    np.testing.assert_allclose(means[::2], means[1::2])


def test_blanking_follows_its_probability():
    data = simulate({**CHAIN, "blank": {"y": "0.5 * (x > 0)"}})
    assert not np.isnan(data["y"][data["x"] < 0]).any()
    assert np.isnan(data["y"]).mean() == pytest.approx(0.25, abs=4 * (0.1875 / 40_000) ** 0.5)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (chain(y="normal(b2 * x)"), r"(?s)model.variables.y: unknown name 'b2'.*b2 \* x\n    \^"),
        (chain(y="nromal(x)"), "did you mean 'normal'"),
        (chain(y="normal(x, sigma=1)"), "model.variables.y.sigma"),
        (chain(x="normal(y)"), "uses 'y' before it is defined"),
        (chain(x="normal(0, -b0)"), "model.variables.x.sd = -1"),
        (chain(y="x.real"), "not allowed"),
        (chain(b0="normal"), "taken by a parameter"),
        ({**CHAIN, "latent": "z"}, "latent = 'z': is not a variable"),
        ({**CHAIN, "select": "x"}, "select must be a probability"),
        (chain(y="normal(0, x)"), "y.sd = -.*must be above 0"),
        ("arma(9, [0.5, 0.5])", "must be stationary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_points_at_the_spot(spec, words):
    with pytest.raises(simexp.SimexpError, match=words):
        run(model=spec, estimators=[len], replicates=2)


def test_regression_errors_and_fixed_covariates():
    spec = {
        "name": "regression",
        "n": 50,
        "coefficients": {"intercept": 1, "x": 2},
        "error": "t(3)",
        "sigma": 2,
    }
    data = simulate(spec)
    errors = (data["y"] - 1 - 2 * data["x"]).ravel() / 2
    assert stats.kstest(errors, "t", (3,)).pvalue > 1e-3 > stats.kstest(errors, "norm").pvalue
    assert data["x"].std(0).min() > 0.5
    for fixed in ({"design_seed": 1}, {"covariates": {"x": list(range(50))}}):
        x = simulate({**spec, **fixed})["x"]
        assert (x == x[0]).all()
    assert convert(simexp.Model, {**spec, "error": "exponential"}).truth() == {
        "intercept": 3,
        "x": 2,
        "sigma": 2,
    }


@pytest.mark.parametrize(
    ("ar", "ma"), [([], [0.6]), ([0.9], []), ([0.5, 0.3], [0.4]), ([0.8], [0.4, -0.3])]
)
def test_arma_is_stationary_from_its_first_value(ar, ma):
    from scipy.signal import lfilter

    weights = lfilter([1, *ma], [1, *-np.array(ar)], np.eye(1, 500)[0])
    exact = [2 * weights[k:] @ weights[: 500 - k] for k in range(4)]
    spec = {"name": "arma", "n": 4, "ar": ar, "ma": ma, "sigma2": 2}
    covariance = np.cov(simulate(spec, 40_000)["x"].T)
    tolerance = 4 * exact[0] * (2 / 40_000) ** 0.5
    np.testing.assert_allclose(
        [covariance[0], np.diag(covariance)], [exact, [exact[0]] * 4], atol=tolerance
    )
    assert abs(covariance[0, 0] - 2) > tolerance  # what a start from zero would give
    assert convert(simexp.Model, spec).truth()["variance"] == pytest.approx(exact[0])


def test_probit_has_its_marginal_probability():
    y = simulate("probit(100, {intercept: 0.5, x: 1})")["y"]
    assert y.mean() == pytest.approx(stats.norm.cdf(0.5 / 2**0.5), abs=4 * 0.5 / 200)


@pytest.mark.parametrize(("errors", "far"), [("random_effect", 0.7), ("ar1", 0.7**3)])
def test_panel_probit_has_its_correlations(errors, far):
    spec = {
        "name": "panel_probit",
        "n": 100,
        "coefficients": {"x": 0},
        "errors": errors,
        "rho": 0.7,
        "constant": "x",
    }
    data = simulate(spec)
    y, x = (data[name].reshape(-1, 4) for name in "yx")
    for period, rho in ((1, 0.7), (3, far)):
        assert (y[:, 0] * y[:, period]).mean() == pytest.approx(
            0.25 + np.arcsin(rho) / (2 * np.pi), abs=0.01
        )
    assert (x == x[:, :1]).all()
