import tracemalloc

import numpy as np
import pytest
from scipy import stats
from support import agrees, measure, quietly, run

import simexp
from simexp.stats.simulation.ghk import ghk
from simexp.stats.tails import pareto_shape

SMOOTH = {
    "function": "exp(x + y / 2)",
    "variables": {"x": "uniform", "y": "normal(0, 0.5)"},
    "exact": "(e - 1) * exp(1 / 32)",
    "draws": 1024,
}
TILT = {"name": "importance", "proposal": {"y": "normal(0.1, 0.6)"}}
CONTROLS = {"control": ["x", "y"], "mean": [0.5, 0]}
TAIL = {"function": "z > 3", "variables": {"z": "normal"}}
RECTANGLE = {
    "covariance": {"structure": "exchangeable", "size": 3, "rho": 0.5},
    "lower": 0,
    "exact": 0.25,
    "draws": 512,
}


def integrate(*arguments, **keys):
    return quietly(simexp.integrate, *arguments, **keys)


@pytest.mark.parametrize(
    ("integral", "integrator"),
    [
        *(
            (SMOOTH, name)
            for name in ("crude", "antithetic", "stratified", "latin_hypercube", "sobol", "halton")
        ),
        (SMOOTH, TILT),
        (SMOOTH, {**TILT, "self_normalised": True}),
        (SMOOTH, {**TILT, **CONTROLS, "points": "antithetic"}),
        (SMOOTH, {**TILT, **CONTROLS, "self_normalised": True}),
        (SMOOTH, {"name": "control_variate", **CONTROLS}),
        (SMOOTH, {"name": "control_variate", **CONTROLS, "points": "sobol"}),
        (
            {**TAIL, "function": "abs(z) > 4", "exact": "2 * normal_cdf(-4)", "draws": 4000},
            "cross_entropy(abs(z) - 4)",
        ),
        (RECTANGLE, "crude"),
        (RECTANGLE, "ghk"),
        (RECTANGLE, "ghk(sobol)"),
    ],
    ids=lambda value: "" if "draws" in value else str(value),
)
def test_the_interval_covers_95_percent_and_the_error_bar_is_the_true_error(integral, integrator):
    result = run(integral=integral, integrators={"it": integrator}, replicates=300)
    rows = result.results.query("term == 'integral'")
    assert rows.error.isna().all()
    covered = measure(result.summary, "coverage", term="integral").value
    assert covered == pytest.approx(0.95, abs=3.5 * (0.95 * 0.05 / 300) ** 0.5)
    assert agrees(measure(result.summary, "bias", term="integral"), 0)
    assert (
        abs(rows.estimate - rows.truth) < rows.std_error
    ).mean() < 0.8  # half the bar would not do


def ratios(result, **where):
    errors = result.results.query("term == 'integral'").assign(v=lambda r: r.std_error**2)
    for column, value in where.items():
        errors = errors[errors[column] == value]
    variances = errors.groupby("method", sort=False).v.mean()
    return variances.iloc[0] / variances


def test_variance_reduction_has_its_exact_ratios():
    fitted = {"name": "control_variate", "control": "x", "mean": 0.5}
    result = run("variance_reduction", replicates=200, **{"integrators.fitted": fitted})
    exact = {
        "tilted": 29.8631734743,
        "control": 60.426881713,
        "fitted": 61.426881713,
        "pairs": 30.9310921605,
    }
    assert ratios(result)[list(exact)].to_dict() == pytest.approx(exact, rel=0.008)
    for method, ratio in exact.items():
        assert agrees(measure(result.summary, "variance_ratio", method=method), ratio)
    assert not agrees(measure(result.summary, "variance_ratio", method="pairs"), 61.86)  # per pair
    assert measure(result.summary, "variance_ratio", method="sobol").value > 10_000
    assert measure(result.summary, "mean", term="coefficient").value == pytest.approx(
        0.98372, abs=1e-3
    )


def test_normal_tail_has_its_exact_errors_and_value_at_risk():
    result = run("normal_tail", replicates=100)
    errors = result.results.query("term == 'integral'").groupby("method").std_error.mean() * 100
    assert errors[["at_3", "at_4"]].tolist() == pytest.approx(
        [0.00248438680439, 0.00309036098453], rel=0.01
    )
    assert (
        result.results.query("method == 'at_4'").warning.isna().all()
    )  # w is unbounded, h w is not
    for method in ("risk_at_0", "risk_at_3"):
        assert agrees(measure(result.summary, "mean", method=method), 2.5758293)
        assert measure(result.summary, "coverage", method=method).value > 0.87


