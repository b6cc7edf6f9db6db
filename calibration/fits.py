"""The battery of the fits, and of the checkers of a fitted model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from calibration.cases import Case
from calibration.noises import GAUSSIAN_SHOCKS, NOISES, SKEWED, SMALL, Noise, case_of, cause_of


def _line(noise: Noise, response: str) -> dict[str, Any]:
    variables = {"x": "normal", "e": noise.sampler, "y": response}
    blank = {"y": noise.missing} if noise.missing else {}
    return {"name": "chain", "n": noise.n, "variables": variables, "latent": ["e"], "blank": blank}


def of_regressions() -> Iterator[Case]:
    for name, noise in NOISES.items():
        sd = float(noise.law.std())
        model, truth = (
            _line(noise, f"{sd} * x + e"),
            {"x": sd, "intercept": float(noise.law.mean())},
        )
        for method in ("ols", "ols(errors=robust)"):
            known = cause_of(name, skewed=SKEWED)
            yield case_of("estimator", method, name, model, 2000, truth=truth, known=known)
        loss = {"name": "cross_validation", "estimator": "ols", "folds": 5}
        rows = 0.8 * noise.n * (1 - noise.missing)
        if noise.n > 50:
            expected = {"loss": sd**2 * (1 + 1 / rows + (1 + 1 / rows) / (rows - 3))}
            known = "the losses of overlapping folds are not independent, and are skewed"
            yield case_of("estimator", loss, name, model, 300, truth=expected, known=known)
    spread = "chain(60, {x: lognormal, y: x + x * normal(0, 1)})"
    known = "with high leverage and unequal variances, even HC3 is too small"
    for method, cause in (
        ("ols", "it takes the variances as equal"),
        ("ols(errors=robust)", known),
    ):
        yield case_of(
            "estimator", method, "unequal variances", spread, 2000, truth={"x": 1}, known=cause
        )
    lone = "chain(20, {x: i == 0, y: x + normal(0, 1)})"
    for method in ("ols", "ols(errors=hc1)"):
        known = "a row of leverage 1 has no residual" if "hc1" in method else ""
        yield case_of(
            "estimator", method, "a lone treated row", lone, 1000, truth={"x": 1}, known=known
        )

    covariates = {
        "normal": (200, "normal", 1),
        "skewed": (200, "lognormal", 0.5),
        "discrete": (200, "bernoulli(0.3)", 1),
        "tiny": (15, "normal", 1),
        "of a small scale": (200, "normal(0, 1e-9)", 1e9),
    }
    for name, (n, law, slope) in covariates.items():
        model = {"name": "probit", "n": n, "coefficients": {"intercept": -0.3, "x": slope}}
        model["covariates"] = {"x": law}
        yield case_of("estimator", "probit", name, model, 1000)
        known = "the log of a simulated likelihood is biased at a fixed number of draws"
        yield case_of("estimator", "simulated_likelihood(draws=200)", name, model, 100, known=known)
    blanked = _line(NOISES["partly missing"], "x + e > 0")
    yield case_of("estimator", "probit", "partly missing", blanked, 1000, truth={"x": 1})
    for errors in ("random_effect", "ar1"):
        panel = f"panel_probit(150, {{x: 1}}, errors={errors})"
        method = f"panel_probit(draws=16, errors={errors})"
        yield case_of("estimator", method, "dependent", panel, 100, is_easy=True)


def _series(noise: Noise, ar: float, ma: float) -> Any:
    def series(rng: np.random.Generator) -> Any:
        from scipy.signal import lfilter

        shocks = noise.law.rvs(2 * noise.n + 50, random_state=rng) - noise.law.mean()
        x = lfilter([1, ma], [1, -ar], shocks)[50:]
        return np.where(rng.random(x.size) < noise.missing, np.nan, x)

    return series


def of_time_series() -> Iterator[Case]:
    for name, noise in NOISES.items():
        if name == "far from 0":
            noise = noise._replace(law=stats.norm(0, 1e8))
            name = "of a large scale"
        small = cause_of(name, tiny=SMALL)
        model = _series(noise, 0.5, 0)
        yield case_of(
            "estimator", "autoregression", name, model, 1000, truth={"ar1": 0.5}, known=small
        )
        if not noise.missing:  # these refuse a series with gaps
            truth = {"ma1": 0.3, "sigma2": float(noise.law.var())}
            known = small or cause_of(name, skewed=GAUSSIAN_SHOCKS, discrete=GAUSSIAN_SHOCKS)
            for method in ("ma1_closed_form", "ma1_likelihood"):
                model = _series(noise, 0, 0.3)
                yield case_of("estimator", method, name, model, 500, truth=truth, known=known)
    known = "near a unit root the estimate is biased and not normal"
    yield case_of(
        "estimator",
        "autoregression",
        "nearly a random walk",
        "arma(100, [0.98])",
        1000,
        known=known,
    )
    yield case_of(
        "estimator", "ma1_likelihood", "not invertible", "arma(300, ma=[2])", 500, is_easy=True
    )
    yield case_of("estimator", "ma1_likelihood", "not centred", "arma(300, ma=[0.3], mean=1)", 500)


def by_simulation() -> Iterator[Case]:
    for name, unit in (("normal", 1.0), ("of a small scale", 1e-6)):
        free = {
            "ma1": {"start": 0, "low": -1, "high": 1},
            "sigma2": {"start": 2 * unit**2, "low": 0},
        }
        inner = {"model": "arma(ma=[0])", "parameters": free}
        model = f"arma(400, ma=[0.3], sigma2={unit**2})"
        moments = ["variance", "autocovariance(1)", "autocovariance(2)"]
        matched = {"name": "simulated_moments", **inner, "moments": moments}
        yield case_of("estimator", matched, name, model, 200)
        yield case_of(
            "estimator",
            matched,
            f"{name}: its test",
            model,
            200,
            measure="size",
            terms=("overidentification",),
        )
        indirect = {"name": "indirect_inference", **inner, "auxiliary": "autoregression(2)"}
        yield case_of("estimator", indirect, name, model, 200)
        free = {"mean": 0, "sd": {"start": 2 * unit, "low": 0}}
        inner, model = {"model": "iid", "parameters": free}, f"iid(100, normal({unit}, {unit}))"
        synthetic = {"name": "synthetic_likelihood", **inner, "statistics": ["mean", "sd"]}
        yield case_of("estimator", synthetic, name, model, 200)
        yield case_of("estimator", {"name": "simulated_density", **inner}, name, model, 200)


def of_fitted_models() -> Iterator[Case]:
    """The fitted model is the true one, so each test should keep its size."""
    lines = {
        "normal": "regression(60, {intercept: 1, x: 2})",
        "tiny": "regression(8, {intercept: 1, x: 2})",
        "of a small scale": "regression(60, {intercept: 1e-9, x: 1e-9}, sigma=1e-9)",
        "far from 0": "regression(60, {intercept: 1e7, x: 2})",
    }
    for name, model in lines.items():
        test = "predictive(ols, [skewness(residual)], simulations=99)"
        yield case_of("checker", test, name, model, 300)
        yield case_of("checker", "envelope(ols, qq, simulations=199)", name, model, 200)
        test = "parameter_recovery(ols, simulations=100)"
        unbiased = ("intercept.bias", "x.bias", "intercept.coverage", "x.coverage")  # sigma is not
        yield case_of("checker", test, name, model, 200, terms=unbiased)
    counts = "predictive(mean, [variance], simulations=99)"
    yield case_of("checker", counts, "discrete", "iid(50, poisson(2))", 300)
    series = "arma(200, ma=[0.3])"
    test = "overidentification(ma1_closed_form, [autocovariance(2)])"
    yield case_of("checker", test, "dependent", series, 300, is_easy=True)
    search = (
        "break_model({n: [3, 30]}, estimator=mean, simulations=50, confirmations=400, "
        "evaluations=20)"
    )
    yield case_of("checker", search, "normal", "iid(10)", 150, variant="")
    study = {
        "model": "iid(20)",
        "checkers": {
            "it": {
                "name": "sensitivity",
                "estimator": "mean",
                "coverage": 0.9,
                "factor": "model.sampler.sd",
            }
        },
        "grid": {"model.sampler.sd": [math.pi]},
        "replicates": 1000,
    }
    yield Case("checker", "sensitivity", "normal", study, is_easy=True)


def cases() -> Iterator[Case]:
    for battery in (of_regressions, of_time_series, by_simulation, of_fitted_models):
        yield from battery()
