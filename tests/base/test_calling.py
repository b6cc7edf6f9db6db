"""What users' functions take and return."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import agrees, assert_same, measure, run, write

import simexp


def four(rng):
    return rng.normal(size=4)


def test_degrees_of_freedom_give_a_t_interval():
    methods = {
        "t": lambda x: simexp.Estimate(x.mean(), stats.sem(x), df=3),
        "normal": lambda x: simexp.Estimate(x.mean(), stats.sem(x)),
    }
    study = run(model=four, estimators=methods, truth=0, replicates=800)
    assert agrees(measure(study.summary, "coverage", method="t"), 0.95)
    assert not agrees(measure(study.summary, "coverage", method="normal"), 0.95)
    data, rows = study.replay(0, "t")
    interval = stats.ttest_1samp(data, 0).confidence_interval()
    np.testing.assert_allclose(rows[["conf_low", "conf_high"]].iloc[0], interval)


def test_degrees_of_freedom_in_a_block():
    @simexp.block
    def by_block(data):
        x = data["x"]
        return simexp.Estimate(x.mean(axis=1), stats.sem(x, axis=1), df=3)

    rows = run(model="iid(4)", estimators=["mean", by_block], replicates=20).results
    ends = rows.pivot(index="replicate", columns="method", values="conf_high")
    np.testing.assert_allclose(ends["by_block"], ends["mean"])


def test_keys_like_fields_stay_terms_and_get_one_hint():
    methods = {"m": lambda x: {"estimate": x.mean(), "se": 1.0, "pvalue": 0.5, "df": 3}}
    with pytest.warns(simexp.SimexpWarning, match="`std_error`, `p_value`, simexp.Est") as caught:
        study = simexp.run(model=four, estimators=methods, replicates=5, workers=1)
    assert len(caught) == 1
    assert set(study.results["term"]) == {"estimate", "se", "pvalue", "df"}


def test_unequal_groups_come_back_as_a_list():
    def groups(rng):
        return [rng.normal(size=3), rng.normal(size=5)]

    rows = run(model=groups, estimators={"m": lambda g: len(g[1])}, replicates=2).results
    assert rows["estimate"].tolist() == [5, 5]


def test_a_series_arrives_as_an_array():
    methods = {"m": lambda x: float(type(x) is np.ndarray)}
    study = run(model=lambda rng: pd.Series(four(rng)), estimators=methods, replicates=1)
    assert study.results["estimate"][0] == 1


def test_a_function_may_take_any_parameters():
    def model(rng, **parameters):
        return np.full(parameters["n"], parameters["value"])

    study = run(
        model={"name": model, "value": 2},
        estimators={"sum": lambda x: x.sum()},
        grid={"model.n": [2, 3]},
        replicates=1,
    )
    assert study.results["estimate"].tolist() == [4, 6]


class Stalled(UserWarning):
    pass


def wavering(data):
    if data[0] > 0:
        warnings.warn("step halved", Stalled, stacklevel=1)
    elif data[1] > 0:
        warnings.warn("harmless", stacklevel=1)
    return data[0]


@pytest.mark.parametrize("chosen", [["Step HALVED"], [Stalled], "Stalled"])
def test_chosen_warnings_are_failures(chosen):
    keys = {"model": four, "estimators": [wavering], "truth": 0, "replicates": 60}
    plain, strict = run(**keys), run(**keys, fail_on=chosen)
    stalled = plain.results["estimate"] > 0
    assert strict.results["error"].notna().tolist() == stalled.tolist()
    assert strict.results["warning"].str.contains("harmless").sum() > 0
    kept = plain.results["estimate"][~stalled].mean()
    assert measure(strict.summary, "bias")["value"] == pytest.approx(kept)


def test_stored_rows_are_not_mixed_with_another_choice_of_failures():
    keys = {"model": four, "estimators": [wavering], "replicates": 20, "out": "o"}
    run(**keys)
    with pytest.raises(simexp.SimexpError, match="fail_on"):
        run(**keys, fail_on=["*"])


HOOKED = """
    import simexp


    class Posterior:
        def __init__(self, draws):
            self.draws = draws


    def sampled(data):
        return Posterior(data["x"])


    @simexp.hookimpl
    def simexp_estimators():
        return [sampled]


    @simexp.hookimpl
    def simexp_terms(result, level):
        if isinstance(result, Posterior):
            return {"mu": simexp.Estimate(result.draws.mean(), conf_low=0, conf_high=level)}
        return None
"""


def test_a_plugin_reads_results_of_its_own_on_any_worker():
    write("mine.py", HOOKED)
    keys = {"plugins": ["mine.py"], "model": "iid(5)", "estimators": ["sampled"], "level": 0.7}
    rows = run(**keys, replicates=4).results
    assert set(rows["term"]) == {"mu"}
    assert set(rows["conf_high"]) == {0.7}
    assert_same(rows, run(**keys, replicates=4, workers=2, backend="loky").results)


def test_groups_of_plain_numbers_are_arrays_whatever_their_sizes():
    study = run(
        model=lambda rng, sizes: [[1.0] * size for size in sizes],
        estimators={"m": lambda groups: len(groups[0] * 2)},
        grid={"model.sizes": {"equal": [2, 2], "unequal": [2, 3]}},
        replicates=1,
    )
    assert study.results[["model.sizes", "estimate"]].values.tolist() == [
        ["equal", 2],
        ["unequal", 2],
    ]
