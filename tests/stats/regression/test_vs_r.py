"""The everyday fits against R's, on an awkward data set of ours and on well-known ones."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import run

FOLDER = Path(__file__).parents[2] / "fixtures" / "fits"
BY_R = json.loads((FOLDER / "fits.json").read_text("utf-8"))
"""Unequal clusters in no order, one of a single row; text levels; missing values; tied times."""


def fitted(estimator, data=FOLDER / "data.csv", **keys):
    source = {"path": str(data)} if isinstance(data, Path) else {"dataset": data}
    source = {**source, "missing": "keep", **keys}
    return run(data=source, estimators={"it": estimator}).results.set_index("term")


def assert_agrees(rows, expected):
    for field, values in expected.items():
        if field == "others":
            for term, value in dict(values).items():
                assert rows.estimate[term] == pytest.approx(value, rel=2e-6), term
        elif field == "p_value":
            logs = np.log(np.maximum([rows[field].iloc[: len(values)], values], 1e-300))
            np.testing.assert_allclose(*logs, rtol=1e-5, atol=1e-6, err_msg=field)
        else:
            np.testing.assert_allclose(rows[field].iloc[: len(values)], values, 2e-6, err_msg=field)


@pytest.mark.parametrize("estimator", BY_R)
def test_a_fit_agrees_with_r(estimator):
    rows = fitted(estimator)
    assert rows.error.isna().all()
    assert_agrees(rows, BY_R[estimator])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("efron", "breslow"), ("errors=cr1)", "errors=cr2)"), ("errors=hc2)", "errors=hc3)")],
)
def test_the_comparison_tells_near_relatives_apart(ours, theirs):
    estimator = next(name for name in BY_R if ours in name)
    with pytest.raises(AssertionError):
        assert_agrees(fitted(estimator), BY_R[estimator.replace(ours, theirs)])


@pytest.fixture
def everyday(reference_data):
    return json.loads((reference_data.parent / "everyday.json").read_text("utf-8"))


WELL_KNOWN = {
    "logit": ("MASS/birthwt", "glm(low, [age, lwt, factor(race), smoke], binomial)"),
    "firth": ("MASS/birthwt", "glm(low, [ht, ui, lwt], firth=true)"),
    "poisson": ("datasets/warpbreaks", "glm(breaks, [wool, factor(tension, L)], poisson)"),
    "poisson_offset": (
        "MASS/Insurance",
        "glm(Claims, [factor(Age, '<25')], poisson, offset=log(Holders))",
    ),
    "cox_efron": ("survival/veteran", "cox(time, status, [trt, karno, age])"),
    "cox_breslow": ("survival/veteran", "cox(time, status, [trt, karno, age], breslow)"),
    "mixed_intercept": ("lme4/sleepstudy", "mixed(Reaction, [Days], Subject)"),
    "mixed_slope": ("lme4/sleepstudy", "mixed(Reaction, [Days], Subject, [Days])"),
    "mixed_unbalanced": ("datasets/ChickWeight", "mixed(weight, [Time, factor(Diet)], Chick)"),
    "mixed_on_the_boundary": ("lme4/Dyestuff2", "mixed(Yield, [], Batch)"),
    "cluster_cr1": ("sandwich/PetersenCL", "ols(y, [x], cluster=firm, errors=cr1)"),
    "cluster_cr2": ("sandwich/PetersenCL", "ols(y, [x], cluster=year, errors=cr2)"),
    "absorbed": ("lme4/sleepstudy", "ols(Reaction, [Days], absorb=Subject)"),
    "weighted": ("MASS/birthwt", "ols(bwt, [lwt, smoke], weights=age)"),
    "iv": ("wooldridge/mroz", "iv(lwage, [educ, exper, expersq], [motheduc, fatheduc], educ)"),
}


@pytest.mark.parametrize("name", WELL_KNOWN)
def test_a_well_known_fit_agrees_with_r(everyday, name):
    dataset, estimator = WELL_KNOWN[name]
    rows, expected = fitted(estimator, dataset), everyday[name]
    # R joins a factor's name to its level, and does not name the reference.
    rows.index = rows.index.str.replace(r"_(.*)_vs_.*", r"\1", regex=True)
    for term, fields in expected["terms"].items():
        row = rows.loc[term.replace("factor(race)", "race")]
        assert row.estimate == pytest.approx(fields["estimate"], rel=2e-5)
        assert row.std_error == pytest.approx(fields["std_error"], rel=5e-5)
        assert np.log(row.p_value + 1e-300) == pytest.approx(
            np.log(fields["p_value"] + 1e-300), rel=2e-4, abs=1e-5
        )
    for term in {"log_likelihood", "first_stage_f"} & expected.keys():
        assert rows.estimate[term] == pytest.approx(expected[term], rel=1e-6)
    if "sds_and_correlation" in expected:
        components = rows.estimate[rows.index.str.match("sd_|corr_|sigma")]
        np.testing.assert_allclose(components, expected["sds_and_correlation"], 1e-4, 2e-5)
        assert rows.warning.notna().all() == (name == "mixed_on_the_boundary")


def test_the_well_known_tests_agree_with_r(everyday):
    rows = fitted("weibull(time, status, [trt, karno])", "survival/veteran").estimate
    expected = everyday["weibull"]
    for term, value in expected["log_hazard_ratios"].items():
        assert rows[term] == pytest.approx(value, rel=1e-5)
    for term in ("shape", "log_likelihood"):
        assert rows[term] == pytest.approx(expected[term], rel=1e-5)
    row = fitted("log_rank(time, status, trt)", "survival/veteran").iloc[0]
    assert row.estimate == pytest.approx(everyday["log_rank"]["statistic"])
    for test in ("welch", "student"):
        rows = fitted(f"t_test(len, factor(supp, VC), {test})", "datasets/ToothGrowth")
        row, expected = rows.loc["supp_OJ_vs_VC"], everyday[test]
        assert [row.conf_low, row.conf_high] == pytest.approx(expected["interval"])
        assert row.p_value == pytest.approx(expected["p_value"])
    row = fitted("rank_sum(len, supp)", "datasets/ToothGrowth").iloc[0]
    assert row.p_value == pytest.approx(everyday["rank_sum"]["p_value"])
    for test, key in (("classical", "p_value"), ("welch", "welch_p_value")):
        row = fitted(f"anova(weight, group, {test})", "datasets/PlantGrowth").iloc[0]
        assert row.p_value == pytest.approx(everyday["anova"][key])
