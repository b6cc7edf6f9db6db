import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import agrees, measure, run

import simexp
from simexp.base.convert import convert
from simexp.stats.simulation.simulating import FixedDraws

MA1 = {
    "model": "arma(ma=[0])",
    "parameters": {"ma1": {"start": 0, "low": -1, "high": 1}, "sigma2": {"start": 1, "low": 0}},
}
MOMENTS = {
    "name": "simulated_moments",
    **MA1,
    "moments": ["variance", "autocovariance(1)"],
    "covariance_draws": 100,
}
NORMAL = {"model": "iid", "parameters": {"mean": 0, "sd": {"start": 1, "low": 0}}}
THREE = ["mean", "sd", "quantile(0.8)"]
GMM = {
    "name": "moments",
    "conditions": ["x - mean", "(x - mean)**2 - sd**2", "abs(x - mean) - sd * sqrt(2 / pi)"],
    "parameters": NORMAL["parameters"],
}
LATENT = {
    "name": "simulated_likelihood",
    "likelihood": "normal_density((x - mean - u) / sqrt(sd**2 - 1)) / sqrt(sd**2 - 1)",
    "latent": {"u": "normal"},
    "parameters": {"mean": 0, "sd": {"start": 3, "low": 1}},
    "draws": 60,
}
CASES = {
    "one simulation": ("arma(400, ma=[0.3], sigma2=2)", {**MOMENTS, "simulations": 1}),
    "indirect": (
        "arma(400, ma=[0.3], sigma2=2)",
        {
            "name": "indirect_inference",
            **MA1,
            "auxiliary": "autoregression(2)",
            "simulations": 3,
            "covariance_draws": 60,
        },
    ),
    "identity, bootstrap": (
        "iid(200, normal(1, 2))",
        {
            "name": "simulated_moments",
            **NORMAL,
            "moments": THREE,
            "weights": "identity",
            "covariance": "bootstrap",
            "block_length": 1,
            "simulations": 4,
            "covariance_draws": 100,
        },
    ),
    "smoothed": (
        "iid(200, normal(1, 2))",
        {
            "name": "simulated_moments",
            **NORMAL,
            "moments": ["mean", "x > 3"],
            "smoothed": True,
            "simulations": 4,
            "covariance_draws": 100,
        },
    ),
    "gmm": ("iid(500, normal(1, 2))", GMM),
    "synthetic": (
        "iid(100, normal(1, 2))",
        {"name": "synthetic_likelihood", **NORMAL, "statistics": ["mean", "sd"], "simulations": 60},
    ),
    "density": (
        "iid(80, normal(1, 2))",
        {"name": "simulated_density", **NORMAL, "simulations": 5, "bandwidth": 0.6},
    ),
    "latent": ("iid(150, normal(1, 2))", LATENT),
    "probit": ("probit(200, {intercept: 0.3, x: 1})", "simulated_likelihood(draws=30)"),
    "panel": ("panel_probit(120, {intercept: 0.3, x: 1}, periods=3)", "panel_probit(draws=8)"),
}


@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_at_their_level(case):
    model, estimator = CASES[case]
    result = run(model=model, estimators={"it": estimator}, replicates=120)
    rows = result.results.dropna(subset="truth")
    assert result.results.error.isna().all()
    assert rows.warning.notna().mean() < 0.05
    for _, own in rows.groupby("term"):
        z = ((own.estimate - own.truth) / own.std_error).dropna()
        assert (abs(z) < 1.96).mean() > 0.95 - 3.5 * (0.95 * 0.05 / 120) ** 0.5
        # Without the factor 1 + 1/s, one simulation would give 1.41.
        assert z.std() == pytest.approx(1, abs=3.7 / 240**0.5)
    p = result.results.query("term == 'overidentification'").p_value
    assert p.empty or stats.kstest(p, "uniform").pvalue > 1e-3


def fit(x, estimator):
    return run(data=pd.DataFrame({"x": x}), estimators={"it": estimator}).results.set_index("term")


SHOCKS = np.random.default_rng(0).standard_normal(1001)
SERIES = SHOCKS[1:] + 0.3 * SHOCKS[:-1]


@pytest.mark.parametrize("unit", [1e-4, 1e4])
@pytest.mark.parametrize("case", ["one simulation", "indirect", "gmm", "synthetic", "density"])
def test_a_fit_does_not_depend_on_the_units_even_from_the_same_start(case, unit):

    estimator = convert(simexp.Estimator, CASES[case][1])
    plain, scaled = (
        estimator.estimate({"x": SERIES[:150] * u}, np.random.default_rng(1)) for u in (1, unit)
    )
    for term, power in {"ma1": 0, "sigma2": 2, "mean": 1, "sd": 1}.items():
        if term in plain:
            assert scaled[term].warning is None
            assert scaled[term].estimate / unit**power == pytest.approx(
                plain[term].estimate, abs=0.03 * plain[term].std_error
            )
            assert scaled[term].std_error / unit**power == pytest.approx(
                plain[term].std_error, rel=0.02
            )


