import numpy as np
import pytest
from scipy import stats
from support import agrees, measure, run

import simexp
from simexp.base.convert import convert

N = 40_000


def sampler(spec):
    return convert(simexp.Sampler, spec)


def draws(spec, size=(N,)):
    return sampler(spec).sample(np.random.default_rng(1), size)


class Mixed:
    def cdf(self, x):
        return 0.25 * stats.norm.cdf(x, -2) + 0.75 * stats.expon.cdf(x)


# A sampler, its exact law, and the law that a known slip would give.
CONTINUOUS = [
    ("normal(1, 2)", stats.norm(1, 2), stats.norm(1, 2**0.5)),
    ("uniform(1, 3)", stats.uniform(1, 2), stats.uniform(1, 3)),
    ("exponential(2)", stats.expon(scale=0.5), stats.expon(scale=2)),
    ("t(2, 1, 3)", stats.t(2, 1, 3), stats.t(3, 1, 3)),
    ("t(5)", stats.t(5), stats.norm()),
    ("gamma(3, rate=2)", stats.gamma(3, scale=0.5), stats.gamma(3, scale=2)),
    ("gamma(0.5, scale=2)", stats.gamma(0.5, scale=2), stats.gamma(0.5, scale=0.5)),
    ("beta(5, 10)", stats.beta(5, 10), stats.beta(10, 5)),
    ("weibull(2, scale=3)", stats.weibull_min(2, scale=3), stats.weibull_min(2, scale=1 / 3)),
    ("weibull(2, rate=4)", stats.weibull_min(2, scale=0.5), stats.weibull_min(2, scale=0.25)),
    ("chi2(3)", stats.chi2(3), stats.chi2(4)),
    ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e), stats.lognorm(0.5)),
    ("cauchy(1, 2)", stats.cauchy(1, 2), stats.t(2, 1, 2)),
    ("laplace(1, 2)", stats.laplace(1, 2), stats.laplace(1, 2**0.5)),
    ("pareto(4.5, 2)", stats.pareto(3.5, scale=2), stats.pareto(4.5, scale=2)),
    ("scipy(weibull_min, {c: 2, scale: 3})", stats.weibull_min(2, scale=3), stats.weibull_min(2)),
    ("location_scale(chi2(3), 1, 2)", stats.chi2(3, 1, 2), stats.chi2(3, 2, 2)),
    ("transform(normal, x**2)", stats.chi2(1), stats.halfnorm()),
    ("mixture([normal(-2), exponential], [1, 3])", Mixed(), stats.expon()),
    ("truncated(normal, -1, 2)", stats.truncnorm(-1, 2), stats.norm()),
    ("truncated(normal, low=50)", stats.truncnorm(50, np.inf), stats.truncnorm(50, 50.05)),
    ("truncated(normal, -41, -40)", stats.truncnorm(-41, -40), stats.uniform(-41, 1)),
    ("truncated(gamma(1, rate=2), low=200)", stats.expon(200, 0.5), stats.expon(200, 0.6)),
    ("inverse_transform(-log(1 - u) / 2)", stats.expon(scale=0.5), stats.expon()),
    ("inverse_transform(cdf=expit(x))", stats.logistic(), stats.norm(0, 1.8)),
    (
        "inverse_transform(density=x**4 * (1 - x)**9, low=0, high=1)",
        stats.beta(5, 10),
        stats.beta(4, 9),
    ),
    ("inverse_transform(density=exp(-(x - 300)**2 / 2))", stats.norm(300), stats.norm(300.1)),
    ("box_muller(1, 2)", stats.norm(1, 2), stats.norm(1, 2**0.5)),
    ("rational_normal", stats.norm(), stats.norm(0, 1.1)),
    ("normal_from_exponentials", stats.norm(), stats.norm(0, 2.51**0.5)),
    ("rejection(x**4 * (1 - x)**9, uniform)", stats.beta(5, 10), stats.uniform()),
    ("rejection(exp(-x**2 / 2), cauchy)", stats.norm(), stats.t(5)),
]


