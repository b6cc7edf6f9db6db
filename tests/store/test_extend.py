import pandas as pd
import pytest
from support import assert_same, measure, run, snapshot, write

import simexp

BASE = {
    "model": "iid(10, t(2))",
    "estimators": {"mean": "mean", "cut": "trimmed_mean"},
    "grid": {"model.sampler.df": [2, 5]},
    "replicates": 50,
}


@pytest.mark.parametrize(
    "more",
    [
        {"replicates": 80},
        {"grid": {"model.sampler.df": [1.5, 5, 2]}},
        {"grid": {"model.n": [7, 10], "model.sampler.df": [2, 5]}},
        {"grid": {"estimators.cut.fraction": [0.2, 0.1], "model.sampler.df": [2, 5]}},
        {"estimators": {"median": "median", "cut": "trimmed_mean", "mean": "mean"}},
    ],
    ids=str,
)
def test_an_extension_computes_only_the_new_work(more):
    run(BASE, out="o")
    extended, fresh = run({**BASE, **more}, out="o"), run({**BASE, **more})
    assert extended.manifest["counts"]["reused"] == 200
    for result in (extended, simexp.load("o")):
        assert_same(result.results, fresh.results)
        assert_same(result.summary, fresh.summary)
    keys = [*fresh.results.columns[: fresh.results.columns.get_loc("term")]]
    assert_same(pd.read_parquet("o/results").sort_values(keys), fresh.results.sort_values(keys))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"model.n": 11}, "model.n was 10 and is now 11"),
        (
            {"estimators.cut.fraction": 0.2},
            "estimators.cut.fraction was its default and is now 0.2",
        ),
        ({"truth": {"mean": 1}}, "truth.mean"),
        ({"estimators": {"mean": "mean"}}, "holds the method 'cut'"),
        ({"grid.model.sampler.df": [2]}, "holds the cell model.sampler.df=5"),
        ({"replicates": 10}, "holds 50 replicates"),
    ],
)
def test_a_change_is_refused_with_what_differs(change, words):
    run(BASE, out="o")
    before = snapshot("o")
    with pytest.raises(simexp.StoreError, match=f"(?s){words}.*overwrite=true"):
        run(BASE, out="o", **change)
    assert snapshot("o") == before
    run(BASE, out="o", overwrite=True, **change)
    assert_same(simexp.load("o").results, run(BASE, **change).results)


CODE = """\
import numpy as np
SCALE = {"by": 2}
CALLS = []
def _helper(x):
    return np.sum(x, axis=0) + 1
def fit(data):
    CALLS.append(1)
    return _helper(data["x"]) * SCALE["by"]
"""


@pytest.mark.parametrize(
    ("old", "new", "refused"),
    [
        ("+ 1", "+ 3", True),
        ("+ 1", "- 1", True),
        ("np.sum", "np.max", True),
        ("axis=0", "initial=0", False),
        ('"by": 2', '"by": 3', True),
        ("def fit(data):", "# A comment.\ndef fit(data):\n    # Another.", False),
        ("def fit", "def other(data):\n    return 1\ndef fit", False),
        ("", "", False),
    ],
)
def test_changed_code_is_refused_but_not_a_change_around_it(old, new, refused):
    keys = {"plugins": ["mine.py"], "model": "iid(3)", "estimators": "fit", "out": "o"}
    write("mine.py", CODE)
    run(**keys, replicates=5)
    write("mine.py", CODE.replace(old, new))
    if refused:
        with pytest.raises(simexp.StoreError, match="the code of 'fit'"):
            run(**keys, replicates=9)
    else:
        assert run(**keys, replicates=9).manifest["counts"]["reused"] == 5


UNTIL = {
    "model": "iid(10)",
    "estimators": "mean",
    "grid": {"model.n": [10, 100]},
    "until": {"measure": "bias", "mcse": 0.005},
    "replicates": 100_000,
}


def test_until_stops_each_cell_at_its_own_fixed_count():
    result = run(UNTIL)
    for n in (10, 100):
        row = measure(result.summary, "bias", model_n=n)
        assert 0.004 < row.mcse <= 0.005
        assert row.n % 100 == 0
    assert_same(run(UNTIL, workers=3, backend="threading").results, result.results)
    run(UNTIL, out="o", **{"until.mcse": 0.02})
    assert_same(run(UNTIL, out="o").results, result.results)
    assert simexp.load("o").complete


def test_until_reports_the_cap_and_a_measure_that_nothing_gives():
    with pytest.warns(simexp.SimexpWarning, match=r"1 of 2 cells reached the cap.*model.n=10\)"):
        simexp.run(UNTIL, replicates=1000)
    with pytest.raises(simexp.ConfigError, match="no method gives it"):
        run(UNTIL, estimators=[lambda data: 1.0])
