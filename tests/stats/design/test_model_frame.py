"""Bad input to the everyday fits names its cause, and truths are given only where they hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import agrees, measure, run

import simexp
from simexp.plugins.estimators.ols import Ols
from simexp.stats.intervals import two_tails

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "y": RNG.standard_normal(24),
        "x": RNG.standard_normal(24),
        "z": RNG.standard_normal(24),
        "time": RNG.exponential(size=24),
        "status": 1 + RNG.binomial(1, 0.7, 24),
        "b": RNG.binomial(1, 0.5, 24),
        "arm": np.arange(24) // 12,
        "id": np.arange(24) % 12,
        "g": np.repeat(list("abcdef"), 4),
        "row": np.arange(24),
        "one": 1,
        "typo": [*range(23), "oops"],
    }
)


def fitted(estimator, frame=FRAME):
    return run(data=frame, estimators={"it": estimator}).results.set_index("term")


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        ("cox(time, status, [x])", "the event 'status' must be 0 or 1, not 2.*status == 2"),
        ("cox(time, 0 * b, [x])", "there are no events"),
        ("cox(time, b, [one])", "collinear, or one is constant"),
        ("cox(time, arm, [arm])", "as when an arm has none"),
        ("cox(time, b, [])", "regressors: needs at least one"),
        ("weibull(time, 0 * b, [x])", "there are no events"),
        ("weibull(y, b, [x])", "needs times above 0"),
        ("weibull(one, b, [x])", "no shape to fit"),
        ("weibull(time, arm, [arm])", "as when an arm has none"),
        ("log_rank(time, b, one)", "'one' has only one level"),
        ("log_rank(time, 0 * b, arm)", "there are no events"),
        ("mixed(y, [x], one)", "at least 2 groups"),
        ("mixed(y, [x], row)", "no group has more rows than random effects"),
        ("mixed(y, [arm], arm)", "the regressors use up the groups"),
        ("mixed(y, [x], g, [arm])", "a slope does not vary within them"),
        ("mixed(2 * x + arm, [x], g)", "sigma is 0"),
        ("mixed(y, [x])", "group: is required"),
        ("ols(y, [x], cluster=one)", "at least 2 clusters"),
        ("ols(y, [x], errors=cr1)", "needs the column of clusters"),
        ("ols(y, [x], classical, cluster=g)", "would ignore `cluster`"),
        ("ols(y, [arm], absorb=g)", "with the absorbed effects"),
        ("ols(y, [x], absorb=row)", "leave no degrees of freedom"),
        ("ols(y, [x], weights=x)", "must not be negative"),
        ("ols(y, [1 / b])", "1 / b is infinite"),
        ("ols(y, [typo])", "must hold numbers; its row 24"),
        ("ols(y, [x * factor(arm)])", "for an interaction write each product"),
        ("ols(y, [factor(g, q)])", "no row at its reference level q; its levels are a, b"),
        ("ols(y, [factor(one)])", "has only the level 1"),
        ("iv(y, [x, b], [z], [x, b])", "too few instruments"),
        ("iv(y, [x, b], [z, time])", "endogenous: must say which of x, b are"),
        ("iv(y, [x], [z, 2 * z])", "the instruments are collinear"),
        ("iv(y, [x], [x])", "so this is ols"),
        ("glm(status, [x])", "must be 0 or 1, not 2"),
        ("glm(y, [x], poisson)", "must not be negative"),
        ("glm(time, [x], poisson)", "set errors=robust"),
        ("glm(b, [x], weights=time)", "set errors=robust"),
        ("glm(x > 0, [x])", "the outcomes are separated"),
        ("glm(b * arm, [arm], poisson)", "separate some counts of 0"),
        ("glm(b * arm, [arm], link=identity)", "at or past the end of its range"),
        ("glm(b, [x], poisson, logit)", "does not go with the poisson"),
        ("glm(b, [x], link=probit, firth=true)", "needs the binomial's default link"),
        ("t_test(y, g)", "compares two groups, and 'g' has 6"),
        ("t_test(y, row == 0)", "needs 2 rows in each group"),
        ("t_test(arm, arm)", "does not vary"),
        ("t_test(y, arm, paired)", "pair: is required"),
        ("t_test(y, arm, pair=b)", "has two rows in one group"),
        ("t_test(y, against=x)", "test: is required"),
        ("rank_sum(one, arm)", "only one value"),
        ("anova(y, one)", "only one level"),
        ("proportion(column=status)", "must be 0 or 1, not 2"),
    ],
)
def test_bad_input_names_its_cause(estimator, cause):
    with pytest.raises(simexp.SimexpError, match=cause):
        fitted(estimator)


def test_two_large_factors_cannot_both_be_absorbed():
    row = np.arange(2400)
    frame = pd.DataFrame({"y": np.sin(row), "x": np.cos(row), "a": row // 2, "b": row % 1200})
    with pytest.raises(simexp.SimexpError, match="1,200 indicators of 2,400 rows"):
        fitted("ols(y, [x], absorb=[a, b])", frame)


def test_a_factor_with_too_many_levels_is_refused():
    frame = pd.DataFrame({"y": np.arange(500.0), "name": [f"p{k}" for k in range(500)]})
    with pytest.raises(simexp.StudyError, match="'name' has 500 levels"):
        fitted("ols", frame)


def test_the_default_regressors_leave_out_columns_with_another_role():
    frame = FRAME[["y", "x", "g", "time"]]
    assert list(fitted("ols(cluster=g, weights=time)", frame).index) == ["intercept", "x", "sigma"]
    assert list(fitted("mixed(group=g)", frame).index[:4]) == [
        "intercept",
        "x",
        "time",
        "sd_intercept",
    ]


def test_a_coefficient_that_rests_on_one_cluster_is_warned_of():
    rows = fitted("ols(y, [x, row < 4], cluster=g)")
    assert "rests on one cluster" in rows.warning["row < 4"]
    assert pd.isna(rows.warning["x"])


def test_pairs_by_rows_are_pairs_by_columns():
    expected = stats.ttest_rel(FRAME.y[13:], FRAME.y[1:12])
    row = fitted("t_test(y, arm, pair=id)", FRAME[1:].sample(frac=1, random_state=0)).loc["arm"]
    assert row.p_value == pytest.approx(expected.pvalue)
    assert (row.conf_low, row.conf_high) == pytest.approx(expected.confidence_interval())


@pytest.mark.parametrize("ones", [0, 1, 7, 20])
@pytest.mark.parametrize("interval", ["wilson", "exact"])
def test_a_proportions_interval_reaches_the_ends(ones, interval):
    row = fitted(f"proportion({interval})", pd.DataFrame({"x": np.arange(20) < ones})).iloc[0]
    expected = stats.binomtest(ones, 20).proportion_ci(method=interval)
    assert (row.conf_low, row.conf_high) == pytest.approx(expected)


def test_walds_interval_misses_as_often_as_the_binomial_says():
    share = np.arange(21) / 20
    covers = np.abs(share - 0.1) <= 1.96 * np.sqrt(share * (1 - share) / 20)
    exact = stats.binom.pmf(np.arange(21), 20, 0.1) @ covers
    study = {"model": "iid(20, bernoulli(0.1))", "estimators": ["proportion(wald)"]}
    coverage = measure(run(**study, replicates=20_000).summary, "coverage")
    assert agrees(coverage, exact)
    assert not agrees(coverage, 0.95)


def test_factors_give_residuals_on_new_rows():
    check = {"name": "cross_validation", "estimator": "ols(y, [x, g])", "folds": 24}
    design = np.column_stack([pd.get_dummies(FRAME.g), FRAME.x]).astype(float)
    hat = design @ np.linalg.pinv(design)
    left_out = (FRAME.y - hat @ FRAME.y) / (1 - np.diag(hat))
    assert fitted(check).estimate["loss"] == pytest.approx((left_out**2).mean())


def truths(model, estimator):
    rows = run(model=model, estimators=[estimator], replicates=1).results
    return rows.set_index("term").truth.dropna().to_dict()


def test_a_parameter_is_a_terms_truth_only_where_the_fit_aims_at_it():
    groups = {"g": {"count": 20, "size": 5, "variables": {"u": "normal(0, sd_intercept)"}}}
    parameters = {"sigma": 2, "sd_intercept": 1.5}
    model = {"name": "chain", "groups": groups, "parameters": parameters, "latent": ["u"]}
    model["variables"] = {"y": "u + normal(0, sigma)"}
    assert truths(model, "mixed(y, [], g)") == parameters
    assert truths(model, "ols(y, [], cluster=g)") == {}
    times = "chain(100, {{time: {}, event: 1}}, {{shape: 2}})"
    assert truths(times.format("weibull(shape, scale=3)"), "weibull") == {"shape": 2}
    assert truths(times.format("gamma(shape, scale=3)"), "weibull") == {}
    assert truths("probit(100, {x: 1})", "glm(link=probit)") == {"intercept": 0, "x": 1}
    assert truths("probit(100, {x: 1})", "glm") == {}


def test_a_subclass_of_ols_may_bring_its_own_fit():
    class Centre(Ols):
        def estimate_block(self, data):
            return self.on_complete_rows(data, lambda y, columns: {"intercept": y.mean(1)}, "sigma")

    frame = {"frame": pd.DataFrame({"y": [1, 2, np.nan, 6]}), "missing": "keep"}
    assert fitted(Centre("y", ()), frame).estimate["intercept"] == 3


@pytest.mark.parametrize("df", [0.5, 1.5, 2, 7.3, 99, 1e4, 1e9, 1e12])
def test_the_t_tails_agree_with_scipy(df):
    t = np.concatenate([[0, np.inf, -np.inf, np.nan, 1e300], np.logspace(-4, 6, 3000)])
    np.testing.assert_allclose(two_tails(t, df), 2 * special.stdtr(df, -np.abs(t)), 1e-12, 1e-300)


def test_the_t_tails_are_cauchys_at_one_degree_of_freedom():
    t = np.logspace(-9, 9, 3000)
    np.testing.assert_allclose(two_tails(-t, 1), 2 / np.pi * np.arctan(1 / t), 1e-13)
