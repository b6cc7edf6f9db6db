"""`common_draws`: cells share their underlying draws, and each is still what it should be."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
from support import run

import simexp
from simexp.engine.plan.common_draws import CALLS, CommonStreams
from simexp.plugins.generators.numpy_generators import Pcg64


def correlation(model, grid, common=True, method="mean(column=y)", replicates=1500):
    study = {"model": model, "estimators": {"m": method}, "grid": grid, "replicates": replicates}
    rows = run(study, common_draws=common).results
    wide = rows.pivot(index="replicate", columns=next(iter(grid)), values="estimate")
    return wide.corr().iloc[0, 1]


def chain(first, second="normal(0, 1)"):
    variables = {"x": first, "y": f"x + {second}"}
    return {"name": "chain", "n": 50, "parameters": {"a": 0}, "variables": variables}


@pytest.mark.parametrize(
    "law",
    [
        *("normal(a, 1)", "poisson(9.8 + a)", "gamma(0.9 + a, rate=1)", "t(5 + a)"),
        *("binomial(60, 0.4 + a / 10)", "beta(1 + a, 2)", "bernoulli(0.5 + a / 100)"),
        "negative_binomial(mean=5 + a, shape=2)",
    ],
)
def test_a_parameter_moves_the_draws_only_a_little(law):
    grid = {"model.parameters.a": [0, 0.3]}
    assert correlation(chain(law), grid) > 0.98
    assert abs(correlation(chain(law), grid, common=False)) < 4 / 1500**0.5


def test_a_larger_sample_holds_the_smaller():
    assert correlation(chain("t(5)"), {"model.n": [50, 200]}) == pytest.approx(0.5, abs=0.07)


def two_draws(rng, n, rate=3.0):
    return {"y": rng.poisson(rate, n) + rng.normal(size=n)}


def test_a_plain_function_is_kept_in_step():
    model = {"name": two_draws, "n": 100}
    assert correlation(model, {"model.n": [100, 104]}, replicates=300) > 0.97
    assert correlation(model, {"model.rate": [3, 3.2]}, replicates=300) > 0.97


@pytest.mark.parametrize(
    ("name", "arguments", "law"),
    [
        ("poisson", (0.3,), st.poisson(0.3)),
        ("poisson", (4e4,), st.poisson(4e4)),
        ("binomial", (7, 0.9), st.binom(7, 0.9)),
        ("negative_binomial", (0.5, 0.1), st.nbinom(0.5, 0.1)),
        ("gamma", (0.3, 2), st.gamma(0.3, scale=2)),
        ("chisquare", (3,), st.chi2(3)),
        ("standard_t", (2.5,), st.t(2.5)),
        ("beta", (0.5, 3), st.beta(0.5, 3)),
    ],
)
def test_inverted_draws_are_the_laws_quantiles(name, arguments, law):
    def rng():
        return CommonStreams(Pcg64(), 1, 50)[3]

    draws = getattr(rng(), name)(*arguments, size=(50, 40))
    assert draws.dtype == getattr(np.random.default_rng(), name)(*arguments, size=1).dtype
    assert draws == pytest.approx(law.ppf(rng().random((50, 40))), rel=1e-8)


def test_it_takes_and_refuses_what_numpy_does():
    rng = CommonStreams(Pcg64(), 1, 4)[0]
    assert type(rng.poisson(2)) is int
    assert rng.binomial([0, 5, 5], [0.5, 0, 1]).tolist() == [0, 0, 5]
    assert rng.poisson(0, 4).tolist() == rng.gamma(0, size=4).tolist() == [0] * 4
    assert rng.normal(np.arange(4)[:, None], 0, (4, 2))[:, 1].tolist() == [0, 1, 2, 3]
    assert rng.integers(5, size=(4, 3), dtype=np.int8).dtype == np.int8
    assert st.t(3).rvs(5, random_state=rng).shape == (5,)
    with pytest.raises(ValueError, match="lam"):
        rng.poisson(-1)


def test_no_draw_repeats_across_calls_replicates_or_blocks():
    streams, draws = CommonStreams(Pcg64(), 1, 4), []
    for block in range(3):
        rng = streams[block]
        draws += [rng.random(size).ravel() for size in [(4, 5), 7] * CALLS]
    assert np.unique(np.concatenate(draws)).size == 3 * 27 * CALLS


def test_it_resumes_on_any_workers_and_is_not_mixed_with_other_streams():
    study = {"model": chain("poisson(3)"), "estimators": "mean(column=y)", "common_draws": True}
    run(study, replicates=700, out="o", report=False)
    again = run(study, replicates=3000, out="o", report=False, workers=2, backend="loky")
    pd.testing.assert_frame_equal(again.results, run(study, replicates=3000).results)
    assert again.replay(2500).results.estimate[0] == again.results.estimate[2500]
    with pytest.raises(simexp.SimexpError, match="common_draws"):
        run(study, replicates=3000, out="o", common_draws=False)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("normal(0, 1, size=3)", "x[2]"),
        ("multivariate_normal(0, [[1, 0], [0, 1]])", "x[1]"),
        ("assign(0.5)", "(2 * x - 1) * normal(0, 1)"),
    ],
)
def test_vectors_and_arms_are_kept_as_n_grows(first, second):
    model = {"name": "chain", "variables": {"x": first, "y": second}}
    assert correlation(model, {"model.n": [50, 60]}, replicates=400) > 0.8


def test_a_model_may_spawn():
    def spawning(rng, n):
        return {"y": rng.spawn(2)[1].normal(size=n)}

    assert correlation(spawning, {"model.n": [50, 60]}, replicates=200) > 0.8
