import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import agrees, measure, run

import simexp
from simexp.testing import assert_recovers

LINE = "regression(60, {intercept: 1, x: 2})"
INNER = "regression(coefficients={intercept: 0, x: 0})"
FANNED = {"name": "chain", "n": 150, "variables": {"x": "normal", "y": "normal(x, exp(x / 2))"}}
SKEWED = "regression(150, {x: 2}, error=exponential)"
MA = {
    "model": "arma(ma=[0])",
    "parameters": {"ma1": {"start": 0, "low": -1, "high": 1}, "sigma2": {"start": 1, "low": 0}},
}
GMM = {
    "name": "moments",
    "conditions": ["x - mean", "(x - mean)**2 - 1"],
    "parameters": {"mean": 0},
    "weights": "optimal",
}


def around_ols(name, **keys):
    return {"name": name, "estimator": "ols", "model": INNER, "simulations": 99, **keys}


# A checker, a model that it should accept, one that it should reject, and the replicates.
CASES = {
    "one-sided": (
        around_ols(
            "predictive", statistics=["heteroskedasticity(residual, x)"], alternative="greater"
        ),
        LINE,
        FANNED,
        300,
    ),
    "two-sided": (
        around_ols(
            "predictive",
            statistics=[
                "skewness(residual)",
                "ks_distance(residual)",
                "max(residual) / sd(residual)",
            ],
        ),
        LINE,
        SKEWED,
        300,
    ),
    "density": (around_ols("envelope", curve="density"), LINE, SKEWED, 200),
    "qq": (around_ols("envelope", curve="qq"), LINE, SKEWED, 200),
    "spread": (around_ols("envelope", curve="spread", against="x", points=4), LINE, FANNED, 200),
    "autocorrelation": (
        {
            "name": "envelope",
            "curve": "autocorrelation",
            "estimator": "autoregression",
            "model": "arma(ar=[0])",
            "simulations": 99,
            "points": 4,
        },
        "arma(200, [0.5])",
        "arma(200, [0.1, 0.6])",
        150,
    ),
    "distance": (
        {"name": "overidentification", "estimator": GMM, "model": "iid", "simulations": 19},
        "iid(200)",
        "iid(200, normal(0, 1.5))",
        40,
    ),
    "held out": (
        {
            "name": "overidentification",
            "estimator": "ma1_closed_form",
            "model": "arma(ma=[0])",
            "held_out": ["autocovariance(2)", "abs(x)"],
        },
        "arma(500, ma=[0.3])",
        {
            "name": "chain",
            "n": 2000,
            "variables": {"a": "laplace", "x": "where(i > 1, a + 0.4 * lag(a, 2), a)"},
            "latent": ["a"],
        },
        200,
    ),
    "recovery": (
        {"name": "parameter_recovery", "estimator": "mean", "simulations": 2000},
        "iid(5)",
        None,
        100,
    ),
    "break": (
        {
            "name": "break_model",
            "estimator": "mean",
            "parameters": {"n": [3, 9]},
            "simulations": 50,
            "evaluations": 10,
            "confirmations": 2000,
            "optimiser": "direct",
        },
        "iid(5)",
        "iid(5, exponential)",
        100,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_p_values_are_uniform_under_a_true_model_and_small_under_a_wrong_one(case):
    checker, true, wrong, replicates = CASES[case]
    result = run(model=true, checkers={"it": checker}, replicates=replicates)
    assert result.results.error.isna().all()
    for term, p in result.results.dropna(subset="p_value").groupby("term").p_value:
        # Monte Carlo p-values come in steps, of at most 2 / (simulations + 1).
        step = 2 / (checker.get("simulations", 99) + 1) + 0.03 * (case in ("recovery", "break"))
        assert stats.kstest(p, "uniform").statistic < 1.95 / replicates**0.5 + step, term
        assert (
            measure(result.summary, "rejection_rate", term=term).value
            < 0.05 + 4 * (0.0475 / replicates) ** 0.5
        )
    if wrong:
        powers = run(model=wrong, checkers={"it": checker}, replicates=12).summary.query(
            "measure == 'rejection_rate'"
        )
        assert len(powers)
        assert (powers.value > 0.55).all(), powers


# From R, with 200,000 simulations: the observed value and the upper p-value.
GEYSER = {
    "skewness(waiting)": (-0.339225027773, 0.99993),
    "skewness(residual)": (0.244662186804, 0.040569797151),
    "heteroskedasticity(residual, duration)": (33.8026243832, 5e-6),
    "bimodality(waiting)": (0.559899981152, 5e-6),
    "autocorrelation(residual, 1)": (-0.0778777480344, 0.909330453348),
    "sd(waiting)": (13.8903240139, 0.502257488713),
}


def test_geyser_check_agrees_with_r_and_draws_from_its_folder():
    run("geyser_check", out="o", **{"checkers.statistics.statistics": list(GEYSER)})
    stored = simexp.load("o")
    rows = stored.results.set_index("term")
    for name, (observed, p) in GEYSER.items():
        assert rows.estimate[name] == pytest.approx(observed)
        assert rows.p_value[name] == pytest.approx(
            p, abs=4 * rows.estimate[name + ".p_mcse"] + 1e-4
        )
    assert list(rows.warning.dropna().index) == ["sd(waiting)"]
    assert rows.p_value[["density", "spread"]].max() < 0.01
    titles = [axes.get_title("left") for axes in simexp.plots.charts(stored).axes]
    assert {"Distribution of waiting", "bimodality(waiting)", "density of waiting"} <= set(titles)


def test_ma1_check_rejects_kurtosis_and_clustering():
    rows = run("ma1_check", **{"checkers.tails": None, "checkers.squares": None}).results.set_index(
        "term"
    )
    assert rows.p_value[["kurtosis", "clustering"]].tolist() == [0.002, 0.002]


DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)) * 1e-6, columns=["x", "y"])


