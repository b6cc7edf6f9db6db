"""Estimators against statsmodels, Nelder-Mead, optimagic and SciPy's bootstrap."""

import warnings

import numpy as np
import optimagic
import pandas as pd
import statsmodels.api as sm
from harness import call, report, side_by_side, times
from scipy import optimize, stats
from statsmodels.sandbox.regression.gmm import GMM

import simexp
from simexp.base.convert import convert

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


def fit_by_optimagic(covariance, start, optimiser):
    bounds = optimagic.Bounds(lower=np.array([-1, 1e-6]), upper=np.array([1, np.inf]))
    return estimagic.estimate_msm(
        lambda p: moments(series(*p, fixed)), observed, covariance, start, optimiser, bounds=bounds
    )


def by_optimagic():
    covariance = pd.DataFrame({"v": x[1:] ** 2, "c": x[1:] * x[:-1]}).cov().to_numpy() / N
    return fit_by_optimagic(covariance, np.array([0.0, 1.0]), "scipy_lbfgsb")


def same_outputs_by_optimagic():
    """As ours: errors from a covariance simulated at the fit, intervals and sensitivities."""
    theta = by_optimagic().params
    again = [moments(series(*theta, rng.standard_normal(N + 1))) for _ in range(300)]
    fit = fit_by_optimagic(np.cov(again, rowvar=False) * (1 + 1 / S), theta, False)
    return fit.se(), fit.ci(), fit.p_values(), fit.sensitivity(kind="bias")


ours, peer, same, less = side_by_side(
    call(lambda: estimator.estimate({"x": x}, rng)),
    call(on_fresh_draws),
    call(same_outputs_by_optimagic),
    call(lambda: by_optimagic().se()),
    repeats=9,
)
report(
    "simulated moments: speed-up on Nelder-Mead",
    peer.seconds / ours.seconds,
    at_least=10,
    detail=times(ours, peer),
)
report(
    "  on optimagic's estimate_msm, for the same outputs",
    same.seconds / ours.seconds,
    at_least=1.5,
    detail=times(ours, same),
)
report(
    "  on it with the data's covariance, and errors alone",
    less.seconds / ours.seconds,
    detail=times(ours, less),
)

short = x[:100] / x.std()
lagged = np.array([(short[k:] * short[:-k]).mean() for k in (1, 2)])
abc = convert(
    simexp.Estimator,
    {
        "name": "abc",
        "model": "arma(ma=[0, 0])",
        "priors": {"ma1": "uniform(-2, 2)", "ma2": "uniform(-1, 1)"},
        "where": "ma1 + ma2 > -1 and ma1 - ma2 < 1",
        "statistics": ["x * lag(x, 1)", "x * lag(x, 2)"],
    },
)


def abc_by_hand():
    """The nearest 1,000 of 100,000, in chunks that fit the cache."""
    theta = rng.uniform([-2, -1], [2, 1], (210_000, 2))
    theta = theta[(theta.sum(axis=1) > -1) & (theta[:, 0] - theta[:, 1] < 1)][:100_000]
    found = []
    for part in np.array_split(theta, 200):
        w = rng.standard_normal((len(part), 102))
        y = w[:, 2:] + part[:, :1] * w[:, 1:-1] + part[:, 1:] * w[:, :-2]
        found.append([np.einsum("ij,ij->i", y[:, k:], y[:, :-k]) / (100 - k) for k in (1, 2)])
    simulated = np.hstack(found).T
    distances = np.square((simulated - lagged) / stats.median_abs_deviation(simulated)).sum(axis=1)
    kept = theta[np.argpartition(distances, 1000)[:1000]]
    return kept.mean(axis=0), kept.std(axis=0), np.quantile(kept, [0.025, 0.975], axis=0)


ours, peer = side_by_side(
    call(lambda: abc.estimate({"x": short}, rng)), call(abc_by_hand), repeats=9
)
report(
    "abc on an MA(2): time over NumPy by hand",
    ours.seconds / peer.seconds,
    at_most=1.5,
    detail=times(ours, peer),
)

normals = rng.normal(1, 2, 500)
conditions = ["x - mean", "(x - mean)**2 - sd**2", "abs(x - mean) - sd * sqrt(2 / pi)"]
gmm = convert(
    simexp.Estimator,
    {"name": "moments", "conditions": conditions, "parameters": {"mean": 0, "sd": 1}},
)


class Conditions(GMM):
    def momcond(self, p):
        e = normals - p[0]
        return np.column_stack([e, e * e - p[1] ** 2, abs(e) - p[1] * np.sqrt(2 / np.pi)])


def by_statsmodels():
    model = Conditions(normals, np.ones((500, 1)), None, k_moms=3, k_params=2)
    fit = model.fit(np.array([0.0, 1.0]), maxiter=2, optim_args={"disp": 0})
    return fit.bse, fit.jtest()


ours, peer = side_by_side(
    call(lambda: gmm.estimate({"x": normals}, rng)), call(by_statsmodels), repeats=25
)
report(
    "moments: time over statsmodels' two-step GMM",
    ours.seconds / peer.seconds,
    detail=times(ours, peer),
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