@pytest.mark.parametrize(
    ("spec", "right", "wrong"), CONTINUOUS, ids=[case[0] for case in CONTINUOUS]
)
def test_continuous(spec, right, wrong):
    x, ours = draws(spec), sampler(spec)
    assert stats.kstest(x, right.cdf).pvalue > 1e-3
    assert stats.kstest(x, wrong.cdf).pvalue < 1e-6
    points, u = x[:20], np.array([1e-3, 0.3, 0.5, 0.99])
    if ours.knows("cdf_at"):
        np.testing.assert_allclose(ours.cdf_at(points), right.cdf(points), atol=1e-8)
        np.testing.assert_allclose(ours.survival_at(points), 1 - right.cdf(points), atol=1e-8)
    if ours.knows("quantile_at"):
        np.testing.assert_allclose(right.cdf(ours.quantile_at(u)), u, atol=1e-8)
        np.testing.assert_allclose(right.cdf(ours.upper_quantile_at(u)), 1 - u, atol=1e-8)
    if ours.knows("log_density_at"):
        slope = (right.cdf(points + 1e-7) - right.cdf(points - 1e-7)) / 2e-7
        np.testing.assert_allclose(np.exp(ours.log_density_at(points)), slope, rtol=1e-3)
    if ours.moments().mean is not None and hasattr(right, "stats"):
        for found, exact in zip(ours.moments(), right.stats(), strict=True):
            assert found == (pytest.approx(exact, rel=1e-5) if np.isfinite(exact) else None)


def law(masses):
    return stats.rv_discrete(
        values=(list(masses), np.divide(list(masses.values()), sum(masses.values())))
    )


DISCRETE = [
    ("bernoulli(0.3)", stats.bernoulli(0.3), stats.bernoulli(0.32)),
    ("binomial(8, 0.3)", stats.binom(8, 0.3), stats.poisson(2.4)),
    ("poisson(2)", stats.poisson(2), stats.poisson(2.1)),
    ("scipy(nbinom, {n: 3, p: 0.6})", stats.nbinom(3, 0.6), stats.poisson(2)),
    ("integers(1, 6)", stats.randint(1, 7), stats.randint(1, 6)),
    ("negative_binomial(mean=2, shape=3)", stats.nbinom(3, 0.6), stats.nbinom(1 / 3, 1 / 7)),
    ("negative_binomial(successes=3, p=0.6)", stats.nbinom(3, 0.6), stats.nbinom(3, 0.4)),
    ("categorical([2, 0, 6])", law({0: 1, 2: 3}), law({0: 1, 2: 2})),
    ("categorical([1, 3], [7, 4])", law({7: 1, 4: 3}), law({7: 3, 4: 1})),
    ("resample([1, 5, 5], weights=[2, 1, 3])", law({1: 1, 5: 2}), law({1: 1, 5: 1})),
    ("truncated(poisson(2), 1, 3)", law({1: 3, 2: 3, 3: 2}), law({1: 1, 2: 1, 3: 1})),
    ("truncated(poisson(2), 4, 5)", law({4: 5, 5: 2}), law({4: 1, 5: 1})),
    (
        "rejection(where(x < 3, x + 1, 0), poisson(2))",
        law({0: 1, 1: 2, 2: 3}),
        law({0: 1, 1: 2, 2: 2}),
    ),
]


@pytest.mark.parametrize(("spec", "right", "wrong"), DISCRETE, ids=[case[0] for case in DISCRETE])
def test_discrete(spec, right, wrong):
    x, ours = draws(spec), sampler(spec)
    values = np.unique(x)

    def distance(exact):
        return np.abs([(x <= v).mean() - exact.cdf(v) for v in values]).max() * N**0.5

    assert distance(right) < 1.95 < distance(wrong)  # Kolmogorov's 0.1% point, on the safe side
    if ours.knows("log_density_at"):
        np.testing.assert_allclose(ours.log_density_at(values), right.logpmf(values))
        np.testing.assert_allclose(ours.cdf_at(values), right.cdf(values))
        np.testing.assert_array_equal(
            ours.quantile_at([0.1, 0.55, 0.9]), right.ppf([0.1, 0.55, 0.9])
        )


