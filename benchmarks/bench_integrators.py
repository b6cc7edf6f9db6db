"""Integrators against hand-written NumPy and against SciPy's normal distribution function."""

import time

import numpy as np
from harness import call, report, side_by_side, times
from scipy import stats

import simexp
from simexp.base.convert import convert

DRAWS, CHUNK = 2**26, 2**14
rng = np.random.default_rng(1)


def by_hand():
    total = squares = 0.0
    for _ in range(DRAWS // CHUNK):
        h = (np.exp(rng.random(CHUNK)) - 1) / (np.e - 1)
        total, squares = total + h.sum(), squares + h @ h
    return total / DRAWS, np.sqrt((squares / DRAWS - (total / DRAWS) ** 2) / DRAWS)


ours, peer = side_by_side(
    call(
        lambda: simexp.integrate("(exp(x) - 1) / (e - 1)", variables={"x": "uniform"}, draws=DRAWS)
    ),
    call(by_hand),
    repeats=5,
)
report(
    "crude: time over NumPy's", ours.seconds / peer.seconds, at_most=1.2, detail=times(ours, peer)
)

summary = simexp.run("variance_reduction", integrators=["crude", "sobol"]).summary
report(
    "sobol: crude's variance over its own",
    summary.query("measure == 'variance_ratio'").value.iloc[-1],
    at_least=10_000,
)


def error_and_time(function, exact, repeats=30):
    function()
    began = time.perf_counter()
    values = np.array([function() for _ in range(repeats)])
    return np.sqrt(np.mean((values - exact) ** 2)), (time.perf_counter() - began) / repeats


# SciPy runs at its default tolerance. GHK's draws double until its error is no larger, and its time
# at SciPy's error is interpolated.
ghk = convert(simexp.Integrator, "ghk(sobol)")
CASES = [
    ("exchangeable", 0.5, 10, 1 / 11),
    ("exchangeable", 0.5, 20, 1 / 21),
    ("ar1", 0.7, 10, 0.0559989489226),
    ("ar1", 0.7, 20, 0.00554792896006),
]
for structure, rho, size, exact in CASES:
    integral = simexp.Integral(
        covariance={"structure": structure, "size": size, "rho": rho}, lower=0, draws=2048
    )
    law = stats.multivariate_normal(cov=integral.matrix, seed=rng)
    target, peer_seconds = error_and_time(
        lambda law=law, size=size: law.cdf(np.zeros(size)), exact, 12
    )
    errors, seconds = [], []
    while len(errors) < 2 or errors[-1] > target:
        integral = integral.replace(draws=2 * integral.draws)
        error, spent = error_and_time(
            lambda i=integral: ghk.integrate(i, rng)["integral"].estimate, exact, 12
        )
        errors.append(error)
        seconds.append(spent)
    needed = np.exp(np.interp(np.log(target), np.log(errors[:-3:-1]), np.log(seconds[:-3:-1])))
    detail = f"{needed:.3g} s against {peer_seconds:.3g} s at the error {target:.1e}"
    report(
        f"ghk, {structure}, {size} dimensions: speed-up on SciPy",
        peer_seconds / needed,
        at_least=1,
        detail=detail,
    )
