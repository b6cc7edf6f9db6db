"""Fits to real data, against R 4.2."""

import numpy as np
import pandas as pd
import pytest
from support import agrees, measure, run

import simexp

MROZ = {  # coefficient, and standard error from the observed information
    "intercept": (0.270076787152, 0.508593034917),
    "nwifeinc": (-0.0120237384947, 0.00483983826885),
    "educ": (0.130904731402, 0.0252541956846),
    "exper": (0.123347593159, 0.0187164015089),
    "expersq": (-0.00188708017232, 0.000599986368095),
    "age": (-0.0528526719931, 0.0084772396338),
    "kidslt6": (-0.868328507414, 0.118522310868),
    "kidsge6": (0.036004957275, 0.043476787542),
}
GEYSER = {"dataset": "MASS/geyser"}


def fit(data, estimator):
    return run(data=data, estimators={"it": estimator}).results.set_index("term")


def test_ols_on_old_faithful():
    rows = fit(GEYSER, "ols(waiting, [duration])")
    assert rows.estimate.tolist() == pytest.approx([99.3098562097, -7.80032567576, 10.6370235106])
    assert rows.std_error[:2].tolist() == pytest.approx([1.95693922694, 0.536792630816])


@pytest.mark.parametrize(
    ("errors", "power", "factor"),
    [("hc0", 0, 1), ("hc1", 0, 40 / 37), ("hc2", 1, 1), ("robust", 2, 1)],
)
def test_robust_errors_are_their_sandwiches(errors, power, factor):
    frame = pd.DataFrame(np.random.default_rng(0).gamma(1, size=(40, 3)), columns=["y", "a", "b"])
    x = np.column_stack([np.ones(40), frame.a, frame.b])
    solver = np.linalg.pinv(x)
    squares = (frame.y - x @ solver @ frame.y) ** 2 / (1 - np.diag(x @ solver)) ** power
    assert fit(frame, f"ols(errors={errors})").std_error[:3].tolist() == pytest.approx(
        np.sqrt(factor * solver**2 @ squares)
    )


def test_ols_keeps_its_digits_and_names_collinearity():
    year = np.arange(1950.0, 2020)
    frame = pd.DataFrame(
        {"year": year, "y": 3 + 2 * year - 0.5 * year**2, "twice": 2 * year, "flat": 0.1}
    )
    assert fit(frame, "ols(y, [year, year**2])").estimate[1:3].tolist() == pytest.approx(
        [2, -0.5], rel=1e-8
    )
    for other in ("twice", "flat"):
        with pytest.raises(simexp.RunError, match="collinear"):
            fit(frame, f"ols(y, [year, {other}])")


def test_ols_intervals_are_exact_on_complete_cases():
    model = {
        "name": "chain",
        "n": 12,
        "variables": {"x": "exponential", "y": "normal(1 + 2 * x)"},
        "blank": {"y": 0.2},
    }
    summary = run(
        model=model, estimators=["ols", "ols(errors=hc0)"], truth={"x": 2}, replicates=8000
    ).summary
    assert agrees(measure(summary, "coverage", method="ols", term="x"), 0.95)
    assert not agrees(measure(summary, "coverage", method="ols(errors=hc0)", term="x"), 0.95)


def test_probit_on_mroz_exactly_and_by_simulation():
    data = {"dataset": "wooldridge/mroz", "columns": ["inlf", *list(MROZ)[1:]]}
    rows = fit(data, "probit(inlf)")
    exact = np.array(list(MROZ.values()))
    np.testing.assert_allclose(rows.loc[list(MROZ), ["estimate", "std_error"]], exact, rtol=1e-5)
    assert rows.estimate["log_likelihood"] == pytest.approx(-401.302193312)
    for simulator, within in (("smooth", 0.25), ("frequency", 1.2)):
        rows = fit(data, f"simulated_likelihood(inlf, draws=300, simulator={simulator})").loc[
            list(MROZ)
        ]
        assert (abs(rows.estimate - exact[:, 0]) < within * exact[:, 1]).all()
        np.testing.assert_allclose(rows.std_error, exact[:, 1], rtol=0.15)


@pytest.mark.parametrize("y", [[0, 0, 0, 1, 1, 1], [0, 0, 0, 1, 1, 0]], ids=["complete", "quasi"])
def test_a_separated_probit_fails(y):
    with pytest.raises(simexp.RunError, match="separated"):
        fit(pd.DataFrame({"x": [0, 0, 0, 1, 1, 1], "y": y}), "probit")


