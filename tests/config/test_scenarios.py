"""Tables of scenarios, named levels, and functions and enums as levels."""

import enum
import functools

import numpy as np
import pandas as pd
import pytest
from support import assert_same, run, write

import simexp

TABLE = pd.DataFrame({"model.n": [3, 5], "model.sd": [0.5, 2.0]})


def normal(rng, n=4, sd=1.0):
    return rng.normal(0, sd, n)


def rows(grid, model=normal):
    return run(model=model, estimators={"m": lambda x: x.mean()}, grid=grid, replicates=2).results


def test_each_form_of_a_table_is_the_same_study():
    linked = rows({"zip": TABLE.to_dict("list")})
    TABLE.to_csv("numbered.csv")
    write("european.csv", "model.n;model.sd\n3;0,5\n5;2\n")
    for grid in (TABLE, {"zip": TABLE}, TABLE.to_dict("records"), "numbered.csv", "european.csv"):
        assert_same(rows(grid), linked)


def test_a_table_crosses_other_factors_and_may_name_its_rows():
    found = rows({"zip": TABLE.assign(scenario=["small", "large"]), "seed": [1, 2]})
    cells = found[["scenario", "model.n", "seed"]].drop_duplicates().to_numpy().tolist()
    assert cells == [["small", 3, 1], ["small", 3, 2], ["large", 5, 1], ["large", 5, 2]]
    assert found.query("seed == 1")["estimate"].tolist() == rows(TABLE)["estimate"].tolist()


def test_a_file_of_scenarios_is_found_beside_its_study_and_need_not_outlive_the_run():
    table = write("studies/cells.csv", "model.n,model.sampler\n3,normal\n5,t(3)\n")
    write("studies/s.yaml", "model: iid(2)\nestimators: [mean]\ngrid: cells.csv\nreplicates: 2\n")
    first = run("studies/s.yaml", out="o").results
    assert first["model.n"].tolist() == [3, 3, 5, 5]
    table.unlink()
    assert_same(run("o/config.yaml", out="again").results, first)


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (pd.DataFrame({"n": [3, 5]}), "did you mean 'model.n'"),
        (pd.DataFrame({"model.sd": [1, np.nan]}), "row 2 of the table has no value for model.sd"),
        ([{"model.n": 3}, {"model.sd": 2}], "row 2 of the table has no value for model.n"),
        (TABLE[:0], "no scenario"),
        ("absent.csv", "taken for a file of scenarios"),
    ],
)
def test_a_bad_table_is_refused(grid, cause):
    with pytest.raises(simexp.ConfigError, match=cause):
        rows(grid)


def test_named_levels_change_the_labels_and_no_number():
    named, plain = rows({"model.sd": {"low": 1, "high": 9}}), rows({"model.sd": [1, 9]})
    assert named["model.sd"].tolist() == ["low", "low", "high", "high"]
    assert named["estimate"].tolist() == plain["estimate"].tolist()


def test_named_plugins_are_stored_and_resumed(cli):
    grid = {"model.sampler": {"light": "normal", "heavy": "t(3)"}}
    run(model="iid(4)", estimators=["mean"], grid=grid, replicates=2, out="o")
    assert cli("resume", "o", "replicates=3").code == 0
    counts = simexp.load("o").results["model.sampler"].value_counts().to_dict()
    assert counts == {"light": 3, "heavy": 3}


def test_nested_keys_are_not_taken_for_names():
    assert len(rows({"model": {"n": [3, 5], "sd": 2}})) == 4

    def with_options(rng, options):
        return rng.normal(options["mean"], options["sd"], 1)

    model = {"name": with_options, "options": {"mean": 0, "sd": 2}}
    found = rows({"model.options": {"mean": 50, "sd": 1}}, model)
    assert len(found) == 2
    assert (found["estimate"] > 40).all()


def shaped(rng, shape):
    return np.array([shape(3.0)])


def power(k):
    return lambda x: x**k


@pytest.mark.parametrize(
    ("levels", "labels"),
    [
        ([lambda x: x, lambda x: x * x], ["lambda x: x", "lambda x: x * x"]),
        ([power(1), power(2)], ["lambda x: x ** k (k=1)", "lambda x: x ** k (k=2)"]),
        ([functools.partial(pow, exp=k) for k in (1, 2)], ["pow(exp=1)", "pow(exp=2)"]),
    ],
)
def test_functions_of_one_name_are_told_apart(levels, labels):
    found = rows({"model.shape": levels}, shaped).drop_duplicates("model.shape")
    assert found["model.shape"].tolist() == labels
    assert found["estimate"].tolist() == [3, 9]


class Arm(enum.Enum):
    CONTROL = 1
    TREATED = 2


def test_an_enum_is_labelled_by_its_name():
    found = rows({"model.arm": list(Arm)}, lambda rng, arm: np.array([arm.value]))
    assert found["model.arm"].unique().tolist() == ["Arm.CONTROL", "Arm.TREATED"]


def test_an_enum_chooses_the_cell_to_replay():
    study = run(
        model=lambda rng, arm: np.array([arm.value]),
        estimators=["mean"],
        grid={"model.arm": list(Arm)},
        replicates=1,
    )
    assert study.replay(0, "mean", {"model.arm": Arm.TREATED})[0] == [2]


def test_words_for_true_and_false_that_stay_texts_are_pointed_out():
    write("s.csv", "model.paired\nT\nF\n")
    with pytest.warns(simexp.SimexpWarning, match="write TRUE and FALSE"):
        simexp.run(
            model=lambda rng, paired: np.zeros(1),
            estimators={"m": lambda x: x[0]},
            grid="s.csv",
            replicates=1,
        )
