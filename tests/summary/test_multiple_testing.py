"""`adjust`, the errors of a family of tests, and paired differences between methods."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
from support import run

import simexp
from simexp.plugins.estimators.adjust import adjusted

NULLS = {f"x{j}": 0 for j in range(8)}


def measures(summary, method, term):
    rows = summary[(summary.method == method) & (summary.term == term)]
    return rows.set_index("measure")


def near(row, exact):
    return abs(row.value - exact) < 4 * row.mcse


def test_adjusted_p_values_are_rs():
    p = np.array([[0.01, 0.04, np.nan, 0.03, 0.04, 0.6]])
    from_r = {
        "bonferroni": [0.05, 0.2, np.nan, 0.15, 0.2, 1],
        "holm": [0.05, 0.12, np.nan, 0.12, 0.12, 0.6],
        "bh": [0.05, 0.05, np.nan, 0.05, 0.05, 0.6],
    }
    for method, expected in from_r.items():
        assert adjusted(p, method)[0] == pytest.approx(expected, nan_ok=True)
    many = np.random.default_rng(1).random((20, 30)) ** 4
    assert adjusted(many, "bh") == pytest.approx(st.false_discovery_control(many, axis=1))


def z_tests(data):
    return {f"z{j}": simexp.Estimate(z, 1.0) for j, z in enumerate(data)}


def ten(rng):
    return rng.normal(size=10) + np.repeat([3, 0], [4, 6])


def test_independent_tests_have_their_exact_error_rates():
    methods = {
        m: {"name": "adjust", "estimator": z_tests, "method": m} for m in ("bonferroni", "bh")
    }
    truth = {"*": 0, **{f"z{j}": 3 for j in range(4)}}
    study = {"model": ten, "estimators": {"raw": z_tests, **methods}, "truth": truth}
    summary = run(study, replicates=3000).summary
    raw, bonferroni, bh = (measures(summary, name, "*") for name in ("raw", "bonferroni", "bh"))
    assert near(raw.loc["familywise_error"], 1 - 0.95**6)
    assert not near(raw.loc["familywise_error"], 1 - 0.95**10)
    assert near(bonferroni.loc["familywise_error"], 1 - 0.995**6)
    assert near(bh.loc["false_discovery_rate"], 0.05 * 6 / 10)


def test_a_block_is_adjusted_over_the_family_that_is_named():
    model = {"name": "regression", "n": 40, "coefficients": NULLS}
    methods = {"raw": "ols", "two": "adjust(ols, bonferroni, terms=[x0, x1])"}
    rows = run(model=model, estimators=methods, replicates=50).results
    p = rows.pivot(index="replicate", columns=["method", "term"], values="p_value")
    assert list(p["two"]) == ["x0", "x1", "sigma"]
    assert p["two", "x1"].to_numpy() == pytest.approx(np.minimum(2 * p["raw", "x1"], 1))
    with pytest.raises(simexp.SimexpError, match="tests no 'x9'"):
        run(model=model, estimators="adjust(ols, terms=[x9])", replicates=5)


def test_the_family_is_of_the_tests_with_truths_and_says_so():
    variables = {"a": "normal", "b": "normal", "y": "normal(1)"}
    study = {"model": {"name": "chain", "n": 30, "variables": variables}, "estimators": "ols"}
    family = measures(run(study, truth={"a": 0, "b": 0}).summary, "ols", "*")
    assert family.value.familywise_error < 0.13
    assert "no truth: intercept" in family.note.familywise_error
    assert "*" not in set(run(study, truth={"a": 1, "b": 1}).summary.term)


def test_differences_are_paired_on_the_replicates_that_both_have():
    def shy(data):
        if data[0] > 1.5:
            raise ValueError
        return simexp.Estimate(0.9 * data.mean(), 0.2)

    study = {"model": lambda rng: rng.normal(0.3, 1, 20), "truth": {"*": 0.3}}
    done = run(study, estimators={"full": lambda d: simexp.Estimate(d.mean(), 0.22), "shy": shy})
    wide = done.results.pivot(index="replicate", columns="method", values="estimate").dropna()
    z = 1.959964 * pd.Series({"full": 0.22, "shy": 0.2})
    scores = {
        "bias": wide - 0.3,
        "mse": (wide - 0.3) ** 2,
        "coverage": 1.0 * ((wide - 0.3).abs() <= z),
        "rejection_rate": 1.0 * (wide.abs() >= z),
    }
    found = measures(done.summary, "shy", "estimate")
    for name, score in scores.items():
        gap, row = score.shy - score.full, found.loc[f"{name}_difference"]
        assert (row.value, row.mcse, row.n) == pytest.approx((gap.mean(), gap.sem(), len(gap)))
    assert "bias_difference" not in measures(done.summary, "full", "estimate").index
    other = simexp.summarize(done.results, reference="shy")
    assert measures(other, "full", "estimate").value.mse_difference == pytest.approx(
        -found.value.mse_difference
    )


@pytest.mark.parametrize("name", ["share", "bias_difference", "familywise_error"])
def test_a_users_measure_keeps_its_name(name):
    model = {"name": "regression", "n": 20, "coefficients": NULLS}
    methods = {"a": "ols", "b": "ols(errors=hc3)", "c": lambda d: d["y"][0] > 0}
    summary = run(
        model=model, estimators=methods, measures={name: "0 * mean(estimate) + 7"}
    ).summary
    assert set(summary.value[summary.measure == name]) == {7}


def test_zeros_and_ones_get_a_share_and_no_word_on_normality():
    summary = run(model="iid(1, normal)", estimators={"m": lambda d: d["x"][0] > 2}).summary
    rows = summary.set_index("measure")
    assert near(rows.loc["share"], st.norm.sf(2))
    assert not summary.note.fillna("").str.contains("normal|tails").any()
