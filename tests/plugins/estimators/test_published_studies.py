"""Published simulation studies come out again, within both studies' Monte Carlo errors."""

import math

from support import measure, run


def matches(row, published, replicates):
    """The published figure's error is ours, scaled to its number of replicates."""
    return abs(row["value"] - published) < 3.5 * row["mcse"] * math.sqrt(1 + row["n"] / replicates)


def test_morris_white_and_crowthers_survival_example():
    summary = run("survival_models", replicates=4000).summary
    published = {
        "exponential": {"bias": 0.0494, "empirical_se": 0.1381, "coverage": 0.96},
        "weibull": {"bias": 0.0048, "empirical_se": 0.1516, "coverage": 0.9556},
        "cox": {"bias": 0.0062, "empirical_se": 0.1511, "coverage": 0.9575},
    }
    where = {"term": "arm", "model_parameters_gamma": 1.5}
    for method, figures in published.items():
        for name, value in figures.items():
            assert matches(measure(summary, name, method=method, **where), value, 1600)
    assert not matches(measure(summary, "bias", method="cox", **where), 0.0494, 1600)


def test_angrist_and_pischkes_robust_errors():
    summary = run("robust_errors").summary
    published = {"classical": 0.249, "hc0": 0.212, "hc1": 0.201, "hc2": 0.159, "hc3": 0.114}
    where = {"term": "treated", "model_parameters_control_sd": 0.5}
    for method, size in published.items():
        assert matches(measure(summary, "rejection_rate", method=method, **where), size, 25_000)
    assert not matches(measure(summary, "rejection_rate", method="hc2", **where), 0.201, 25_000)


def test_mackinnons_dickey_fuller_critical_values():
    variables = {"x": "cumsum(normal(0, 1))"}
    model = {"name": "chain", "n": 101, "variables": variables}
    rows = run(model=model, estimators=["ols(diff(x), [lag(x)])"], replicates=40_000).results
    slopes = rows[rows.term == "lag(x)"]
    t = slopes.estimate / slopes.std_error
    for size, critical in {0.01: -3.498, 0.05: -2.891, 0.1: -2.582}.items():
        assert abs((t < critical).mean() - size) < 4 * math.sqrt(size * (1 - size) / len(t))
    assert (t < -1.66).mean() > 0.4


def test_armitages_repeated_significance_tests():
    published = {2: 0.083, 3: 0.107, 4: 0.126, 5: 0.142, 10: 0.193}
    model = {
        "name": "chain",
        "variables": {"z": "abs(cumsum(normal(0, 1))) / sqrt(i + 1)"},
        "n": 2,
    }
    study = {"model": model, "estimators": {"looks": "statistics({any: max(z) > 1.96})"}}
    summary = run(**study, grid={"model.n": list(published)}, replicates=40_000).summary
    for looks, size in published.items():
        row = measure(summary, "mean", model_n=looks)
        assert abs(row["value"] - size) < 4 * row["mcse"] + 0.0005
        assert row["value"] - 0.05 > 4 * row["mcse"]