@pytest.mark.parametrize(
    ("name", "sds"),
    [
        (
            "truncated_moments",
            [0.658259, 0.506918, 0.715823, 0.309877, 0.498864, 0.612576, 1.098865, 0.469175],
        ),
        (
            "tilted_expectation",
            [0.253693, 0.196234, 0.257374, 0.129156, 0.083333, 0.028291, 0.045456, 0.030628],
        ),
    ],
)
def test_the_gallery_has_its_exact_values_and_errors(name, sds):
    rows = run(name, replicates=1, integral={"draws": 10**6}).results.query("term == 'integral'")
    assert (abs(rows.estimate - rows.truth) < 4 * rows.std_error).all()
    assert (rows.std_error * 1000).tolist() == pytest.approx(sds, rel=0.02)


@pytest.mark.parametrize("name", ["pi", "marginal_likelihood", "orthant"])
def test_the_rest_of_the_gallery_finds_its_truth(name):
    result = run(name, replicates=2)
    rows = result.results.dropna(subset="truth")
    assert (abs(rows.estimate - rows.truth) < 5 * rows.std_error).all()
    if name == "pi":
        assert simexp.plots.convergence(result).axes[0].get_yscale() == "log"
    if name == "marginal_likelihood":
        assert rows.truth.iloc[0] == pytest.approx(stats.betabinom.pmf(62, 100, 2, 2))


def test_self_normalising_needs_no_constant_and_has_the_delta_method_error():
    integrator = {"name": "importance", "proposal": {"x": "normal(1)"}, "self_normalised": True}
    found = integrate("x", log_density="-x**2 / 2 - 5000", integrator=integrator, draws=10**6)
    assert abs(found.estimate) < 4 * found.std_error
    assert found.std_error**2 * 1e6 == pytest.approx(5.43656365692, rel=0.1)


@pytest.mark.parametrize(
    ("size", "exact"), [(5, 0.178968903604), (10, 0.0559989489226), (20, 0.00554792896006)]
)
def test_ghk_on_an_autoregression(size, exact):
    found = integrate(
        covariance={"structure": "ar1", "size": size, "rho": 0.7}, lower=0, integrator="ghk(sobol)"
    )
    assert abs(found.estimate - exact) < 4 * found.std_error < 0.005 * exact


def test_rectangles_with_a_mean_and_two_sides_also_across_observations():
    mean, covariance = [0.5, -1, 0], [[2, 1, 0.5], [1, 1, 0], [0.5, 0, 1]]
    lower, upper = [0, -np.inf, 2], [1, 0, 3]
    law = stats.multivariate_normal(mean, covariance, seed=0)
    law.abseps = 1e-8
    exact = law.cdf(upper, lower_limit=lower)
    for integrator in ("crude", "sobol", "ghk", "ghk(antithetic)", "ghk(tilt=false)"):
        found = integrate(
            mean=mean, covariance=covariance, lower=lower, upper=upper, integrator=integrator
        )
        assert abs(found.estimate - exact) < 4 * found.std_error
    ends = [
        np.array([np.subtract(end, mean), [side] * 3])
        for end, side in ((lower, -np.inf), (upper, np.inf))
    ]
    draws = ghk(
        *ends, np.linalg.cholesky(covariance), np.random.default_rng(0).random((2, 20_000, 2))
    )
    assert draws.mean(1) == pytest.approx([exact, 1], abs=4 * draws[0].std() / 20_000**0.5)


@pytest.mark.parametrize("integrator", ["crude", "sobol", "quadrature"])
@pytest.mark.parametrize(
    ("function", "bounds", "exact"),
    [
        (np.sin, (0, np.pi), 2),
        ("exp(-t**2)", (-np.inf, np.inf), np.pi**0.5),
        (lambda a, b: a * np.exp(-b), {"a": (0, 2), "b": (1, np.inf)}, 2 / np.e),
    ],
    ids=["finite", "infinite", "two"],
)
def test_definite_integrals(function, bounds, exact, integrator):
    found = integrate(function, bounds, integrator=integrator)
    assert abs(found.estimate - exact) < 4 * found.std_error < 0.05


def test_quadrature_reaches_a_tail_and_knows_its_limits():
    assert integrate(**TAIL, integrator="quadrature").estimate == pytest.approx(
        0.00134989803163, rel=1e-9
    )
    with pytest.raises(simexp.StudyError, match="up to 3 dimensions"):
        integrate("a", dict.fromkeys("abcd", (0, 1)), integrator="quadrature")


