"""Estimators against statsmodels, Nelder-Mead, optimagic and SciPy's bootstrap."""

import warnings

import numpy as np
import optimagic
import pandas as pd
import statsmodels.api as sm
from harness import call, report, side_by_side, times
from scipy import optimize, stats

import simexp
from simexp.registry.convert import convert

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import estimagic  # part of optimagic

rng = np.random.default_rng(1)
LOOPED, REPLICATES = 5000, 10**6


def statsmodels_loop():
    for _ in range(LOOPED):
        x = np.column_stack([np.ones(100), rng.standard_normal((100, 2))])
        fit = sm.OLS(x @ [1, 2, 3] + rng.standard_normal(100), x).fit()
        fit.params, fit.bse, fit.conf_int(), fit.pvalues


def study():
    model = "regression(100, {intercept: 1, a: 2, b: 3})"
    return simexp.run(model=model, estimators="ols", replicates=REPLICATES, workers=1).summary


ours, peer = side_by_side(call(study, False), call(statsmodels_loop, False), repeats=1)
each = ours.seconds / REPLICATES, peer.seconds / LOOPED
report(
    "OLS study: speed-up on statsmodels, a replicate",
    each[1] / each[0],
    at_least=25,
    detail=f"{each[0] * 1e6:.1f} us against {each[1] * 1e6:.0f} us",
)

N, S = 2500, 100


def series(theta, sigma2, shocks):
    return np.sqrt(sigma2) * (shocks[..., 1:] + theta * shocks[..., :-1])


def moments(x):
    x = x - x.mean(axis=-1, keepdims=True)
    return np.array([(x * x).mean(), (x[..., 1:] * x[..., :-1]).mean()])


x = series(0.3, 2, rng.standard_normal(N + 1))
observed, fixed = moments(x), rng.standard_normal((S, N + 1))
estimator = convert(
    simexp.Estimator,
    {
        "name": "simulated_moments",
        "model": "arma(ma=[0])",
        "parameters": {"ma1": {"start": 0, "low": -1, "high": 1}, "sigma2": {"start": 1, "low": 0}},
        "moments": ["variance", "autocovariance(1)"],
        "simulations": S,
    },
)


def on_fresh_draws():
    def distance(p):
        return np.square(
            moments(series(p[0], abs(p[1]), rng.standard_normal((S, N + 1)))) - observed
        ).sum()

    return optimize.minimize(distance, [0.1, 1], method="Nelder-Mead")


def by_optimagic():
    covariance = pd.DataFrame({"v": x[1:] ** 2, "c": x[1:] * x[:-1]}).cov().to_numpy() / N
    bounds = optimagic.Bounds(lower=np.array([-1, 1e-6]), upper=np.array([1, np.inf]))
    fit = estimagic.estimate_msm(
        lambda p: moments(series(*p, fixed)),
        observed,
        covariance,
        np.array([0.0, 1.0]),
        "scipy_lbfgsb",
        bounds=bounds,
    )
    return fit.se()


ours, peer, other = side_by_side(
    call(lambda: estimator.estimate({"x": x}, rng)), call(on_fresh_draws), call(by_optimagic)
)
report(
    "simulated moments: speed-up on Nelder-Mead",
    peer.seconds / ours.seconds,
    at_least=10,
    detail=times(ours, peer),
)
report(
    "  speed-up on optimagic's estimate_msm",
    other.seconds / ours.seconds,
    detail=times(ours, other),
)

for n in (100, 2000):
    sample, bootstrap = (
        rng.exponential(size=n),
        convert(simexp.Estimator, "bootstrap(mean, 9999, bca)"),
    )
    ours, peer = side_by_side(
        call(lambda s=sample, b=bootstrap: b.estimate({"x": s}, rng)),
        call(lambda s=sample: stats.bootstrap((s,), np.mean, rng=rng)),
        repeats=9,
    )
    report(
        f"bootstrap of a mean, n={n}: time over SciPy's",
        ours.seconds / peer.seconds,
        at_most=1,
        detail=times(ours, peer),
    )
