import pytest
from scipy import stats
from support import agrees, assert_same, measure, run

import simexp

SAMPLE = "iid(30, normal(5, 1))"


@pytest.mark.parametrize(
    ("model", "estimator", "term"),
    [
        (SAMPLE, "mean", "mean"),
        (SAMPLE, "variance", "variance"),
        (SAMPLE, "trimmed_mean", "trimmed_mean"),
        ("regression(30, {x: 1})", "ols", "x"),
        ("probit(300, {x: 1})", "probit", "x"),
        ("arma(300, ar=[0.3])", "autoregression", "ar1"),
        ("arma(300, ma=[0.3])", "ma1_closed_form", "ma1"),
    ],
)
def test_intervals_follow_the_studys_level(model, estimator, term):
    summary = run(model=model, estimators=[estimator], level=0.8, replicates=600).summary
    assert agrees(measure(summary, "coverage", term=term), 0.8)
    assert not agrees(measure(summary, "coverage", term=term), 0.95)


def test_an_integral_follows_it_too():
    found = simexp.integrate("x", (0, 1), level=0.5)
    half = stats.norm.ppf(0.75) * found.std_error
    assert found.conf_high - found.estimate == pytest.approx(half, rel=1e-3)


def test_the_level_reaches_workers_and_moves_no_stream():
    study = {"model": SAMPLE, "estimators": ["bootstrap(mean, 20)"], "replicates": 8}
    alone = run(study, level=0.8).results
    assert_same(alone, run(study, level=0.8, workers=2).results)
    assert list(alone["std_error"]) == list(run(study).results["std_error"])


def test_a_methods_own_level_wins_and_is_noted():
    methods = {"own": "mean(level=0.95)", "plain": "mean"}
    summary = run(model=SAMPLE, estimators=methods, level=0.8, replicates=1000).summary
    own, plain = (measure(summary, "coverage", method=label) for label in methods)
    assert agrees(own, 0.95)
    assert "own level of 95%" in own["note"]
    assert "level" not in str(plain["note"])


def test_a_bootstrap_takes_the_inner_level_and_hypothesis():
    method = "bootstrap(mean(level=0.5, hypothesis=5), 199)"
    summary = run(model="iid(100, normal(5, 1))", estimators=[method], replicates=200).summary
    assert agrees(measure(summary, "coverage"), 0.5)
    assert measure(summary, "rejection_rate")["value"] < 0.12


def test_stored_intervals_are_not_mixed_with_another_level():
    study = {"model": SAMPLE, "estimators": ["mean"], "out": "out"}
    run(study, replicates=10)
    with pytest.raises(simexp.SimexpError, match=r"level 0\.95, not 0\.8"):
        run(study, replicates=20, level=0.8)
