"""Samplers against NumPy, a chain against hand-written code, and Metropolis against emcee."""

import emcee
import numpy as np
from harness import call, report, side_by_side, times

import simexp
from simexp.base.convert import convert
from simexp.stats.mcmc import ess_bulk

rng, SIZE, BLOCKS = np.random.default_rng(1), (655, 100), 20
COVARIANCE = [[1, 0.5], [0.5, 2]]
FAMILIES = {
    "normal(1, 2)": lambda: rng.normal(1, 2, SIZE),
    "uniform(1, 3)": lambda: rng.uniform(1, 3, SIZE),
    "exponential(2)": lambda: rng.exponential(0.5, SIZE),
    "t(5)": lambda: rng.standard_t(5, SIZE),
    "gamma(3, rate=2)": lambda: rng.gamma(3, 0.5, SIZE),
    "beta(5, 10)": lambda: rng.beta(5, 10, SIZE),
    "chi2(3)": lambda: rng.chisquare(3, SIZE),
    "lognormal(1, 2)": lambda: rng.lognormal(1, 2, SIZE),
    "cauchy": lambda: rng.standard_cauchy(SIZE),
    "laplace(1, 2)": lambda: rng.laplace(1, 2, SIZE),
    "pareto(3)": lambda: rng.pareto(2, SIZE),
    "bernoulli(0.3)": lambda: rng.binomial(1, 0.3, SIZE),
    "binomial(8, 0.3)": lambda: rng.binomial(8, 0.3, SIZE),
    "poisson(4)": lambda: rng.poisson(4, SIZE),
    "categorical([2, 3, 5])": lambda: rng.choice(3, SIZE, p=[0.2, 0.3, 0.5]),
    "multinomial(8, [2, 3, 5])": lambda: rng.multinomial(8, [0.2, 0.3, 0.5], SIZE),
    f"multivariate_normal([1, 2], {COVARIANCE})": lambda: rng.multivariate_normal(
        [1, 2], COVARIANCE, SIZE, method="cholesky"
    ),
}


def many(function):
    def repeated():
        for _ in range(BLOCKS):
            function()

    return call(repeated)


for spec, numpy_call in FAMILIES.items():
    sampler = convert(simexp.Sampler, spec)
    ours, peer = side_by_side(
        many(lambda s=sampler: s.sample(rng, SIZE)), many(numpy_call), repeats=9
    )
    report(f"{sampler.name}: time over NumPy's", ours.seconds / peer.seconds, at_most=1.2)


def by_hand():
    x = rng.standard_normal(SIZE)
    return x, 1 + 2 * x + np.exp(x / 2) * rng.standard_normal(SIZE)


variables = {"x": "normal(0, 1)", "y": "normal(b0 + b1*x, exp(x/2))"}
chain = convert(
    simexp.Model,
    {"name": "chain", "n": 100, "parameters": {"b0": 1, "b1": 2}, "variables": variables},
)
ours, peer = side_by_side(many(lambda: chain.simulate_block(rng, 655)), many(by_hand), repeats=15)
report(
    "chain: time over hand-vectorised",
    ours.seconds / peer.seconds,
    at_most=1.3,
    detail=times(ours, peer),
)

CHAINS, BURN_IN, STEPS = 256, 500, 3000
metropolis = convert(
    simexp.Sampler,
    f"metropolis(-(x[0]**2 + x[1]**2) / 2, start=[0, 0], chains={CHAINS}, burn_in={BURN_IN})",
)
kept = {}


def run_ours():
    kept["ours"] = metropolis.run(rng, 1, STEPS)[0][0]


def run_emcee():
    walkers = emcee.EnsembleSampler(
        CHAINS, 2, lambda x: -(x[:, 0] ** 2 + x[:, 1] ** 2) / 2, vectorize=True
    )
    walkers.run_mcmc(rng.standard_normal((CHAINS, 2)), BURN_IN + STEPS)
    kept["emcee"] = walkers.get_chain(discard=BURN_IN)[:, :, 0].T[None]


ours, peer = side_by_side(call(run_ours), call(run_emcee, False))
report(
    "metropolis, 256 chains: draws a second over emcee's",
    peer.seconds / ours.seconds,
    at_least=10,
    detail=times(ours, peer),
)
rates = [ess_bulk(kept[name])[0] / cost.seconds for name, cost in (("ours", ours), ("emcee", peer))]
report(
    "  effective samples a second over emcee's",
    rates[0] / rates[1],
    detail=f"{rates[0]:,.0f} against {rates[1]:,.0f}",
)