@pytest.mark.parametrize(
    ("spec", "mean", "covariance"),
    [
        ("multivariate_normal([1, 2], [[1, 1.2], [1.2, 4]])", [1, 2], [[1, 1.2], [1.2, 4]]),
        ("multivariate_normal(0, [[1, 2], [2, 4]])", [0, 0], [[1, 2], [2, 4]]),
        ("multinomial(16, [1, 3])", [4, 12], [[3, -3], [-3, 3]]),
        ("scipy(dirichlet, {alpha: [1, 1]})", [0.5, 0.5], np.array([[1, -1], [-1, 1]]) / 12),
        ("resample({a: [0, 2], b: [0, 4]})", [1, 2], [[1, 2], [2, 4]]),
    ],
)
def test_vectors(spec, mean, covariance):
    x = draws(spec)
    sd = np.sqrt(np.diag(covariance))
    assert (np.abs(x.mean(0) - mean) < 4 * sd / N**0.5).all()
    assert (np.abs(np.cov(x.T) - covariance) < 4 * np.outer(sd, sd) * (2 / N) ** 0.5).all()


def test_parameters_broadcast():
    for spec in ("normal([0, 5, 10])", "poisson([0, 5, 10])", "binomial([0, 10, 20], 0.5)"):
        np.testing.assert_allclose(
            draws(spec, (N, 3)).mean(0), [0, 5, 10], atol=4 * (10 / N) ** 0.5
        )


def test_resampling_without_replacement_repeats_nothing_in_a_data_set():
    x = draws("resample([0, 1, 2], false, [1, 1, 2])", (4000, 2))
    assert (x[:, 0] != x[:, 1]).all()
    assert (x == 2).any(1).mean() == pytest.approx(5 / 6, abs=4 * (5 / 36 / 4000) ** 0.5)


def test_the_rational_quantile_errs_by_at_most_0_0028():
    error = draws("rational_normal") - stats.norm.ppf(np.random.default_rng(1).random(N))
    assert 0.002 < np.abs(error).max() < 0.0029


def test_rejection_reports_its_rate_and_finds_the_tightest_bound():
    summary = run("rejection_beta", replicates=300).summary
    assert agrees(measure(summary, "mean", term="mean"), 1 / 3)
    assert agrees(measure(summary, "mean", term="acceptance"), 1 / 3.3)
    assert sampler("rejection(10010 * x**4 * (1 - x)**9, uniform)")._bound == pytest.approx(
        3.27787997984, rel=2e-3
    )


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("gamma(2)", "either `rate` or `scale`"),
        ("gamma(2, 3)", "by name rate, scale"),
        ("beta(0, 1)", "model.sampler.a = 0.0: must be above 0"),
        ("normal([0, 1], [1, 2, 3])", "do not fit"),
        ("normal([0, 1])", "do not fit n = 5"),
        ("binomial(2.5, 0.5)", "whole number"),
        ("categorical([0, 0])", "sum above 0"),
        (
            "multivariate_normal(0, [[1, 2], [2, 1]])",
            "covariance: must be positive semi-definite.*-1",
        ),
        ("multivariate_normal(0, [[1, 0.5], [0, 1]])", r"symmetric, but \[0\]\[1\]"),
        ("scipy(weibul_min)", "did you mean 'weibull_min'"),
        ("scipy(gamma)", "it takes a"),
        ("scipy(gamma, {a: -1})", "outside the range"),
        ("truncated(uniform, 2, 3)", "no mass"),
        ("resample([1, 2], false)", "cannot draw 5 of 2"),
        ("inverse_transform(1 - u)", "never fall"),
        ("inverse_transform(cdf=x / 2, low=0, high=1)", "rise from 0"),
        ("inverse_transform(density=x)", "set low and high"),
        ("inverse_transform(density=exp(-x**2) + exp(-(x - 90)**2))", "cut off"),
        ("rejection(6 * x * (1 - x), uniform, 1.2)", "bound 1.2 is too small.*at x = 0.[45]"),
        ("rejection(1 / (1 + x**2), normal)", "heavier tails"),
        ("rejection(x > 5, uniform, 1)", "accepted 0 of"),
        ("rejection(x, normal, 1e9)", "negative or undefined"),
        ("rejection(exp(-y), uniform)", "unknown name 'y'"),
    ],
)
def test_bad_input_points_at_the_spot(spec, words):
    with pytest.raises(simexp.SimexpError, match=words):
        run(model={"name": "iid", "n": 5, "sampler": spec}, estimators="mean", replicates=3)
