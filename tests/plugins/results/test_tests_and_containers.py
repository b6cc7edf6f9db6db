"""SciPy's tests, frames, vectors and records as results."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multicomp import pairwise_tukeyhsd
from support import agrees, measure, run

import simexp

LEVEL = 0.8
A, B = np.array([1.2, 0.3, 2.8, 1.9, 0.7, 4.0]), np.array([0.1, -0.4, 1.5, 0.2, 0.9, 1.1])
FIELDS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]


def rows_of(result):
    methods = {"m": lambda data: result}
    study = run(model="iid(2)", estimators=methods, replicates=1, level=LEVEL, on_error="raise")
    return study.results.set_index("term")


def test_a_t_test_gives_the_difference_and_never_passes_its_statistic_for_it():
    test = stats.ttest_ind(A, B, equal_var=False)
    rows, difference = rows_of(test), A.mean() - B.mean()
    exact = [difference, difference / test.statistic, *test.confidence_interval(LEVEL), test.pvalue]
    np.testing.assert_allclose(rows.loc["estimate", FIELDS].astype(float), exact)
    assert rows["estimate"]["statistic"] == test.statistic


def test_a_one_sample_test_estimates_the_mean_and_not_its_distance_from_the_null():
    assert rows_of(stats.ttest_1samp(A, 10))["estimate"]["estimate"] == pytest.approx(A.mean())


@pytest.mark.parametrize(
    "test",
    [
        stats.mannwhitneyu(A, B),
        stats.ks_2samp(A, B),
        stats.f_oneway(A, B),
        stats.shapiro(A),
        stats.chi2_contingency([[3, 9], [8, 2]]),
    ],
)
def test_a_test_that_estimates_nothing_gives_its_p_value(test):
    rows = rows_of(test)
    assert rows["p_value"]["estimate"] == test.pvalue
    assert np.isnan(rows["estimate"]["estimate"])


def test_correlations_and_proportions():
    pearson, binomial = stats.pearsonr(A, B), stats.binomtest(3, 10)
    intervals = pearson.confidence_interval(LEVEL), binomial.proportion_ci(LEVEL)
    for test, interval in zip((pearson, binomial), intervals, strict=True):
        row = rows_of(test).loc["estimate"]
        assert [row["estimate"], row["conf_low"], row["conf_high"]] == [test.statistic, *interval]
    ranks = stats.spearmanr(A, B)
    assert rows_of(ranks)["estimate"]["estimate"] == ranks.statistic


def test_a_line_has_t_intervals():
    line = stats.linregress(A, B)
    upper = line.slope + stats.t.ppf(0.9, len(A) - 2) * line.stderr
    assert rows_of(line)["conf_high"]["slope"] == pytest.approx(upper)


def test_power_is_the_noncentral_ts():
    def trial(rng):
        return {"a": rng.normal(0.8, 1, 10), "b": rng.normal(0, 1, 10)}

    methods = {"t": lambda d: stats.ttest_ind(d["a"], d["b"])}
    summary = run(model=trial, estimators=methods, truth=0.8, replicates=1000).summary
    power = stats.nct.sf(stats.t.ppf(0.975, 18), 18, 0.8 * np.sqrt(5))
    assert agrees(measure(summary, "rejection_rate"), power)
    assert not agrees(measure(summary, "rejection_rate"), 0.5)
    assert agrees(measure(summary, "coverage"), 0.95)


class Pair(NamedTuple):
    estimate: float
    std_error: float


@dataclasses.dataclass
class Vectors:
    estimate: object
    std_error: object


NAMED = pd.Series([1.0, 2.0], ["a", "b"])


@pytest.mark.parametrize(
    "result",
    [
        pd.DataFrame({"estimate": NAMED, "std_error": NAMED / 10}),
        pd.DataFrame({"term": ["a", "b"], "estimate": [1, 2], "std.error": [0.1, 0.2], "t": 10}),
        pd.DataFrame({"Coef.": NAMED, "Std.Err.": NAMED / 10}),
        {"estimate": NAMED, "std_error": NAMED / 10},
        Vectors(NAMED, NAMED / 10),
    ],
)
def test_a_row_for_each_term(result):
    rows = rows_of(result)
    assert rows["estimate"].to_dict() == {"a": 1, "b": 2}
    assert rows["std_error"].to_dict() == {"a": 0.1, "b": 0.2}


def test_vectors_records_and_dicts_of_results():
    assert rows_of(np.array([3.0, 4.0]))["estimate"].to_dict() == {"0": 3, "1": 4}
    assert rows_of(NAMED)["estimate"].to_dict() == {"a": 1, "b": 2}
    assert rows_of(Pair(1, 0.5))["std_error"].to_dict() == {"estimate": 0.5}
    nested = rows_of({"fit": NAMED, "t": stats.ttest_1samp(A, 0), "r2": 0.5})
    assert set(nested.index) == {"fit.a", "fit.b", "t", "t.statistic", "r2"}


def test_pandas_missing_value_is_missing():
    row = rows_of({"estimate": 1.0, "std_error": pd.NA}).iloc[0]
    assert row["estimate"] == 1
    assert np.isnan(row["std_error"])


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ((1.0, 0.2), "name its parts"),
        (pd.DataFrame({"x": [1], "y": [2]}), "a column `estimate` or `p_value`"),
        (pd.Series([1.0, 2.0], ["a", "a"]), "'a' twice"),
        ({"estimate": NAMED, "std_error": NAMED[::-1]}, "another order"),
        (np.zeros(10_001), "the limit is 10,000"),
    ],
)
def test_what_could_be_misread_is_refused(result, cause):
    with pytest.raises((simexp.SimexpError, ValueError), match=cause):
        rows_of(result)


@pytest.mark.parametrize("kind", ["conditional", "sample"])
@pytest.mark.parametrize("table", [[[7, 15], [12, 9]], [[7, 15], [9, 12]], [[20, 3], [9, 12]]])
def test_an_odds_ratio_is_tested_against_one(kind, table):
    ratio = stats.contingency.odds_ratio(table, kind=kind)
    p_value = rows_of(ratio)["p_value"]["estimate"]
    nearer_end = min(np.abs(np.log(ratio.confidence_interval(1 - p_value))))
    assert nearer_end == pytest.approx(0, abs=1e-6)


def test_tukeys_pairs_agree_between_the_libraries():
    groups = [A, B, A[:4] + 2]
    labels = np.repeat([0, 1, 2], list(map(len, groups)))
    own = pairwise_tukeyhsd(np.concatenate(groups), labels, alpha=1 - LEVEL)
    exact = np.column_stack([own.meandiffs, own.confint, own.pvalues])
    for result in (stats.tukey_hsd(*groups), pairwise_tukeyhsd(np.concatenate(groups), labels)):
        rows = rows_of(result)
        assert list(rows.index) == ["1-0", "2-0", "2-1"]
        found = rows[["estimate", "conf_low", "conf_high", "p_value"]]
        np.testing.assert_allclose(found, exact, rtol=1e-5)


@pytest.mark.parametrize(
    "ends",
    [("10 %", "90 %"), ("lcl", "ucl"), ("Conf. Int. Low", "Conf. Int. Upp."), ("[0.1", "0.9]")],
)
def test_a_tables_own_interval_is_read(ends):
    table = pd.DataFrame([[2, 1, -3, 7]], columns=["coef", "std err", *ends])
    assert rows_of(table)[["conf_low", "conf_high"]].values.tolist() == [[-3, 7]]


def test_columns_that_may_be_an_interval_are_not_dropped_in_silence():
    table = pd.DataFrame([[2, 1, 2, -3, 7]], columns=["coef", "se", "t", "unten", "oben"])
    assert "columns unten, oben are left out" in rows_of(table)["warning"].iloc[0]
    assert rows_of(table.iloc[:, :4])["warning"].isna().all()


def test_a_table_at_another_level_is_refused():
    table = pd.DataFrame([[2, 0, 4]], columns=["coef", "coef lower 95%", "coef upper 95%"])
    with pytest.raises(simexp.StudyError, match="at the level 0.95, while the study's is 0.8"):
        rows_of(table)


@pytest.mark.parametrize(
    ("test", "words"),
    [
        (lambda x: stats.ttest_1samp(x, 0), "The size is"),
        (lambda x: stats.ttest_1samp(x, 1), "The rejection rate"),
        (lambda x, hypothesis=1: stats.ttest_1samp(x, hypothesis), "The size is"),
        (lambda x: stats.wilcoxon(x), "The size (if the null value is 0)"),
    ],
)
def test_size_and_power_are_named_only_as_far_as_the_null_is_known(test, words):
    study = run(
        model=lambda rng, mu: rng.normal(mu, 1, 20),
        estimators={"t": test},
        grid={"model.mu": [0, 1]},
        truth="mu",
        replicates=60,
        focus={"measures": ["rejection_rate"]},
    )
    assert words in " ".join(str(study).split())
