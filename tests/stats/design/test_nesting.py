import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import agrees, assert_same, measure, run

import simexp
from simexp.base.convert import convert
from simexp.base.identity import identity

UNEQUAL = "poisson(3)"


def grouped(size=4, count=6, own=None, variables=None, **more):
    school = {"count": count, "size": size, "variables": own or {}}
    return {"name": "chain", "groups": {"school": school}, "variables": variables or {}, **more}


def nested(school, room, **more):
    return {"name": "chain", "groups": {"school": school, "room": room}, **more}


def built(spec):
    return spec if isinstance(spec, simexp.Model) else convert(simexp.Model, spec)


def data_sets(spec, count=40):
    block = built(spec).simulate_block(np.random.default_rng(1), count)
    rows = [slice(None)] * count if block.keep is None else block.keep
    return [{k: x[r][rows[r]] for k, x in block.data.items()} for r in range(count)]


def frames(spec, count=12):
    return [pd.DataFrame(data) for data in data_sets(spec, count)]


@pytest.mark.parametrize("size", [5, "integers(2, 8)"])
def test_a_cluster_trial_has_its_exact_variance(size):
    """Of the difference of the arms' means of group means: 4 (tau^2 + E[1 / size]) / groups."""
    own = {"arm": "assign(0.5)", "u": "normal(0, 0.5)"}
    variables = {
        "y": "0.3*arm + u + normal(0, 1)",
        "d": "sum(y * (2*arm - 1) / group_size(school)) / 5",
    }
    model = grouped(size, 10, own, variables, latent=["u"])
    summary = run(model=model, estimators="mean(column=d)", truth={"mean": 0.3}, replicates=6000)
    inverse = 1 / 5 if size == 5 else np.mean(1 / np.arange(2, 9))
    assert agrees(measure(summary.summary, "bias"), 0)
    spread = measure(summary.summary, "empirical_se")
    assert agrees(spread, np.sqrt(0.4 * (0.25 + inverse)))
    assert not agrees(spread, np.sqrt(0.4 * 1.25 * inverse))  # as if u were drawn for each row


