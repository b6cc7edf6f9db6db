"""The heavy-tail note, and the mcse of a spread."""

import numpy as np
import pandas as pd
import pytest

import simexp

CELLS = 300


def summary_of(law, n, name):
    draws = law(np.random.default_rng(2), (CELLS, n))
    frame = pd.DataFrame({"cell": np.repeat(np.arange(CELLS), n), "estimate": draws.ravel()})
    return simexp.summarize(frame, by=["cell"]).query("measure == @name")


def share_marked(law, n):
    return summary_of(law, n, "mean")["note"].fillna("").str.contains("heavy").mean()


def test_skewed_estimates_with_a_light_tail_are_seldom_marked():
    assert share_marked(lambda rng, size: rng.chisquare(1, size), 200) < 0.05


def test_an_infinite_variance_is_marked():
    assert share_marked(lambda rng, size: rng.standard_t(2, size), 200) > 0.7


def test_the_mcse_of_a_spread_allows_for_kurtosis():
    rows = summary_of(lambda rng, size: rng.exponential(1, size), 2000, "empirical_se")
    assert rows["mcse"].mean() == pytest.approx(rows["value"].std(), rel=0.17)
    normal_form = rows["value"].mean() / np.sqrt(2 * 1999)
    assert normal_form < 0.6 * rows["value"].std()
