"""Code that gives other rows for the same seed is named, and a timing is let be."""

import time
from pathlib import Path

import numpy as np
import pytest
from support import quietly, snapshot, write

import simexp


def study(estimator="mean", model="iid(5)", **keys):
    keys = {"replicates": 100, "workers": 1, "report": False, **keys}
    return simexp.run(model=model, estimators={"fit": estimator}, **keys)


def noise():
    return np.random.default_rng().random()


def stream():
    generator = np.random.default_rng(1)
    while True:
        yield generator.normal()


UNSTEADY = {
    "the result of 'fit'": lambda data: noise(),
    "the term 'b' of": lambda data: {"a": data["x"][0], "b": 1 + noise()},
    "the term 'time' of": lambda data: {"n": 5, "time": 1 + noise()},
    "the term 'event_time' of": lambda data: {"a": data["x"][0], "event_time": 50 + noise()},
    "the term 'rejects' of": lambda data: {"rejects": float(noise() < 0.5)},
    "the term 'a' of": lambda data: {"a": simexp.Estimate(data["x"][0], std_error=noise())},
}


@pytest.mark.parametrize("named", UNSTEADY)
def test_a_term_that_does_not_repeat_is_named(named):
    with pytest.warns(simexp.SimexpWarning, match=f"does not repeat.*{named}.*Numba"):
        study(UNSTEADY[named], replicates=300)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_so_is_one_that_does_not_in_a_single_cell(n):
    def fit(data):
        return noise() if data["x"].size == n else data["x"][0]

    with pytest.warns(simexp.SimexpWarning, match="does not repeat"):
        study(fit, grid={"model.n": [2, 3, 4]})


def timed(data):
    began = time.perf_counter()
    mean = data["x"].mean()
    return {"mean": mean, "cost": time.perf_counter() - began, "ms": time.perf_counter() * 1000}


def only_timed(data):
    began = time.perf_counter()
    data["x"].sum()
    return {"seconds": time.perf_counter() - began}


@pytest.mark.parametrize("method", [timed, only_timed])
def test_a_timing_does_no_harm(method):
    study(method, out="o").replay(3)
    assert quietly(study, method, out="o", replicates=200).manifest["counts"]["reused"] == 100


def test_a_costly_replicate_is_not_computed_again(monkeypatch):
    def slow(data):
        write("calls", Path("calls").read_text() + ".")
        time.sleep(0.02)
        return data["x"][0]

    for seconds, calls in [(1, 4), (0.01, 3)]:
        monkeypatch.setattr("simexp.session.last_check.SECONDS", seconds)
        write("calls", "")
        study(slow, replicates=3)
        assert len(Path("calls").read_text()) == calls


def test_replay_says_when_it_differs_from_the_stored_row():
    def fit(data):
        return {"a": data["x"][0], "b": 1 / float(Path("b").read_text())}

    write("b", "1")
    run = study(fit)
    run.replay(7)
    write("b", "2")
    with pytest.warns(simexp.SimexpWarning, match="the estimate of 'b' was 1.0 and is now 0.5"):
        run.replay(7)
    write("b", "0")
    with pytest.raises(ZeroDivisionError, match="differs from the stored row"):
        run.replay(7)


def test_rows_that_cannot_be_checked_are_added_to_only_on_request():
    fit = UNSTEADY["the result of 'fit'"]
    quietly(study, fit, out="o")
    assert quietly(study, fit, out="o").manifest["counts"]["reused"] == 100
    before = snapshot("o")
    with pytest.raises(simexp.StoreError, match="(?s)no term of 'fit'.*reuse=true"):
        quietly(study, fit, out="o", replicates=200)
    assert snapshot("o") == before
    assert len(quietly(study, fit, out="o", replicates=200, reuse=True).results) == 200


def test_nor_are_rows_added_that_would_duplicate_stored_ones():
    def restarted(values):
        return lambda data: {"steady": data["x"][0], "drawn": next(values)}

    values = stream()
    quietly(study, restarted(values), out="o")
    assert quietly(study, restarted(values), out="o", replicates=150).complete
    with pytest.raises(simexp.StoreError, match="(?s)would duplicate stored ones.*reuse=true"):
        quietly(study, restarted(stream()), out="o", replicates=200)


def test_values_that_recur_by_chance_are_no_duplicates():
    def fit(data):
        return {"steady": data["x"][0], "count": 1 + round(100 * noise())}

    quietly(study, fit, out="o")
    assert quietly(study, fit, out="o", replicates=200).complete