def test_a_statistic_pinned_by_the_fit_is_flagged_but_not_one_that_is_small():
    def own(frame, residual):
        return float(frame.x.corr(pd.Series(residual**2)))

    statistics = {
        "pinned": "mean(residual)",
        "small": "mean(residual**3)",
        "own": own,
        "plain": lambda frame: frame.y.max(),
    }
    rows = (
        run(data=DATA, checkers=[around_ols("predictive", statistics=statistics)])
        .results.set_index("term")
        .loc[list(statistics)]
    )
    assert rows.warning.notna().tolist() == [True, False, False, False]
    assert rows.p_value["pinned"] == 1
    assert rows.estimate["plain"] == DATA.y.max()


def test_failed_refits_are_reported():
    frame = pd.DataFrame({"x": np.arange(12.0), "y": [0, 0, 0, 1, 0, 0, 1, 1, 0, 1, 1, 1]})
    checker = {
        "name": "predictive",
        "estimator": "probit",
        "model": "probit(coefficients={intercept: 0, x: 0})",
        "statistics": ["max(abs(residual))"],
    }
    assert (
        "simulations failed (the outcomes are separated"
        in run(data=frame, checkers=[checker]).results.warning[0]
    )


def test_the_distance_of_simulated_moments_by_both_references():
    estimator = {
        "name": "simulated_moments",
        **MA,
        "moments": ["variance", "autocovariance(1)", "autocovariance(2)"],
        "simulations": 5,
        "covariance_draws": 60,
    }
    rows = run(
        model="arma(1000, ma=[0.3, 0.5])",
        checkers=[{"name": "overidentification", "estimator": estimator, "simulations": 19}],
        replicates=1,
    ).results
    assert rows.set_index("term").p_value[["chi_squared", "distance"]].tolist() == [
        pytest.approx(0, abs=1e-6),
        0.05,
    ]


def test_recovery_as_an_assertion():
    assert_recovers("ols", LINE, terms=["intercept", "x"])
    assert_recovers(
        lambda data: {"variance": data["x"].var()}, "iid(10)", bias=0.1, simulations=3000
    )
    with pytest.raises(AssertionError, match=r"variance.bias is -0\.\d"):
        assert_recovers(lambda data: {"variance": data["x"].var()}, "iid(10)", simulations=3000)
    with pytest.raises(AssertionError, match=r"mean.coverage is 0\.[67]"):
        assert_recovers(lambda data: {"mean": simexp.Estimate(data["x"].mean(), 0.05)}, "iid(100)")


def test_sensitivity_finds_the_exact_breaking_point_and_changes_no_row():
    keys = {
        "estimator": "mean",
        "factor": "model.parameters.strength",
        "bias": 0.5,
        "coverage": 0.01,
    }
    grid = {"grid.model.parameters.strength": [0, 0.3, 0.35]}
    result = run(
        "selection_bias", checkers={"s": {"name": "sensitivity", **keys}}, replicates=3000, **grid
    )
    # The bias is 2 sqrt(2 / pi) s / sqrt(1 + s^2), which is 0.5 at s = 0.33.
    assert "between model.parameters.strength = 0.3 and 0.35 (near 0.33)" in result.findings[0]
    assert "stays within" in result.findings[1]
    assert "near 0.33" in " ".join(repr(result).split())
    np.testing.assert_array_equal(*(rows.estimate for _, rows in result.results.groupby("method")))
    with pytest.raises(simexp.ConfigError, match="checkers.s.factor = 'model.m'.*not in the grid"):
        run("selection_bias", checkers={"s": {"name": "sensitivity", **keys, "factor": "model.m"}})


def test_missing_not_at_random_is_unbiased_only_at_zero():
    summary = run("missing_not_at_random", replicates=300).summary
    bias = {d: measure(summary, "bias", term="x", model_parameters_dependence=d) for d in (0, 1)}
    assert agrees(bias[0], 0)
    assert not agrees(bias[1], 0)


def test_break_model_finds_the_worst_corner_and_confirms_on_fresh_draws():
    rows = run(
        "break_t_interval",
        checkers={
            "search": {
                "name": "break_model",
                "parameters": {"skewness": [0.1, 4], "n": [5, 100]},
                "estimator": "mean",
            }
        },
    ).results.set_index("term")
    assert rows.estimate["worst.skewness"] > 3.4
    assert rows.estimate["worst.n"] in (5, 6, 7)
    assert rows.estimate["coverage"] < 0.8
    peak = {
        "name": "break_model",
        "parameters": {"a": [-3, 3]},
        "statistic": "mean",
        "expected": 0,
        "simulations": 20,
    }
    model = {
        "name": "chain",
        "n": 5,
        "parameters": {"a": 0},
        "variables": {"x": "normal(exp(-20 * (a - 1.7)**2))"},
    }
    assert run(model=model, checkers=[peak], replicates=1).results.estimate[1] == pytest.approx(
        1.7, abs=0.01
    )


@pytest.mark.parametrize("sampler", ["poisson(2)", "bernoulli(0.5)"])
def test_runs_test_keeps_its_size_on_counts(sampler):
    summary = run(model=f"iid(100, {sampler})", checkers=["runs_test"], replicates=400).summary
    assert agrees(measure(summary, "rejection_rate"), 0.05)
