from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import agrees, measure, run

import simexp
from simexp.base.convert import convert
from simexp.base.identity import identity
from simexp.plugins.integrators.control_variate import ControlVariate
from simexp.tables.data import Data
from simexp.toolkit import Statistics

K = 3
"""The rows, the components and the replicates, so that no wrong axis shows by its shape."""


def shifted(rng, size, by):
    return by + 1e-9 * rng.random(size)


def model(rows, **variables):
    spec = {"name": "chain", "variables": {"x": "normal", **variables}, "parameters": {"k": K}}
    return convert(simexp.Model, {**spec, **rows})


def drawn(rows=None, size=K, **variables):
    block = model(rows or {"n": K}, **variables).simulate_block(np.random.default_rng(1), size)
    return {k: x if block.keep is None else x[block.keep] for k, x in block.data.items()}


def vector(data, name):
    return np.stack([data[f"{name}{j}"] for j in range(K)], axis=-1)


LAYOUTS = [{"n": K}, {"groups": {"g": {"count": 2, "size": "integers(1, 4)"}}}]


@pytest.mark.parametrize("rows", LAYOUTS)
@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("normal(x, 1e-9, size=k)", lambda x, z: x),
        ("normal(z, 1e-9, size=3)", lambda x, z: z),
        ("normal([1, 2, 3], 1e-9, size=3)", lambda x, z: [1, 2, 3]),
        ("normal([x, k, -x], 1e-9, size=3)", lambda x, z: x * [1, 0, -1] + [0, K, 0]),
        ("normal(mean(z), 1e-9, size=3)", lambda x, z: z.mean(-1, keepdims=True)),
        ("categorical([x < 0, 0, x > 0], size=3)", lambda x, z: 2 * (x > 0)),
        ("location_scale(normal(z, 1e-9), x, size=3)", lambda x, z: x + z),
        ("scipy(norm, {loc: z, scale: 1e-9}, size=3)", lambda x, z: z),
        ({"name": shifted, "by": "x", "size": 3}, lambda x, z: x),
        ({"name": shifted, "by": "z", "size": 3}, lambda x, z: z),
        ("location_scale(multivariate_normal(z, [[0,0,0], [0,0,0], [0,0,0]]), x)", np.add),
        ("z * x + 0 * i", np.multiply),
        ("z - mean(z) + x", lambda x, z: z - z.mean(-1, keepdims=True) + x),
        ("where(x > 0, z, x)", lambda x, z: np.where(x > 0, z, x)),
        ("cumsum(z)", lambda x, z: z.cumsum(-1)),
        ("rank(z) + sort(z)[0]", lambda x, z: stats.rankdata(z, axis=-1) + z.min(-1)[..., None]),
    ],
)
def test_rows_and_components_stay_apart(rows, written, expected):
    data = drawn(rows, z="normal(size=k)", w=written)
    wanted = expected(data["x"][..., None], vector(data, "z"))
    found = vector(data, "w")
    np.testing.assert_allclose(found, np.broadcast_to(wanted, found.shape), atol=1e-7)


def test_a_reduced_vector_is_a_row_variable():
    data = drawn(z="normal(size=3)", a="max(z) + x - mean(x)", b="normal(max(z), 1e-9)")
    largest = vector(data, "z").max(-1)
    np.testing.assert_allclose(data["a"], largest + data["x"] - data["x"].mean(-1)[:, None])
    np.testing.assert_allclose(data["b"], largest, atol=1e-7)


def test_the_components_are_independent():
    largest = drawn(size=3000, m="max(uniform(size=5))")["m"].ravel()
    assert stats.kstest(largest, stats.beta(5, 1).cdf).pvalue > 1e-3
    assert stats.kstest(largest, stats.beta(4, 1).cdf).pvalue < 1e-6


def test_size_counts_in_the_spec_and_the_block_and_a_vector_is_held():
    two, three = (model({"n": 100}, z=f"normal(size={k})", y="normal(k + sum(z))") for k in (2, 3))
    assert identity(two) != identity(three)
    assert (three.values_per_replicate, three.marginal("z")) == (300, None)
    data = {name: x[0] for name, x in drawn(z="normal(size=3)").items()}
    again = three.given(data).simulate_block(np.random.default_rng(2), 2).data
    assert (vector(again, "z") == vector(data, "z")).all()


def test_a_samplers_own_size_stays_its_own():
    @dataclass(frozen=True)
    class Own(simexp.Sampler):
        size: float

        def sample(self, rng, size):
            return np.full(size, self.size)

    assert (drawn(z={"name": Own, "size": 7})["z"] == 7).all()


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("normal(size=2.5)", "size = 2.5: must be a whole number"),
        ("normal(size=0)", "must be a whole number from 1"),
        ("normal(size=x)", "a formula of parameters"),
        ("normal(size=i)", "a formula of parameters"),
        ("normal(z, size=2)", "has 3 components, but size is 2"),
        ("bernoulli(expit(z))", "is a vector, but bernoulli draws one number"),
        ("multinomial(2, [1, 1], size=3)", "draws vectors already"),
        ("multivariate_normal(x, [[1, 0, 0], [0, 1, 0], [0, 0, 1]])", "must have 3 components"),
        ("location_scale(normal(size=3))", "belongs to the outermost"),
        ("cov(z, x)", "both a vector and"),
        ("group_mean(z, x)", "takes no vector"),
    ],
)
def test_what_cannot_be_right_is_refused(written, cause):
    with pytest.raises(simexp.SimexpError, match=cause):
        drawn(z="normal(size=3)", w=written)


