"""The pilot simulation that decides whether a model's named value is an estimator's estimand."""

import numpy as np
import pytest
from scipy import stats

from simexp.plugins.estimators.mean import Mean
from simexp.stats.truths import finds


@pytest.mark.parametrize(("t", "agrees"), [(0, True), (4, True), (7.5, False), (-7.5, False)])
def test_a_claim_stands_only_within_monte_carlo_error(t, agrees):
    """On 31 df, chance gives |t| > 4 to one true claim in 2,700, and |t| > 7.5 to none."""
    means = 10 + stats.zscore(stats.norm.ppf((np.arange(32) + 0.5) / 32), ddof=1) + t / 32**0.5
    assert stats.ttest_1samp(means, 10).statistic == pytest.approx(t)
    assert min((means < 10).sum(), (means > 10).sum()) >= 3  # so their signs do not settle it
    samples = [{"x": np.array([mean - 1, mean + 1])} for mean in means]
    assert finds(Mean(), samples, {"mean": 10}) == ({"mean"} if agrees else set())
