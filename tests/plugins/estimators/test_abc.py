import tracemalloc

import numpy as np
import pytest
from scipy import stats
from support import coverage, run, share_error

import simexp
from simexp.base.convert import convert
from simexp.toolkit import Statistics, Varying

X = np.random.default_rng(0).normal(3, 1, 25)
NORMAL = {"model": "iid", "priors": {"mean": "normal(2, 0.5)"}, "statistics": ["mean"]}
FORMS = {"rejection": {}, "adjusted": {"adjust": True}, "sequential": {"rounds": 3}}


def fit(x, **options):
    method = convert(simexp.Estimator, {"name": "abc", "simulations": 30_000, **options})
    return method.estimate({"x": x}, np.random.default_rng(1))


def assert_posterior(found, term, exact):
    error = exact.std() / found["effective_draws"].estimate ** 0.5
    own = found[term]
    assert own.warning is None
    assert own.estimate == pytest.approx(exact.mean(), abs=4 * error)
    assert own.std_error == pytest.approx(exact.std(), abs=4 * error)
    assert [own.conf_low, own.conf_high] == pytest.approx(exact.interval(0.95), abs=11 * error)


@pytest.mark.parametrize("form", FORMS)
def test_conjugate_posteriors(form):
    """The prior pulls the first by 0.7 sd, which a sequential form without weights would lose."""
    exact = stats.norm((25 * X.mean() + 4 * 2) / 29, 29**-0.5)
    assert_posterior(fit(X, **NORMAL, **FORMS[form]), "mean", exact)
    counts = np.array([0, 2, 1, 0, 0, 3, 1, 0])
    priors = {"mean": "gamma(2, rate=1)"}
    found = fit(
        counts, model="iid(sampler=poisson(1))", priors=priors, statistics="sum", **FORMS[form]
    )
    assert_posterior(found, "mean", stats.gamma(9, scale=1 / 9))


def test_the_gallery_agrees_with_elfi():
    rows = run("abc_ma2").results.query("method == 'rejection'").set_index("term")
    assert rows.estimate[["ma1", "ma2"]].tolist() == pytest.approx([0.556, 0.219], abs=0.03)


def test_intervals_cover_when_the_truth_is_drawn_from_the_prior():
    def model(rng):
        mean = rng.normal(2, 0.5)
        return simexp.Simulated(rng.normal(mean, 1, 10), {"mean": mean})

    method = {"name": "abc", **NORMAL, "simulations": 1000, "rounds": 2, "adjust": True}
    rows = run(model=model, estimators=[method], replicates=200, level=0.8).results
    assert coverage(rows.query("term == 'mean'")) == pytest.approx(0.8, abs=share_error(0.8, 200))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"priors": {"mean": "normal(0, 100)"}}, "tolerance widens or moves the posterior of mean"),
        ({"priors": {"mean": "uniform(0, 1)"}}, "lie outside the simulated ones"),
        ({"priors": {"mean": "normal(3, 1)", "sd": "normal(1, 1)"}}, "model refuses some"),
        ({"statistics": ["mean", "x > 99"]}, "`x > 99` is left out"),
    ],
)
def test_doubts_are_stated(change, words):
    assert words in fit(X, **{**NORMAL, **change})["mean"].warning


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"priors": {"mu": "normal"}}, "priors.mu: the model iid has no such number"),
        ({"priors": {"mean": [0, 1]}}, "must be a distribution"),
        ({"priors": {"mean": "normal(0, tau)", "tau": "exponential"}}, "unknown name 'tau'"),
        ({"where": "mean > 50"}, "meet `where`"),
        ({"keep": 20_000}, "at least twice the 20000"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(simexp.SimexpError, match=words):
        fit(X, **{**NORMAL, **change})


def test_memory_does_not_grow_with_the_simulations():
    def peak(simulations):
        tracemalloc.start()
        fit(X[:4], **NORMAL, simulations=simulations, keep=200)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(400_000) < 1.3 * peak(40_000)


@simexp.block
def by_columns(rng, size, n=30, a=1.0):
    return rng.poisson(a, (size, n))


@simexp.block
def by_rows(rng, size, n=30, a=1.0):
    return (a + rng.standard_normal((n, size))).T


@simexp.block
def takes_the_largest(rng, size, n=30, a=1.0):
    return rng.poisson(np.max(a), (size, n))


def singly(rng, n=30, a=1.0):
    return a + rng.standard_normal(n)


@pytest.mark.parametrize(
    ("model", "name", "shape"),
    [
        (by_columns, "a", (-1, 1)),
        (by_rows, "a", (-1,)),
        (takes_the_largest, "a", None),
        (singly, "a", None),
        ("arma(30, [0.5], [0.2])", "mean", (-1, 1)),
        ("chain(30, {x: poisson(a)}, {a: 1})", "a", (-1, 1)),
    ],
)
def test_each_data_set_gets_its_own_parameters_however_the_model_is_written(model, name, shape):
    rng, like, mean = np.random.default_rng(0), {"x": X}, Statistics("mean")
    values = {name: rng.uniform(1, 200, 300)}
    varying = Varying(convert(simexp.Model, model), like, lambda b: mean.of(b, like), 1, values)
    found, refused = varying.summaries(values, rng)
    assert (varying._shape, refused) == (shape, 0)
    assert np.abs(found[:, 0] - values[name]).max() < 12


def test_an_arma_with_a_column_of_coefficients_is_the_same_series():
    like, statistics = {"x": X}, Statistics(["sd", "autocovariance(1)"])
    values = {"ar1": np.linspace(-0.6, 0.6, 9), "ma1": np.linspace(0, 1, 9)}
    model = convert(simexp.Model, "arma(25, [0, 0.2], [0])")
    assert Varying(model, like, lambda b: statistics.of(b, like), 2, values)._shape == (-1, 1)


def test_a_branch_on_a_whole_block_is_not_given_a_column_of_values():
    @simexp.block
    def model(rng, size, n, mu=0.0):
        shift = mu if np.all(mu > -2.5) else mu + 100
        return shift + rng.standard_normal((size, n))

    x = np.random.default_rng(0).normal(1, 1, 25)
    method = {"name": "abc", "model": model, "priors": {"mu": "normal"}, "statistics": ["mean"]}
    method |= {"simulations": 3000, "adjust": True}
    found = convert(simexp.Estimator, method).estimate({"x": x}, np.random.default_rng(1))["mu"]
    assert found.estimate == pytest.approx(x.sum() / 26, abs=0.08)


def test_a_prior_that_reaches_no_parameter_is_refused():
    priors = {"mean": "normal", "log_sigma": "normal", "sigma": "exp(log_sigma)"}
    method = {"name": "abc", "model": "iid", "priors": priors, "statistics": ["mean", "sd"]}
    with pytest.raises(simexp.ConfigError, match=r"log_sigma: sets nothing.*none called sigma"):
        convert(simexp.Estimator, method)