@pytest.mark.parametrize("size", [4, [1, 0, 3, 2, 7, 2], UNEQUAL])
def test_formulas_see_their_own_data_set_and_nothing_else(size):
    checks = {
        "mean(x)": lambda d: d.x.mean(),
        "x / sd(x)": lambda d: d.x / d.x.std(),
        "min(x) + max(u)": lambda d: d.x.min() + d.u.max(),
        "quantile(x, 1 / n)": lambda d: d.x.quantile(1 / len(d)),
        "rank(u)": lambda d: d.u.rank(),
        "sort(x)": lambda d: np.sort(d.x),
        "sort(x)[1]": lambda d: np.sort(d.x)[1],
        "cumsum(x) + cummax(x)": lambda d: d.x.cumsum() + d.x.cummax(),
        "lag(x, n // 2)": lambda d: d.x.shift(len(d) // 2),
        "mean(diff(x))": lambda d: d.x.diff().mean(),
        "i + 100 * n": lambda d: np.arange(len(d)) + 100 * len(d),
        "position(school)": lambda d: d.groupby("school").cumcount(),
        "group_mean(x, school)": lambda d: d.groupby("school").x.transform("mean"),
        "group_sum(x, x > 0)": lambda d: d.groupby(d.x > 0).x.transform("sum"),
        "group_size(1 + 0 * x)": len,
        "normal(mean(x), 1e-12 * (n - i))": lambda d: d.x.mean(),
        (lambda x: x - x.mean(-1, keepdims=True)): lambda d: d.x - d.x.mean(),
    }
    variables = {"x": "normal", **{f"f{k}": formula for k, formula in enumerate(checks)}}
    for d in frames(grouped(size, own={"u": "normal"}, variables=variables)):
        assert d.school.is_monotonic_increasing
        assert (d.groupby("school").u.nunique() == 1).all()
        for k, expected in enumerate(checks.values()):
            np.testing.assert_allclose(d[f"f{k}"], expected(d), atol=1e-9)


def test_samplers_that_work_along_the_rows_get_one_data_set_at_a_time():
    def steps(rng, size):
        return np.ones(size).cumsum(-1)

    variables = {
        "own": {"name": steps},
        "inside": {"name": "location_scale", "sampler": steps, "loc": "school"},
        "shuffled": "resample(i, replacement=false)",
        "two": "assign(2 / n)",
        "ranks": "transform(normal, rank(x))",
    }
    for d in data_sets(grouped(UNEQUAL, variables=variables)):
        places = np.arange(len(d["own"]))
        assert (d["own"] == places + 1).all()
        assert (d["inside"] == places + 1 + d["school"]).all()
        assert (np.sort(d["shuffled"]) == places).all()
        assert (np.sort(d["ranks"]) == places + 1).all()
        assert d["two"].sum() == 2


def test_sizes_follow_their_law_and_may_be_informative():
    model = grouped("poisson(1 + 4*big)", 30, {"big": "bernoulli(0.5)"})
    sets = data_sets(model, 500)
    counts = np.concatenate([np.bincount(d["school"], minlength=30) for d in sets])
    empty = (np.exp(-1) + np.exp(-5)) / 2
    assert stats.binomtest((counts == 0).sum(), counts.size, empty).pvalue > 1e-3
    big = np.array([d["big"].sum() for d in sets])
    assert stats.ttest_1samp(big, 75).pvalue > 1e-3
    assert stats.ttest_1samp(big, 45).pvalue < 1e-6
    assert built(model).marginal("big") is None
    assert built(grouped(UNEQUAL, own={"u": "normal(2)"})).marginal("u").mean == 2
    assert built(model).values_per_replicate == pytest.approx(90, rel=0.05)


@pytest.mark.parametrize("rooms", [3, "1 + school", "poisson(2)"])
def test_groups_nest(rooms):
    room = {"size": "1 + room % 2", "variables": {"v": "u + room", "k": "position(school) + 0*n"}}
    school = {"count": 4, "variables": {"u": "normal"}}
    by_count = frames(nested(school, {**room, "count": rooms}))
    by_size = frames(nested({**school, "size": rooms}, room))
    for d, same in zip(by_count, by_size, strict=True):
        assert_same(d, same)
        first = d.drop_duplicates("room")
        assert first.room.tolist() == list(range(len(first)))
        assert (d.groupby("room").size() == 1 + first.room.to_numpy() % 2).all()
        assert (first.k == first.groupby("school").cumcount()).all()
        np.testing.assert_allclose(d.v, d.u + d.room)


def test_select_and_blank_act_on_the_real_rows():
    model = grouped(
        UNEQUAL,
        own={"u": "normal"},
        variables={"row": "i", "total": "n"},
        select="(i + 1) / n > 0.5",
        blank={"u": "i == n - 1"},
    )
    for d in data_sets(model):
        total = int(d["total"][0])
        assert d["row"].tolist() == list(range(total // 2, total))
        assert np.isnan(d["u"]).tolist() == (d["row"] == total - 1).tolist()


def test_counts_and_sizes_are_factors_and_n_is_a_truth():
    def rows(data):
        return len(data["school"])

    keys = {"estimators": [rows], "replicates": 2, "truth": "n"}
    grid = {"model.groups.school.count": [2, "k + 1"], "model.groups.school.size": [3, "2 * k"]}
    found = run(model=grouped(parameters={"k": 4}), grid=grid, **keys).results
    assert found.estimate.tolist() == found.truth.tolist() == [6, 6, 16, 16, 15, 15, 40, 40]
    own_n = grouped("n", parameters={"n": 2})
    assert run(model=own_n, **keys).results[["estimate", "truth"]].values[0].tolist() == [12, 2]
    assert built(own_n).at({"n": 3}).values_per_replicate == 18
    assert built(grouped(n=24)).values_per_replicate == 24
    keys = {"model": grouped(UNEQUAL), "estimators": [rows], "replicates": 3}
    assert run(**keys, grid={"model.groups.school.size.mean": [900]}).results.estimate.min() > 5000


def test_released_chains_keep_their_specs_and_names():
    inner = {"name": "chain", "variables": {"x": "normal(mean)"}, "parameters": {"mean": 0}}
    method = {"name": "bootstrap", "estimator": "mean", "model": inner}
    for written in (method, {**method, "model": {**inner, "n": None, "groups": {}}}):
        spec = identity(convert(simexp.Estimator, written))["model"]
        assert (spec["n"], list(spec)) == (1, ["name", "n", "variables", "parameters"])
    assert convert(simexp.Estimator, {**method, "model": grouped()}).model.n is None
    rows = run(
        model="iid(5)", estimators={"b": "mean"}, grid={"estimators.b": [method]}, replicates=1
    )
    assert rows.results["estimators.b"][0].endswith("select=null, blank={}, covariates=null))")
    model = "chain(5, {x: normal(groups)}, {groups: 7})"
    assert run(model=model, estimators="mean", truth={"mean": "groups"}).results.truth[0] == 7
    assert built(model).value_of("groups") == 7


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"name": "chain", "variables": {"x": "normal"}}, "n: is required"),
        (grouped(n=25), "contradicts the groups, which give 24 rows"),
        (grouped(UNEQUAL, n=18), "contradicts the groups, which vary"),
        (grouped(2.5), "school.size: must be a whole number, 0 or more, but comes to 2.5"),
        (grouped("normal(10, 1)"), "school.size: must be a whole number"),
        (grouped("school - 1"), "comes to -1"),
        (grouped("log(school - 9)"), "comes to nan"),
        (grouped(0), "leaves no rows"),
        (grouped(count=0), "leaves no groups"),
        (grouped([1, 2]), "lists 2 values for 6 groups"),
        (grouped([1, 2], count="poisson(2)"), "cannot be a list"),
        (grouped(None), "school.size: is required"),
        (grouped("n / 6"), "cannot use n"),
        (grouped("x", variables={"x": "poisson(2)"}), "uses 'x', which is defined further in"),
        (grouped(count="u", own={"u": "poisson(2)"}), "uses 'u'"),
        (grouped(own={"x": "normal"}, variables={"x": "normal"}), "defined twice"),
        (grouped(variables={"school": "normal"}), "must be a plain name"),
        (grouped(UNEQUAL, variables={"x": [1, 2]}), "cannot be a list"),
        (grouped(own={"u": "metropolis(-x**2, start=0)"}), "Markov chains"),
        (grouped(1e5, 1e5), "10,000,000,000 rows"),
        (grouped(count=1e30), "the limit"),
        (nested({"count": 1e5}, {"count": 1e5, "size": 1}), "10,000,000,000 groups"),
        (nested({"count": 2, "size": 3}, {"count": 4, "size": 1}), "differs from groups.school"),
        (nested({"count": 2}, {"size": 1}), "room.count: is required"),
    ],
)
def test_bad_groups_name_the_cause(spec, cause):
    with pytest.raises(simexp.ConfigError, match=cause):
        built(spec)