def test_ma1_fit_on_the_sp500(reference_data):
    data = {
        "path": reference_data / "sp500_1999_2009.csv",
        "order_by": "date",
        "log_returns": {"r": "close"},
        "columns": "r",
    }
    more = {"estimators.ar": "autoregression", "estimators.with_mean": "ma1_likelihood(true)"}
    rows = run("ma1_fit", data=data, **more).results.set_index(["method", "term"])
    exact = {
        ("moments", "ma1"): -0.08279951033, ("moments", "sigma2"): 0.000194709310892,
        ("likelihood", "ma1"): -0.097502469892, ("likelihood", "sigma2"): 0.000194392168816,
        ("with_mean", "ma1"): -0.0975382842448, ("with_mean", "mean"): -6.44872604344e-05,
        ("ar", "ar1"): -0.0822095495989, ("ar", "sigma2"): 0.000194760321142,
    }  # fmt: skip
    assert rows.estimate[list(exact)].tolist() == pytest.approx(list(exact.values()), rel=1e-4)
    assert rows.estimate["likelihood", "log_likelihood"] == pytest.approx(7214.59866153, abs=1e-5)
    assert rows.std_error["likelihood", "ma1"] == pytest.approx(0.0213244397286, rel=2e-3)
    for method in ("simulated", "indirect"):  # their simulation noise is 0.02 / sqrt(100)
        assert rows.estimate[method, "ma1"] == pytest.approx(-0.0828, abs=0.008)
        assert rows.std_error[method, "ma1"] == pytest.approx(
            0.02264, rel=0.15
        )  # Newey-West, 50 lags


def test_the_ma1_estimators_know_their_errors_and_their_bound():
    methods = ["ma1_closed_form", "ma1_likelihood"]
    summary = run(
        model="arma(1000, ma=[0.4], sigma2=3)", estimators=methods, replicates=1000
    ).summary
    for row in summary.query("measure == 'coverage'").to_dict("records"):
        assert agrees(row, 0.95)
    row = fit(pd.DataFrame({"x": np.sin(np.arange(50) / 5)}), "ma1_closed_form").loc["ma1"]
    assert (row.estimate, np.isnan(row.std_error), "on the bound" in row.warning) == (1, True, True)


@pytest.mark.parametrize(
    ("errors", "estimates", "rho_error", "log_likelihood"),
    [
        (
            "ar1",
            [-1.13063843705, -0.0809568658072, 0.158486679809, 0.0436465802488, 0.674565042339],
            0.0351967,
            -803.743120582,
        ),
        (
            "random_effect",
            [-1.11937408917, -0.0777478598079, 0.161038441338, 0.0384893673747, 0.598596520189],
            0.0405,
            -797.667200366,
        ),
    ],
)
def test_panel_probit_on_ohio(errors, estimates, rho_error, log_likelihood):
    spec = f"panel_probit(resp, [age, smoke, age * smoke], time=age, errors={errors}, draws=64)"
    rows = fit({"dataset": "geepack/ohio"}, spec)
    assert rows.estimate[:5].tolist() == pytest.approx(estimates, abs=2e-3)
    assert rows.std_error["rho"] == pytest.approx(rho_error, rel=0.02)
    assert rows.estimate["log_likelihood"] == pytest.approx(log_likelihood, abs=0.4)


def test_an_unbalanced_panel_in_any_order():
    model = "panel_probit(1500, {intercept: 0.2, x: 0.7}, periods=6, errors=ar1, rho=0.8)"
    frame = pd.DataFrame(
        run(model=model, estimators="probit(y, [x])", replicates=1).replay(0).data
    ).sample(frac=0.4, random_state=0)
    shuffled, ordered = (
        fit(rows, "panel_probit(errors=ar1, draws=16)")[:3] for rows in (frame, frame.sort_index())
    )
    assert (abs(shuffled.estimate - [0.2, 0.7, 0.8]) < 4 * shuffled.std_error).all()
    assert shuffled.std_error["rho"] < 0.03  # so that gaps taken as single steps would show
    np.testing.assert_allclose(shuffled.estimate, ordered.estimate, atol=0.005)


def test_ma1_likelihood_warns_when_the_mean_is_plainly_not_0():
    def warned(mean):
        model = f"arma(100, ma=[0.3], mean={mean})"
        rows = run(model=model, estimators=["ma1_likelihood"], replicates=50).results
        return rows.query("term == 'ma1'")["warning"].fillna("").str.contains("with_mean").mean()

    assert (warned(0), warned(2)) == (0, 1)


def test_a_robust_error_at_leverage_1_says_why_it_is_missing():
    model = "chain(20, {x: i == 0, y: x + normal(0, 1)})"
    rows = run(model=model, estimators=["ols(errors=robust)"], replicates=2).results
    assert rows.query("term == 'x'")["warning"].str.contains("leverage 1").all()
