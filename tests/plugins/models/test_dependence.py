"""Markov chains stay marked, whatever they are wrapped in."""

import pytest
from support import coverage, run, share_error

WALK = "metropolis(-x**2 / 2, start=0, burn_in=100)"
MODELS = [
    f"iid(2000, transform({WALK}, x**3))",
    f"iid(2001, location_scale({WALK}, 0, 5))",
    f"iid(2000, mixture([{WALK}, normal], [0.9, 0.1]))",
    {"name": "chain", "n": 2000, "variables": {"x": WALK}},
    {"name": "chain", "n": 2000, "variables": {"x": WALK}, "blank": {"x": 0.2}, "select": 0.8},
]


@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_the_mean_allows_for_chains_and_they_are_diagnosed(model):
    def naive(data):
        x = data["x"][data["x"] == data["x"]]
        half = 1.96 * x.std() / x.size**0.5
        return {"estimate": x.mean(), "conf_low": x.mean() - half, "conf_high": x.mean() + half}

    rows = run(model=model, estimators=["mean", naive], truth=0, replicates=100).results
    rows["truth"] = 0
    lowest = 0.95 - share_error(0.95, 100)
    assert coverage(rows.query("method == 'mean'")) > lowest
    assert coverage(rows.query("method == 'naive'")) < lowest
    assert rows.query("method == 'model'")["term"].str.contains("hat").any()


@pytest.mark.parametrize(
    ("methods", "warns"),
    [
        ({"estimators": ["bootstrap(mean, 20)"]}, True),
        ({"checkers": ["ks_test(sampler=normal)"]}, True),
        ({"estimators": ["bootstrap(mean, 99, block_length=50)"]}, False),
    ],
)
def test_a_method_for_independent_rows_warns(methods, warns):
    rows = run(model=MODELS[3], replicates=2, **methods).results.query("method != 'model'")
    assert set(rows["warning"].fillna("").str.contains("takes them as independent")) == {warns}


def test_chains_as_the_errors_of_a_regression_are_seen():
    model = f"regression(400, {{x: 2}}, error={WALK})"
    rows = run(model=model, estimators=["ols"], replicates=2).results.query("method == 'ols'")
    assert rows["warning"].str.contains("Markov chains").all()


def test_a_users_label_is_not_displaced_by_the_diagnostics():
    rows = run(model=MODELS[3], estimators={"model": "mean"}, replicates=2).results
    assert set(rows.query("method == 'model'")["term"]) == {"mean"}
    assert "model_" in set(rows["method"])


def test_a_row_bootstrap_of_a_series_warns():
    rows = run(model="arma(300, [0.7])", estimators=["bootstrap(autoregression, 50)"], replicates=3)
    assert rows.results.query("term == 'ar1'")["warning"].str.contains("centre far").all()