def test_very_rare_events_and_very_small_integrands():
    sums = {"function": "a + b + c > 30", "variables": dict.fromkeys("abc", "exponential")}
    found = integrate(**sums, integrator="cross_entropy")
    assert abs(found.estimate - stats.gamma.sf(30, 3)) < 4 * found.std_error < 0.1 * found.estimate
    found = integrate(
        "z > 30",
        variables={"z": "normal"},
        integrator={"name": "importance", "proposal": {"z": "normal(30)"}},
    )
    assert abs(found.estimate - stats.norm.sf(30)) < 4 * found.std_error < 0.1 * found.estimate
    rows = run(
        integral={"log_function": "log(x) - 5000", "bounds": {"x": [0, 1]}}, integrators="crude"
    ).results
    assert rows.term.tolist() == ["log_integral"]
    assert rows.estimate[0] == pytest.approx(np.log(0.5) - 5000, abs=4 * rows.std_error[0])


@pytest.mark.parametrize(
    "integrator",
    ["crude", "sobol", {"name": "importance", "proposal": {"z": "normal(-6)"}}],
    ids=str,
)
def test_no_hit_gives_a_bound_that_holds(integrator):
    with pytest.warns(simexp.SimexpWarning, match="no draw hit"):
        found = simexp.integrate(
            "z > 5", variables={"z": "normal"}, draws=1024, integrator=integrator
        )
    assert (found.estimate, found.std_error, found.conf_low) == (0, None, 0)
    assert found.conf_high >= 1 - 0.05 ** (1 / 1024)


def test_a_step_never_gets_an_error_of_zero():
    rows = run(
        integral={"function": "x > 0.3001", "bounds": {"x": [0, 1]}, "draws": 256, "exact": 0.6999},
        integrators=["stratified", "sobol"],
        replicates=20,
    ).results
    assert (rows.std_error > 0).all()
    assert rows.eval("conf_low < truth < conf_high").mean() > 0.85


def test_an_infinite_variance_is_warned_of():
    narrow = {"name": "importance", "proposal": {"x": "exponential(5)"}}
    assert (
        "variance looks infinite"
        in integrate("x + 1", variables={"x": "exponential"}, integrator=narrow).warning
    )
    assert "variance looks infinite" in integrate("x**-0.8", (0, 1)).warning
    assert integrate("x**-0.2", (0, 1)).warning is None
    found = pareto_shape(stats.genpareto.rvs(0.7, size=10**5, random_state=0))
    assert abs(found.k - 0.7) < 4 * found.std_error


def test_tolerance_is_met_under_the_cap_or_reported():
    for tolerance, half in ((2e-3, 2e-3), ({"relative": 1e-3}, 1e-3 * 1.72)):
        rows = run(
            integral={"function": "exp(x)", "bounds": {"x": [0, 1]}, "tolerance": tolerance},
            integrators="crude",
        ).results
        assert 0.5 * half < rows.conf_high[0] - rows.estimate[0] <= half
        assert rows.term[1] == "draws"
    assert (
        "not met within the cap of 50,000"
        in integrate("x", (0, 1), tolerance=1e-9, draws=50_000).warning
    )


@pytest.mark.parametrize("integrator", ["crude", "stratified", "latin_hypercube", "sobol"])
def test_memory_does_not_grow_with_the_draws(integrator):
    integrate("x", (0, 1), draws=64, integrator=integrator)
    tracemalloc.start()
    integrate("x", (0, 1), draws=10**7, integrator=integrator)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 24e6  # the draws alone would take 80 MB


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"function": "log(z)"}, r"the integrand is nan at z = -\d"),
        ({"function": "1 / (z > 0)"}, r"the integrand is inf at z = -\d"),
        ({"function": "w"}, "integral.function: unknown name 'w'"),
        ({"function": "z - mean(z)"}, "mixes the draws"),
        ({"function": lambda z: z[:1]}, "one number for each point"),
        (
            {"function": "z", "integrator": "importance({z: exponential})"},
            "proposal.z has no mass at -",
        ),
        ({"integrator": "importance({x: normal})"}, "proposal.x is not a variable"),
        ({"integrator": "control_variate([z, z**2], 0)"}, "known mean of each control"),
        ({"integrator": "ghk"}, "needs a normal rectangle"),
        ({"function": "z", "integrator": "cross_entropy"}, "needs `score`"),
        ({"variables": {"z": "metropolis(-x**2, start=0)"}}, "dependent"),
        (
            {"variables": {"z": "transform(normal, x)"}, "integrator": "sobol"},
            "needs a quantile function",
        ),
        ({"bounds": {"x": [1, 0]}}, "must rise"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(keys, words):
    with pytest.raises(simexp.SimexpError, match=words):
        integrate(**{**TAIL, "draws": 2000, **keys})
