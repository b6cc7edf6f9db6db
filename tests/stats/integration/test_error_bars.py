"""Error bars where few points carry the variance, and rules that could hide their error."""

import math

import numpy as np
import pytest
from scipy import special, stats
from support import coverage, quietly, run, share_error

import simexp
from simexp.stats.integration.error_bars import DiagnosticSample, checked_bar
from simexp.stats.integration.points import Points

LOGNORMAL = {"function": "exp(z)", "variables": {"z": "normal"}, "exact": "exp(0.5)"}
CAPPED = {"function": "min(x, 8)", "variables": {"x": "exponential"}, "exact": "1 - exp(-8)"}
UNIT = {"bounds": {"x": [0, 1]}}
NORMAL = {"variables": {"x": "normal"}}


def step(at):
    return {"function": f"x * (x > {at})", **UNIT, "exact": (1 - at**2) / 2}


def integrals(integral, integrator, replicates):
    found = run(
        integral={"draws": 4096, **integral}, integrators=[integrator], replicates=replicates
    )
    return found.results.query("term == 'integral'")


def quadrature(function, **keys):
    return quietly(simexp.integrate, function, integrator="quadrature", **keys)


@pytest.mark.parametrize(
    ("integral", "integrator"),
    [
        (LOGNORMAL, "stratified"),
        ({**LOGNORMAL, "function": "-exp(z)", "exact": "-exp(0.5)"}, "stratified"),
        ({**LOGNORMAL, "draws": 200_000}, "stratified"),
        ({"function": "x**-0.4", **UNIT, "exact": 1 / 0.6}, "sobol"),
        (LOGNORMAL, "control_variate([z, z**2, z**3, z**4], mean=[0, 1, 0, 3], points=sobol)"),
        (CAPPED, "control_variate(x, mean=1)"),
        (step(0.3), "stratified"),
        ({**step(0.3), "tolerance": 1e-4, "draws": 10**6}, "stratified"),
        (step(0.2501), "sobol"),
        (step(0.2501), "latin_hypercube"),
    ],
)
def test_an_interval_holds_where_a_few_points_carry_the_variance(integral, integrator):
    rows = integrals(integral, integrator, 100)
    assert coverage(rows) > 0.95 - share_error(0.95, 100)


def test_an_interval_from_point_sets_allows_for_the_tail_beyond_them():
    """E exp(2 z) = e^2, and its negative, from 16 Latin hypercubes of 64 points.

    The points are made here, as an integrator would take half a minute over so many replicates.
    """
    rng, replicates, sets, size = np.random.default_rng(1), 1500, 16, 64
    covered = []
    for sign in np.resize([1, -1], replicates):
        u = ((np.arange(size) + rng.random((sets, size))) / size).reshape(-1, 1)
        values = sign * np.exp(2 * special.ndtri(u.T))
        sample = DiagnosticSample()
        sample.expect("latin_hypercube", 1, u.size)
        sample.add(values, None, Points(u))
        means = values.reshape(sets, size).mean(axis=1)
        std_error = means.std(ddof=1) / math.sqrt(sets)
        low, high = checked_bar(means.mean(), std_error, sets - 1, sample, np.ones(1)).ends
        covered.append(low <= sign * math.exp(2) <= high)
    assert np.mean(covered) == pytest.approx(0.95, abs=share_error(0.95, replicates))


@pytest.mark.parametrize("integrator", ["stratified", "sobol", "antithetic"])
def test_a_smooth_integrand_keeps_its_tight_error_bar(integrator):
    rows = integrals({"function": "exp(x)", **UNIT, "exact": "e - 1"}, integrator, 60)
    assert rows["warning"].isna().all()
    assert 0.5 < rows["std_error"].mean() / rows["estimate"].std() < 2


def test_antithetic_pairs_do_not_hide_an_infinite_variance():
    integral = {"function": "x**2 + x", "variables": {"x": "t(3)"}, "exact": 3}
    rows = integrals(integral, "antithetic", 200)
    missed = (rows["conf_high"] < 3) & rows["warning"].isna()
    assert missed.mean() < 0.05 + share_error(0.05, 200)


def test_a_bounded_peak_is_not_said_to_have_an_infinite_variance():
    rows = integrals({"function": "exp(-((x - 0.4) / 0.01)**2 / 2)", **UNIT}, "crude", 60)
    assert rows["warning"].isna().all()


def test_ghk_covers_a_wide_box():
    law = stats.multivariate_normal(cov=[[1, 0.9], [0.9, 1]])
    exact = 1 - 4 * stats.norm.sf(4) + 2 * law.cdf([-4, -4])
    box = {"covariance": [[1, 0.9], [0.9, 1]], "lower": -4, "upper": 4, "exact": exact}
    assert coverage(integrals({**box, "draws": 2048}, "ghk", 100)) > 0.95 - share_error(0.95, 100)