def test_a_rare_bad_size_stops_the_run():
    with pytest.raises(simexp.SimexpError, match="comes to -1"):
        run(
            model=grouped("1 - 2 * bernoulli(2e-5)", 2),
            estimators="mean",
            replicates=10**6,
        )


TRIAL = nested(
    {"count": 2, "variables": {"arm": "assign(0.5)", "u": "normal(0, tau)"}},
    {"count": 2, "size": UNEQUAL, "variables": {"v": "normal(0, tau)"}},
    variables={
        "x": "normal",
        "y": "b*arm + u + 0*v + x",
        "step": "b * position(room) + 100 * lag(x)",
    },
    parameters={"b": 1, "tau": 1},
)
OBSERVED = {
    "School": np.array(["b", "a", "b", "c", "a", "b", "a"], dtype=object),
    "room": np.array([1.0, 1, 2, 1, 1, 1, 2]),
    "arm": np.array([1, 0, np.nan, 1, 0, 1, 0]),
    "x": np.arange(7.0),
    "y": np.zeros(7),
}


def test_given_keeps_the_observed_groups_in_any_order_and_with_any_labels():
    model = built(TRIAL).given(OBSERVED).at({"b": 5})
    for d in frames(model, 3):
        assert d.school.tolist() == OBSERVED["School"].tolist()
        assert d.room.tolist() == OBSERVED["room"].tolist()
        assert d.arm.tolist() == [1, 0, 1, 1, 0, 1, 0]
        assert (d.groupby("school").u.nunique().tolist(), d.u.nunique()) == ([1, 1, 1], 3)
        assert (d.groupby(["school", "room"]).v.nunique().max(), d.v.nunique()) == (1, 5)
        np.testing.assert_allclose(d.y, 5 * d.arm + d.u + np.arange(7))
        np.testing.assert_allclose(d.step, [600, np.nan, 500, 200, 105, 5, 400])


