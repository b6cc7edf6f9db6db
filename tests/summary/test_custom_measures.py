"""Users' measures: their Monte Carlo error, and their refusal before the run."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
from support import run

import simexp


@pytest.mark.parametrize("p", [0.5, 0.01, 0.0002])
@pytest.mark.parametrize("form", ["formula", "function"])
def test_the_error_of_a_quantile_is_right_also_far_out(p, form):
    n, measure = 50_000, f"quantile(estimate, {p})"
    if form == "function":
        measure = lambda estimate: np.quantile(estimate, p)  # noqa: E731
    errors = []
    for seed in range(4):
        frame = pd.DataFrame({"estimate": np.random.default_rng(seed).normal(size=n)})
        errors.append(simexp.summarize(frame, measures={"q": measure}).mcse.iloc[-1])
    exact = np.sqrt(p * (1 - p) / n) / st.norm.pdf(st.norm.ppf(p))
    assert np.mean(errors) == pytest.approx(exact, rel=0.12 if p > 0.001 else 0.35)


@pytest.mark.parametrize(
    ("measure", "cause"),
    [
        ("abs(estimate - truth)", "must give one number"),
        ("quantile(estimate, 5)", "cannot be computed"),
        ("mean(estimat)", "unknown name"),
        (lambda estimate: estimate.maen(), "maen"),
        (lambda estimate: None, "not NoneType"),
    ],
)
def test_one_that_cannot_work_is_refused_before_the_run(measure, cause):
    calls = []
    with pytest.raises(simexp.SimexpError, match=cause):
        run(model=lambda rng: calls.append(1), estimators="mean", measures={"m": measure})
    assert not calls


def test_one_that_fails_only_on_the_made_up_rows_runs():
    def first_large(estimate):
        return estimate[estimate > 50][0]

    summary = run(
        model="iid(5, normal(100))", estimators="mean", measures={"m": first_large}
    ).summary
    assert summary.value.iloc[-1] > 50


def test_one_that_no_term_has_the_columns_for_warns():
    with pytest.warns(simexp.SimexpWarning, match="no term has .*std_error"):
        simexp.run(
            model="iid(5)", estimators={"m": lambda d: 1.5}, measures={"s": "mean(std_error)"}
        )
