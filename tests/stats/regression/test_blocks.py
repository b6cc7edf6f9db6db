"""What the everyday fits promise of a block, whatever the other replicates hold."""

import numpy as np
import pytest
from scipy import optimize
from support import assert_same, run

import simexp
from simexp.base.calling import Caller
from simexp.base.convert import convert

SIZE, ROWS = 12, 48
ESTIMATORS = [
    "ols(y, [x, arm])",
    "ols(y, [x, factor(site)], weights=w, errors=hc3)",
    "ols(y, [x, arm], cluster=g, errors=cr1)",
    "ols(y, [x], absorb=[g, site], cluster=g, errors=cr2)",
    "iv(y, [x], [z], cluster=g)",
    "probit(event, [x])",
    "glm(event, [x, arm])",
    "glm(event, [x, arm], link=cloglog, cluster=g)",
    "glm(event, [x], firth=true)",
    "glm(w, [x], poisson, offset=z / 9, errors=robust)",
    "cox(time, event, [x, arm])",
    "cox(ceil(time * 3), event, [x, arm])",
    "weibull(time, event, [x])",
    "log_rank(ceil(time * 3), event, site)",
    "mixed(y, [x, arm], g)",
    "mixed(y, [x], g, [x])",
    "t_test(y, arm)",
    "t_test(y, against=x, test=paired)",
    "rank_sum(y, arm)",
    "anova(y, site, welch)",
]


def a_block(seed=0):
    rng, shape = np.random.default_rng(seed), (SIZE, ROWS)
    g = rng.integers(8, size=shape)
    z = rng.standard_normal(shape)
    x = z + rng.standard_normal(shape)
    effects = np.take_along_axis(rng.standard_normal(shape), g, axis=1)
    return {
        "g": g,
        "site": np.broadcast_to(np.arange(ROWS) % 3, shape),
        "arm": np.broadcast_to(np.arange(ROWS) % 2, shape),
        "z": z,
        "x": x,
        "y": x + effects + rng.standard_normal(shape),
        "w": 1.0 + rng.poisson(2, shape),
        "time": rng.exponential(np.exp(-x / 2)),
        "event": rng.binomial(1, 0.6, shape),
    }


