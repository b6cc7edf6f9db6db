import pytest
from support import run

import simexp


def cells(grid, **keys):
    rows = run("t2_mean", replicates=1, grid=grid, **keys).results
    return rows.iloc[:, : rows.columns.get_loc("replicate")].to_numpy().tolist()


def test_products_links_and_exclusions():
    grid = {
        "model.n": [10, 20],
        "zip": {"model.sampler.df": [2, 5], "model.sampler.scale": [1, 0.5]},
        "exclude": [{"model.n": 20.0, "model.sampler.df": [5]}],
    }
    assert cells(grid) == [[10, 2, 1], [10, 5, 0.5], [20, 2, 1]]


def test_plugins_are_levels_and_are_set_before_their_parameters():
    grid = {
        "model.sampler.scale": [3],
        "model.sampler": ["t(2)", {"name": "t", "df": 5.0, "loc": 0}, "normal"],
        "exclude": {"model.sampler": "normal()"},
    }
    assert cells(grid) == [[3, "t(df=2)"], [3, "t(df=5)"]]


def test_nested_keys_and_ranges_are_factors():
    assert cells({"model": {"n": range(2, 4)}}) == [[2], [3]]


def test_an_override_is_not_undone_by_the_grid():
    assert cells({"model.n": [10, 20]}, **{"model.n": 7}) == [[7]]
    assert cells({"model.n": [10, 20]}, model={"n": 7}) == [[7]]
    laws = {"model.sampler": ["t(2)", "t(3)"]}
    assert cells(laws, **{"model.sampler.loc": 4}) == [["t(df=2)", 4], ["t(df=3)", 4]]


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"zip": {"model.n": [1, 2], "seed": [1]}}, "model.n has 2, seed has 1"),
        ({"model.n": [5], "exclude": {"model.n": 5}}, "leaves no cell"),
        ({"model.n": [5], "exclude": {"model.n": 6}}, "not one of its levels"),
        ({"model.n": [5], "exclude": {"model.m": 5}}, "not a factor"),
    ],
)
def test_a_wrong_grid_is_refused(grid, words):
    with pytest.raises(simexp.ConfigError, match=words):
        cells(grid)
