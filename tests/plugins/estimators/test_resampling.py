import numpy as np
import pandas as pd
import pytest
from support import run

import simexp

# R's boot on the air-conditioning data, at about 10^6 resamples; and the sd at 10^5 of each end.
BOOT = {
    "normal": (34.3436, 181.7954, 0.21),
    "basic": (25.1083, 169.4917, 0.32),
    "percentile": (46.675, 191.0583, 0.32),
    "bca": (56.9833, 226.0029, 0.73),
}


def fit(data, **estimator):
    return run(data=data, estimators={"it": {"name": "bootstrap", **estimator}}).results.set_index(
        "term"
    )


@pytest.mark.parametrize("interval", BOOT)
def test_intervals_agree_with_r(interval):
    row = fit(
        {"dataset": "boot/aircondit"}, estimator="mean", resamples=99_999, interval=interval
    ).loc["mean"]
    low, high, sd = BOOT[interval]
    assert (row.conf_low, row.conf_high) == pytest.approx((low, high), abs=4 * sd)
    assert row.std_error == pytest.approx(37.6159, abs=0.35)


RNG = np.random.default_rng(0)


def test_clusters_and_blocks_see_the_dependence_that_rows_miss():
    sizes = RNG.integers(3, 8, 200)
    frame = pd.DataFrame(
        {
            "x": RNG.standard_normal(200).repeat(sizes),
            "site": [f"s{k}" for k in np.arange(200).repeat(sizes)],
        }
    )
    exact = np.sqrt(frame.x.sub(frame.x.mean()).groupby(frame.site).sum().pow(2).sum()) / len(frame)
    errors = [
        fit(frame, estimator="mean(column=x)", resamples=800, interval="bca", **how).std_error[
            "mean"
        ]
        for how in ({"cluster": "site"}, {"block_length": 40}, {})
    ]
    assert errors[0] == pytest.approx(exact, rel=4 / 40)
    assert errors[1] == pytest.approx(exact, rel=0.3)
    assert errors[2] < 0.5 * exact


def test_a_parametric_bootstrap_holds_the_covariates_fixed():
    model = {
        "name": "regression",
        "response": "waiting",
        "coefficients": {"intercept": 0, "duration": 0},
    }
    rows = fit({"dataset": "MASS/geyser"}, estimator="ols(waiting)", model=model, resamples=5000)
    assert rows.std_error.tolist() == pytest.approx(
        [1.95694, 0.536793, 10.637 / (2 * 297) ** 0.5], rel=0.04
    )
    with pytest.raises(simexp.StudyError, match="no term of the fit"):
        fit({"dataset": "boot/aircondit"}, estimator="mean", model="iid(sampler=lognormal)")
    mapped = fit(
        {"dataset": "boot/aircondit"},
        estimator="mean",
        model="iid(sampler=exponential)",
        parameters={"rate": "1 / mean"},
    )
    assert mapped.std_error["mean"] == pytest.approx(108.0833 / 12**0.5, rel=0.08)


def test_an_inner_function_gets_its_own_form_and_its_failures_are_reported():
    def inner(frame):
        if frame.x.iloc[0] > 5 and not frame.x.is_monotonic_increasing:
            raise ValueError("unlucky")
        return frame.x.mean()

    row = fit(pd.DataFrame({"x": np.arange(8.0)}), estimator=inner, resamples=99).iloc[0]
    assert "of 99 resamples failed (ValueError: unlucky)" in row.warning
    rows = run(
        model=lambda rng: rng.random(9),
        estimators=[{"name": "bootstrap", "estimator": np.mean, "resamples": 50}],
        replicates=2,
    ).results
    assert (rows.std_error > 0).all()


def test_leave_one_out_is_press_and_other_splits_are_near_it():
    frame = pd.DataFrame({"x": RNG.normal(size=60), "y": RNG.normal(size=60)})
    x = np.column_stack([np.ones(60), frame.x])
    hat = x @ np.linalg.pinv(x)
    press = np.mean(((frame.y - hat @ frame.y) / (1 - np.diag(hat))) ** 2)
    methods = {
        "each": "cross_validation(ols, 60)",
        "own loss": {
            "name": "cross_validation",
            "estimator": "ols",
            "folds": 60,
            "loss": "(y - fit_intercept - fit_x * x)**2",
        },
        "folds": "cross_validation(ols, 7, repeats=50)",
        "random": "cross_validation(ols, test_share=0.2, repeats=3000)",
    }
    losses = run(data=frame, estimators=methods).results.estimate
    assert losses[:2].tolist() == pytest.approx([press, press])
    assert losses[2:].tolist() == pytest.approx([press, press], rel=0.03)
    assert (
        np.mean((frame.y - hat @ frame.y) ** 2) < 0.96 * press
    )  # the error in sample would not pass
