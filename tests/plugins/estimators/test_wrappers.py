"""The everyday fits inside bootstrap and cross_validation, and on awkward labels."""

import numpy as np
import pandas as pd
import pytest
from support import run

rng = np.random.default_rng(1)
GROUP = np.repeat(np.arange(40), 6)
DATA = pd.DataFrame({"g": GROUP, "copy": GROUP, "arm": GROUP % 2, "x": rng.normal(size=240)})
DATA["y"] = DATA.x + 2 * rng.normal(size=40)[GROUP] + rng.normal(size=240)


def fit(estimator, frame=DATA, **data):
    results = run(data={"frame": frame, **data}, estimators={"m": estimator}).results
    return results.set_index("term")


def test_a_parametric_bootstrap_keeps_the_gaps():
    frame = DATA[["x"]].assign(y=DATA.y.where(DATA.index % 4 == 0))
    model = {"name": "regression", "coefficients": {"intercept": 0, "x": 0}}
    boot = fit({"name": "bootstrap", "estimator": "ols", "model": model}, frame, missing="keep")
    assert boot.std_error.x == pytest.approx(fit("ols", frame.dropna()).std_error.x, rel=0.07)


def test_a_bootstrap_tests_on_the_side_that_its_estimator_does():
    for side in ("greater", "less"):
        test = f"t_test(x, arm, hypothesis=0.2, alternative={side})"
        assert fit(f"bootstrap({test})").p_value.arm == pytest.approx(
            fit(test).p_value.arm, abs=0.03
        )


def test_a_group_within_a_cluster_that_is_drawn_twice_counts_twice():
    errors = [
        fit(f"bootstrap(mixed(y, [arm], group=g), resamples=999, cluster={name})").std_error.arm
        for name in ("g", "copy")
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.1)


def test_resampling_single_rows_of_groups_warns():
    warning = fit("bootstrap(ols(y, [arm], cluster=g), resamples=99)").warning.arm
    assert "give the bootstrap cluster=g" in warning


@pytest.mark.parametrize("formula", ["rank(x)", "group_mean(x, g)", "lag(y, 1)"])
def test_cross_validation_computes_a_formula_across_rows_once(formula):
    def loss(text, **data):
        method = f"cross_validation(ols(y, [{text}]), folds=240)"
        return fit(method, missing="keep", **data).estimate.loss

    assert loss(formula) == pytest.approx(loss("made", derive={"made": formula}))


def test_an_intercept_whose_level_changes_is_noted():
    variables = {"f": "(i == 0) * bernoulli(0.5) + (i > 0) * (1 + i % 2)", "y": "normal(f)"}
    model = {"name": "chain", "n": 20, "variables": variables}
    summary = run(model=model, estimators="ols(y, [factor(f)])", replicates=60).summary
    assert "first level" in summary.query("term == 'intercept'").note.iloc[0]


def test_text_is_compared_in_a_regressor_and_a_gap_stays_one():
    drug = np.where(DATA.index < 7, None, np.where(DATA.arm, "drug", "placebo"))
    by_text = fit("ols(y, [x * (drug == 'drug')])", DATA.assign(drug=drug), missing="keep")
    assert by_text.estimate.to_numpy() == pytest.approx(fit("ols(y, [x * arm])", DATA[7:]).estimate)


@pytest.mark.parametrize("kind", ["Int64", "str"])
def test_long_identifiers_with_a_gap_stay_distinct(kind):
    ids = pd.Series(GROUP + 10**17, dtype="Int64").astype(kind).mask(DATA.index == 0)
    found = fit("ols(y, [x], absorb=id)", DATA.assign(id=ids), missing="keep")
    assert found.estimate.sigma == pytest.approx(
        fit("ols(y, [x], absorb=g)", DATA[1:]).estimate.sigma
    )


def test_labels_that_would_be_one_number_stay_distinct():
    found = fit("ols(y, [x], absorb=id)", DATA.assign(id=[f"1.{g}" for g in GROUP]))
    assert found.estimate.sigma == pytest.approx(fit("ols(y, [x], absorb=g)", DATA).estimate.sigma)


def test_a_control_that_only_rounding_moves_gets_no_weight():
    integral = {"function": "max(exp(0.6 * x) - 1, 0)", "variables": {"x": "normal"}, "draws": 2000}
    tilted = {"name": "importance", "proposal": {"x": "normal(0.6)"}}
    controlled = {**tilted, "control": "exp(0.6 * x)", "mean": "exp(0.18)"}
    rows = run(integral=integral, integrators={"m": controlled}).results.set_index("term")
    assert rows.estimate.coefficient == 0