@pytest.mark.parametrize(
    ("function", "keys", "exact"),
    [
        ("x < 0.999", UNIT, 0.999),
        ("x < 0.9999999", UNIT, 0.9999999),
        ("x**-0.9", UNIT, 10),
        ("1 / sqrt(1 - x**2)", {"bounds": {"x": [-1, 1]}}, math.pi),
        ("exp(-x)", {"bounds": {"x": [0, 1e6]}}, 1),
        ("x > 9", NORMAL, stats.norm.sf(9)),
        ("exp(9 * x)", NORMAL, math.exp(40.5)),
        ("x", {"variables": {"x": "poisson(3)"}}, 3),
        ("x * y**2", {"variables": {"x": "binomial(20, 0.3)", "y": "normal"}}, 6),
    ],
)
def test_quadrature_finds_the_value(function, keys, exact):
    found = quadrature(function, **keys)
    assert found.warning is None
    assert found.conf_low <= exact <= found.conf_high
    assert found.estimate == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    ("function", "keys"),
    [
        ("x**2", {"variables": {"x": "t(2)"}}),
        ("1 / x", UNIT),
        ("x", {"variables": {"x": "cauchy"}}),
    ],
)
def test_quadrature_says_that_an_integral_may_diverge(function, keys):
    assert "may diverge" in quadrature(function, **keys).warning


def test_quadrature_owns_up_to_a_peak_between_its_nodes():
    found = quadrature("normal_density((x - 0.4) / 0.003)", **UNIT, draws=4096)
    assert found.conf_low <= 0.003 <= found.conf_high
    assert found.estimate == pytest.approx(0.003, rel=0.2)


@pytest.mark.parametrize("integrator", ["crude", "sobol", "quadrature"])
@pytest.mark.parametrize(
    ("function", "variables"),
    [
        ("cumsum(x)", {"x": "uniform"}),
        ("y**2", {"x": "normal(3, 1)", "y": "x - mean(x)"}),
        (lambda x: np.sort(x), {"x": "uniform"}),
    ],
)
def test_mixing_the_draws_is_refused(function, variables, integrator):
    with pytest.raises(simexp.SimexpError, match="mixes the draws"):
        simexp.integrate(function, variables=variables, integrator=integrator, draws=1024)


def test_cross_entropy_counts_every_draw():
    sizes = []

    def event(x):
        sizes.append(x.size)
        return x > 4

    integral = {"function": event, **NORMAL, "draws": 10**6, "tolerance": {"relative": 0.2}}
    method = {"name": "cross_entropy", "score": "x - 4"}
    rows = run(integral=integral, integrators=[method]).results.set_index("term")
    assert rows.loc["draws", "estimate"] > sum(size for size in sizes if size >= 4096) >= 4096


def test_value_at_risk_warns_of_a_proposal_that_is_too_narrow():
    def warned(proposal):
        method = {"name": "value_at_risk", "loss": "x", "proposal": {"x": proposal}}
        integral = {"function": "x", **NORMAL, "draws": 4096}
        rows = run(integral=integral, integrators=[method], replicates=40).results
        return rows["warning"].notna().mean()

    assert warned("normal(2.3, 0.25)") > 0.7
    assert warned("normal(2.3, 1)") == 0


@pytest.mark.parametrize("end", [1e3, 1e4, 1e5, 1e7])
def test_quadrature_does_not_call_a_peak_in_a_vast_range_0(end):
    found = quadrature("exp(-x**2)", bounds={"x": [-end, end]})
    assert "narrow peak" in found.warning
    assert found.conf_low <= math.sqrt(math.pi) <= found.conf_high


def test_quadrature_gives_the_log_of_an_integral_that_underflows():
    integral = {"log_function": "-2000 - x**2", "bounds": {"x": [-math.inf, math.inf]}}
    (row,) = run(integral=integral, integrators=["quadrature"]).results.itertuples()
    assert (row.term, row.estimate) == ("log_integral", pytest.approx(math.log(math.pi) / 2 - 2000))


def test_quadrature_refuses_a_long_discrete_tail():
    with pytest.raises(simexp.SimexpError, match="so long a tail"):
        quadrature("x", variables={"x": "scipy(zipf, {a: 2.5})"})


@pytest.mark.parametrize(
    ("function", "law", "integrator", "warns"),
    [
        ("2**x", "scipy(geom, {p: 0.5})", "sobol", True),
        ("5 + x", "cauchy", "antithetic", True),
        ("x**2", "poisson(0.1)", "crude", False),
        ("x**-0.3", "uniform", "stratified", False),
    ],
)
def test_a_heavy_tail_is_told_from_a_light_one(function, law, integrator, warns):
    rows = integrals({"function": function, "variables": {"x": law}}, integrator, 40)
    assert abs(rows["warning"].notna().mean() - warns) < 0.2


def test_counts_do_not_overflow_in_a_function_and_can_still_index():
    found = simexp.integrate(lambda x: x**4, variables={"x": "poisson(60000)"})
    assert found.estimate == pytest.approx(60000.0**4, rel=1e-3)
    table = np.array([10.0, 20.0])
    found = simexp.integrate(lambda x: table[x], variables={"x": "binomial(1, 0.5)"})
    assert abs(found.estimate - 15) < 4 * found.std_error