def test_gmm_is_exact_where_it_can_be_and_takes_a_function():
    def conditions(x, mean, sd):
        return np.column_stack([x - mean, (x - mean) ** 2 - sd**2])

    rows = fit(SERIES, {**GMM, "conditions": conditions})
    assert rows.estimate.tolist() == pytest.approx([SERIES.mean(), SERIES.std()], rel=1e-6)
    assert rows.std_error["mean"] == pytest.approx(SERIES.std() / 1000**0.5, rel=1e-4)
    robust = fit(SERIES, {**GMM, "conditions": conditions, "lags": 15})
    assert robust.std_error["mean"] == pytest.approx(1.3 / 1000**0.5, rel=0.2)
    assert robust.std_error["mean"] > 1.05 * rows.std_error["mean"]


def test_plain_functions_serve_as_model_moment_and_simulator():
    def model(rng, n, shift=0.0):
        return rng.standard_normal(n) + shift

    def simulator(data, rng, draws, mean):
        return stats.norm.pdf(
            data["x"][:, None] - 0.5 * rng.standard_normal((len(data["x"]), draws)), mean
        )

    methods = {
        "moments": {
            "name": "simulated_moments",
            "model": model,
            "parameters": {"shift": 0},
            "moments": [np.median],
        },
        "likelihood": {
            "name": "simulated_likelihood",
            "likelihood": simulator,
            "parameters": {"mean": 0},
        },
    }
    rows = run(
        model={"name": model, "n": 200, "shift": 3}, estimators=methods, replicates=2
    ).results.dropna(subset="std_error")
    assert (abs(rows.estimate - 3) < 4 * rows.std_error).all()
    assert rows.truth.iloc[0] == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"parameters": {**MA1["parameters"], "ma1": {"start": 0, "low": -0.1, "high": 0.1}}},
            "on the bound of ma1",
        ),
        ({"moments": ["variance", "autocovariance(3)"]}, "weakly identified|on the bound"),
        ({"parameters": {"sigma2": 1, "mean": 0}}, "weakly identified"),
        (
            {
                "parameters": {**MA1["parameters"], "ma1": {"start": 0, "low": -1, "high": 6}},
                "starts": 6,
            },
            "not identified",
        ),
    ],
)
def test_doubtful_fits_are_flagged_in_the_row(change, words):
    assert fit(SERIES, {**MOMENTS, **change}).warning.str.contains(words).all()


def test_non_convergence_is_flagged(monkeypatch):
    monkeypatch.setattr("simexp.stats.simulation.minimum_distance._MAX_ITERATIONS", 1)
    assert "did not converge" in fit(100 * SERIES, GMM).warning.iloc[0]


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        ({**MOMENTS, "moments": ["variance"]}, "too few moments: 1 cannot identify 2"),
        ({**GMM, "conditions": ["x - mean - sd"]}, "too few moments"),
        ({"name": "indirect_inference", **MA1, "auxiliary": "mean"}, "too few moments"),
        (
            {**MOMENTS, "parameters": {"theta": 0}},
            "parameters.theta: the model arma has no such number",
        ),
        ({**MOMENTS, "moments": ["variance", "mean(y)"]}, "no column 'y'"),
        (
            {**MOMENTS, "moments": ["variance", "2 * variance(x)", "autocovariance"]},
            "combinations of others",
        ),
    ],
)
def test_bad_input(estimator, words):
    with pytest.raises(simexp.SimexpError, match=words):
        fit(SERIES, estimator)


def test_the_bias_of_simulated_likelihood_falls_and_zeros_are_reported():
    few, many = (
        run(
            model="probit(400, {x: 1})",
            estimators=f"simulated_likelihood(draws={r})",
            replicates=60,
        ).summary
        for r in (1, 50)
    )
    assert measure(few, "bias", term="x").value < -0.05
    assert agrees(measure(many, "bias", term="x"), 0)
    rows = (
        run("probit_simulated", replicates=1, draws=5)
        .results.query("method == 'frequency'")
        .set_index("term")
    )
    assert (
        f"{rows.estimate['zero_probabilities']:.0f} observations have a simulated probability of 0"
        in rows.warning["x"]
    )


def test_remembered_draws_equal_fresh_ones_whatever_comes_between():
    fixed = FixedDraws(np.random.default_rng(0))

    def story(rng, shape):
        first = rng.standard_normal(2000)
        first *= 2
        return [first, rng.gamma(shape, size=50), rng.random((40, 50))]

    for shape in (0.3, 0.3, 9.0):
        fresh = np.random.Generator(fixed.restart().bit_generator)
        for ours, theirs in zip(story(fixed.restart(), shape), story(fresh, shape), strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_simulated_moments_match_the_exact_ones_over_theta():
    result = run("ma1_moments", replicates=100)
    assert all(
        agrees(row, 0) for row in result.summary.query("measure == 'bias'").to_dict("records")
    )
    assert len(simexp.plots.charts(result).axes) == 2