@pytest.mark.parametrize(
    ("spec", "changes", "cause"),
    [
        (TRIAL, {"room": None}, "no column 'room'"),
        (TRIAL, {"room": np.full(7, np.nan)}, "'room' is missing in row 1"),
        (TRIAL, {"arm": np.arange(7)}, "varies within one"),
        ({**TRIAL, "select": 0.5}, {}, "under `select`"),
        (grouped("poisson(exp(u))", own={"u": "normal"}), {}, "size depends on 'u'"),
        (
            grouped(own={"u": "normal"}, variables={"x": "normal(u)", "y": "normal(x + u)"}),
            {},
            "'x' cannot be held at its observed values while 'u'",
        ),
    ],
)
def test_given_refuses_what_it_cannot_keep(spec, changes, cause):
    data = {k: x for k, x in {**OBSERVED, **changes}.items() if x is not None}
    with pytest.raises(simexp.StudyError, match=cause):
        built(spec).given(data)


def test_a_parametric_bootstrap_has_the_error_of_the_observed_groups():
    sizes = np.array([1, 2, 17])
    school = np.random.default_rng(1).permutation(np.repeat([30, 10, 20], sizes))
    frame = pd.DataFrame({"school": school, "y": np.linspace(-1, 1, 20)})
    model = grouped(
        own={"u": "normal"},
        variables={"y": "normal(mean + u)"},
        parameters={"mean": 0},
        latent=["u"],
    )
    method = {"name": "bootstrap", "estimator": "mean(column=y)", "model": model, "resamples": 5000}
    error = run(data=frame, estimators=[method]).results.std_error[0]
    assert error == pytest.approx(np.sqrt((sizes**2).sum() + 20) / 20, rel=4 / np.sqrt(2 * 5000))
    assert error > 1.5 * np.sqrt(1 / 6 + 1 / 24)  # what the model's own groups would give


@pytest.mark.parametrize("size", [5, "integers(1, 7)"])
def test_assign_is_exact_in_its_shares_and_in_each_units_chance(size):
    variables = {"a": "assign([1, 1, 2])", "b": "assign(0.3, within=school)"}
    sets = data_sets(grouped(size, 7, {"arm": "assign(0.5)"}, variables), 1500)
    for d in sets[:200]:
        n, sizes = len(d["a"]), np.bincount(d["school"])
        assert (np.abs(np.bincount(d["a"], minlength=3) - n * np.array([1, 1, 2]) / 4) < 1).all()
        assert (np.abs(np.bincount(d["school"], d["b"]) - 0.3 * sizes) < 1).all()
        assert np.unique(d["school"][d["arm"] == 1]).size in (3, 4)
    for name, arm, chance, rounded in (
        ("a", 2, 0.5, 0.4),
        ("b", 1, 0.3, 0.4),
        ("arm", 1, 0.5, 3 / 7),
    ):
        for row in (0, -1):
            hits = sum(d[name][row] == arm for d in sets)
            assert stats.binomtest(hits, len(sets), chance).pvalue > 1e-3
            assert stats.binomtest(hits, len(sets), rounded).pvalue < 1e-3


@pytest.mark.parametrize("within", ["", ", within=i > 3"])
def test_every_allocation_is_as_likely(within):
    sets = data_sets(f"chain(6, {{a: assign(0.5{within})}})", 4000)
    counts = np.unique([d["a"] for d in sets], axis=0, return_counts=True)[1]
    assert counts.size == (12 if within else 20)
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        ("assign(1.5)", "must be a share from 0 to 1"),
        ("assign([1])", "two arms or more"),
        ("assign(i / n)", "the same for all rows"),
        ("assign([1, exp(x)])", "the same for all rows"),
        ("assign(0.5, within=[x, x])", "is a vector"),
        ("mixture([assign(0.5), normal])", "cannot hold assign"),
        ("mixture([location_scale(assign(0.5), x), normal])", "cannot hold assign"),
        ("truncated(assign(0.5), 0, 1)", "no quantile function"),
        ("rejection(x, assign(0.5))", "density"),
        ("gibbs({x: assign(0.5)}, start={x: 0})", "cannot use assign"),
        ("metropolis_hastings(-x, assign(0.5), start=0)", "knows its density"),
    ],
)
def test_assign_is_refused_where_it_would_be_wrong(variable, cause):
    with pytest.raises(simexp.SimexpError, match=cause):
        data_sets({"name": "chain", "n": 4, "variables": {"x": "normal", "a": variable}}, 4)


@pytest.mark.parametrize("method", ["crude", "sobol", "quadrature", "cross_entropy(score=a)"])
def test_an_integral_refuses_assign(method):
    with pytest.raises(simexp.SimexpError, match="assign"):
        run(integral={"function": "a", "variables": {"a": "assign(0.5)"}}, integrators=method)