SCALED = {
    "variables": {"s": "uniform(1, 2)", "z": "exponential(rate / s, size=3)"},
    "function": "max(z / s) * s",
    "parameters": {"rate": 2},
    "exact": "1.5 * (1 + 1/2 + 1/3) / rate",
    "draws": 4096,
}


@pytest.mark.parametrize(
    "method",
    [
        "crude",
        "sobol",
        "antithetic",
        "importance({z: exponential(0.7 * rate / s, size=3)})",
        "control_variate(sum(z), mean=4.5 / rate)",
        "importance({s: uniform(1, 2)}, control=[z[0], s], mean=[1.5 / rate, 1.5])",
    ],
)
def test_vectors_and_formula_means_in_an_integral(method):
    grid = {"integral.parameters.rate": [2, 5]}
    summary = run(integral=SCALED, integrators=[method], replicates=20, grid=grid).summary
    for rate in (2, 5):
        row = measure(summary, "mean", term="integral", integral_parameters_rate=rate)
        assert agrees(row, 2.75 / rate, 5)
        assert not agrees(row, 1.5 / rate, 5)  # if the components were one draw


@pytest.mark.parametrize(
    ("changes", "method", "cause"),
    [
        ({}, "importance({z: exponential(1)})", "must draw a vector of 3"),
        ({"function": "max(z) + rank(s)"}, "crude", "mixes the draws"),
        ({"function": "group_mean(s, s > 1.5)"}, "crude", "mixes the draws"),
        ({"function": "s[0]"}, "crude", "not a vector"),
        ({}, "control_variate(s, mean=s)", "not the variable 's'"),
        ({}, "control_variate(s, mean=rat)", "unknown name 'rat'"),
        ({}, "control_variate(s, mean=expp(rate))", "unknown function 'expp'"),
        ({}, "control_variate(s, mean=log(-rate))", "one finite number"),
    ],
)
def test_an_integral_refuses(changes, method, cause):
    with pytest.raises(simexp.SimexpError, match=cause):
        run(integral={**SCALED, **changes}, integrators=[method])


def test_quadrature_sums_over_a_vector_of_counts():
    integral = {"function": "sum(z)**2", "variables": {"z": "poisson(2, size=2)"}}
    found = run(integral=integral, integrators="quadrature").results.estimate[0]
    assert found == pytest.approx(4 + 4**2, rel=1e-10)


def test_a_regression_refuses_a_coefficient_on_a_component_that_it_would_not_use():
    with pytest.raises(simexp.ConfigError, match="z0: needs a covariate of its own"):
        convert(simexp.Model, "regression(9, {z0: 1}, covariates={z: normal(5, size=2)})")
    convert(simexp.Model, "regression(9, {z0: 1}, covariates={z: normal(5, size=2), z0: z[0]})")


def test_a_markov_samplers_constant_array_is_not_taken_for_its_chains():
    sampler = "gibbs({x: normal(mu[1], 1e-9)}, start={x: 0}, parameters={mu: [1, 2, 3, 4]})"
    draws = convert(simexp.Sampler, sampler).replace(burn_in=0).run(np.random.default_rng(1), 1, 2)
    np.testing.assert_allclose(draws[0], 2, atol=1e-7)


def test_a_numeric_mean_stays_a_float():
    method = ControlVariate(["x", "y"], [1, "5e-1"])
    assert [type(mean) for mean in method.mean] == [float, float]
    assert identity(method)["mean"] == [1, 0.5]


def test_functions_along_the_rows_agree_with_pandas():
    rng = np.random.default_rng(1)
    x = rng.choice([1, 2, 2, 5, np.inf, np.nan], (3, 40))
    y = rng.choice([1, 2, 7, np.nan], (3, 40))
    labels = rng.choice([*range(-3, 12), np.nan], (3, 40))
    for row in range(3):
        groups, series = pd.Series(y[row]).groupby(labels[row]), pd.Series(x[row])
        for text, expected in {
            "rank(x)": series.rank(),
            "sort(x)": series.sort_values(),
            "cummax(x)": series.cummax(skipna=False),
            "position(g)": groups.cumcount(),
            "group_size(g)": groups.transform("size"),
            "group_mean(y, g)": groups.transform("mean"),
            "group_sum(y, g)": groups.transform("sum", min_count=1),
        }.items():
            formula = simexp.Formula(text)
            assert formula.mixes_rows
            np.testing.assert_allclose(
                formula.evaluate({"x": x, "y": y, "g": labels})[row], expected
            )


def test_labels_may_be_text_in_a_data_set():
    frame = pd.DataFrame({"g": ["b", "a", None, "b"], "x": [1, 2, 3, 4]})
    derive = {"m": "group_mean(x, g) + 10 * position(g)"}
    found = Data(frame=frame, derive=derive, missing="keep").table.content
    np.testing.assert_allclose(found["m"], [2.5, 2, np.nan, 12.5])
    data = {"G": np.array(["b", "a", "", "b", "b"]), "x": np.array([1, 2, 3, np.nan, 7])}
    statistics = Statistics(["max(group_mean(x, g))", "sum(x * position(g))"])
    assert statistics.observed(data).tolist() == [4, 14]


@pytest.mark.parametrize("name", ["t", "chi2"])
def test_distribution_functions(name):
    law = getattr(stats, name)
    x = np.array([-np.inf, -3, 0, 1e-12, 0.3, 0.975, 1, 40, np.inf, np.nan])[:, None]
    values = {"x": x, "df": np.array([-1, 0, 0.5, 1, 7.3, 1e6, np.nan])}
    for ours, theirs in (("cdf", law.cdf), ("quantile", law.ppf)):
        found = simexp.Formula(f"{name}_{ours}(x, df)").evaluate(values)
        np.testing.assert_allclose(found, theirs(x, values["df"]), rtol=1e-9)
