"""The calibration suite's own judgement. `make calibrate` runs the suite."""

import pytest

import simexp
from calibration import suite
from calibration.cases import FAILS, HOLDS, KNOWN, WARNS, Case, examine
from calibration.page import page


def case(factor, warning=None, **more):
    def interval(data):
        return simexp.Estimate(data["x"].mean(), factor / 5, warning=warning)

    study = {"model": "iid(25)", "estimators": [interval], "truth": 0, "replicates": 500}
    return Case("estimator", "mean", "normal", study, **more)


@pytest.mark.parametrize(
    ("given", "outcome"),
    [
        (case(1), HOLDS),
        (case(0.7), FAILS),
        (case(0.7, "doubtful"), WARNS),
        (case(0.7, known="it is short"), KNOWN),
        (case(1, "doubtful", is_easy=True), FAILS),
    ],
)
def test_a_verdict(given, outcome):
    verdict = examine(given, 1)
    assert verdict.outcome == outcome
    assert ("**FAILS**" in page([(given, verdict), (case(1, is_easy=True), verdict)])) == (
        outcome == FAILS
    )


def test_every_built_in_has_a_case(monkeypatch):
    assert suite.without_a_case() == []
    others = [case for case in suite.all_cases() if case.plugin != "sobol"]
    monkeypatch.setattr(suite, "all_cases", lambda: others)
    assert suite.without_a_case() == ["integrator sobol"]