def numbers(estimator, data, keep=None):
    """(replicates, terms and fields), with NaN for a replicate that failed."""
    size = len(data["y"])
    terms = Caller(convert(simexp.Estimator, estimator)).on_block(data, size, keep)
    columns = []
    for fields in terms.values():
        failed = fields.get("error", np.zeros(size)).astype(bool)
        columns += [np.where(failed, np.nan, x) for x in fields.values() if x.dtype != object]
    return np.column_stack(columns)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_replicate_alone_gives_the_bits_that_it_gives_in_a_block(estimator):
    data = a_block()
    together = numbers(estimator, data)
    assert np.isfinite(together).all()
    for row in (0, 5):
        alone = numbers(estimator, {name: x[row : row + 1] for name, x in data.items()})
        np.testing.assert_allclose(alone[0], together[row], rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_replicates_that_cannot_be_fitted_leave_the_others_alone(estimator):
    data = a_block()
    before = numbers(estimator, data)
    data["event"][1] = data["x"][1] > 0
    data["event"][2] = 0
    data["x"][3] = data["y"][3] = 7
    data["g"][4] = 0
    data["x"][5, 0] = data["y"][5, 0] = np.inf
    data["x"][6] *= 1e200
    data["time"][7] = 1
    data["y"][8, ::5] = data["x"][8, ::7] = data["time"][8, ::5] = np.nan
    after = numbers(estimator, data)
    np.testing.assert_allclose(after[9:], before[9:], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_rows_that_are_not_kept_or_are_incomplete_count_as_absent(estimator):
    data = a_block()
    keep = np.random.default_rng(1).random((SIZE, ROWS)) < 0.8
    junk = {name: np.where(keep, x, -5.5) for name, x in data.items()}
    blanked = {name: np.where(keep, x, np.nan) for name, x in data.items()}
    kept = numbers(estimator, junk, keep)
    np.testing.assert_allclose(numbers(estimator, blanked), kept, rtol=1e-8, atol=1e-11)
    for row in (0, 5):
        alone = numbers(estimator, {name: x[row, keep[row]][None] for name, x in data.items()})
        np.testing.assert_allclose(alone[0], kept[row], rtol=1e-8, atol=1e-11)


def test_a_formula_that_looks_at_other_rows_sees_only_those_that_are_kept():
    data = a_block()
    keep = np.random.default_rng(1).random((SIZE, ROWS)) < 0.8
    estimator = "mixed(y, [x - mean(x)], g)"
    alone = numbers(estimator, {name: x[0, keep[0]][None] for name, x in data.items()})
    np.testing.assert_allclose(numbers(estimator, data, keep)[0], alone[0], rtol=1e-9)


@pytest.mark.parametrize(
    "estimator",
    [
        "ols(y, [x], cluster=g)",
        "ols(y, [x])",
        "iv(y, [x], [z])",
        "glm(event, [x])",
        "cox(time, event, [x])",
        "weibull(time, event, [x])",
        "mixed(y, [x], g, [x])",
    ],
)
@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-12), (0, 1e12), (1e7, 1)])
def test_a_slope_does_not_depend_on_its_regressors_origin_or_units(estimator, shift, scale):
    data = a_block()
    method = convert(simexp.Estimator, estimator)
    plain = method.estimate_block(data)["x"]
    moved = method.estimate_block({**data, "x": shift + scale * data["x"]})["x"]
    np.testing.assert_allclose(moved.estimate * scale, plain.estimate, rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(moved.p_value, plain.p_value, rtol=1e-4)


def test_a_sample_that_lacks_a_level_has_other_terms_and_no_wrong_ones():
    model = "chain(12, {arm: categorical([1, 4, 4]), y: arm + normal(0, 0.001)})"
    study = {"model": model, "estimators": ["ols(y, [factor(arm)])"], "replicates": 60}
    rows = run(**study).results.dropna(subset="estimate")
    means = rows.groupby("term").estimate.agg(["min", "max"])
    for term, value in {"arm_1_vs_0": 1, "arm_2_vs_0": 2, "arm_2_vs_1": 1}.items():
        assert list(means.loc[term]) == pytest.approx([value, value], abs=0.01)
    study["estimators"] = ["ols(y, [factor(arm, 0)])"]
    rows = run(**study).results
    assert "arm_2_vs_1" not in set(rows.term)
    assert rows.error.str.contains("no row at its reference level 0").any()


def test_unequal_groups_give_the_same_bits_on_two_workers():
    groups = {"g": {"count": 8, "size": "1 + poisson(3)", "variables": {"u": "normal"}}}
    model = {"name": "chain", "groups": groups, "variables": {"y": "u + normal(0, 1)"}}
    study = {"model": model, "estimators": ["mixed(y, [], g)"], "replicates": 5000}
    assert_same(run(**study).results, run(**study, workers=2).results)


def is_separated(margins):
    """Whether some direction makes every margin at least 0, and one larger."""
    best = optimize.linprog(-margins.sum(axis=0), -margins, np.zeros(len(margins)), bounds=(-1, 1))
    return -best.fun > 1e-9


def test_a_logit_fails_just_where_a_linear_program_finds_separation():
    rng = np.random.default_rng(2)
    x, arm = rng.standard_normal((80, 14)), np.tile(np.arange(14) % 3 == 0, (80, 1))
    y = rng.logistic(size=x.shape) < 1.5 * x + arm
    data = {"y": y, "x": x, "arm": arm}
    designs = np.stack([np.ones(x.shape), x, arm], axis=-1) * np.where(y, 1, -1)[..., None]
    separated = np.array([is_separated(design) for design in designs])
    assert 10 < separated.sum() < 70
    errors = convert(simexp.Estimator, "glm").estimate_block(data)["x"].error
    assert [text is not None and "separated" in text for text in errors] == list(separated)
    firth = convert(simexp.Estimator, "glm(firth=true)").estimate_block(data)["x"]
    assert firth.error is None
    assert np.abs(firth.estimate).max() < 50


def reml(y, x, covariance):
    """The restricted log-likelihood, from the whole covariance matrix up to its scale."""
    inverse, freedom = np.linalg.inv(covariance), len(y) - x.shape[1]
    information = x.T @ inverse @ x
    residuals = y - x @ np.linalg.solve(information, x.T @ inverse @ y)
    logs = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    scale = residuals @ inverse @ residuals / freedom
    return -(logs + freedom * (1 + np.log(2 * np.pi * scale))) / 2


def test_reml_finds_the_higher_of_two_maxima():
    """A regressor that is correlated with the groups' effects often makes two."""
    rng, g = np.random.default_rng(0), np.arange(32) // 4
    u = rng.standard_normal((60, 8))[:, g]
    x = 3 * u + rng.standard_normal(u.shape)
    y = x + 3.3 * u + rng.standard_normal(u.shape)
    data = {"y": y, "x": x, "g": np.broadcast_to(g, u.shape)}
    found = convert(simexp.Estimator, "mixed(y, [x], g)").estimate_block(data)["log_likelihood"]
    with_two = 0
    for row in range(60):
        design = np.column_stack([np.ones(32), x[row]])
        ratios = [0, *np.logspace(-2, 2, 25)]
        profile = np.array(
            [reml(y[row], design, np.eye(32) + r * (g[:, None] == g)) for r in ratios]
        )
        assert -1e-9 < found.estimate[row] - profile.max() < 0.1
        with_two += (np.diff(np.sign(np.diff(profile))) > 0).any()
    assert with_two > 5
