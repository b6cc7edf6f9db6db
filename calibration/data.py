"""The estimators' and checkers' battery: each on data that is awkward in one way."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from calibration.cases import Case

WALK = "metropolis(-x**2 / 2, start=0, burn_in=100)"
SKEWED = "the t interval and its kin are too short on the long side of skewed data"
SMALL = "its theory is for large samples"
SERIAL = "it takes the rows as independent, and a study of a time series is there to show that"
NORMAL_THEORY = "its interval is for normal data"
GAUSSIAN_SHOCKS = "the error of sigma2 is for Gaussian shocks"


class Noise(NamedTuple):
    """The law of a column, or of a model's errors."""

    sampler: str
    law: Any
    n: int = 100
    missing: float = 0.0


_ROUNDED = np.arange(-8, 9)
_ROUNDED_MASS = np.diff(stats.norm.cdf(np.arange(-8.5, 9)))
NOISES = {
    "normal": Noise("normal", stats.norm()),
    "skewed": Noise("lognormal", stats.lognorm(1)),
    "discrete": Noise("poisson(2)", stats.poisson(2)),
    "tied": Noise(
        f"categorical({_ROUNDED_MASS.tolist()}, {_ROUNDED.tolist()})",
        stats.rv_discrete(values=(_ROUNDED, _ROUNDED_MASS))(),
    ),
    "tiny": Noise("normal", stats.norm(), n=8),
    "tiny and skewed": Noise("lognormal", stats.lognorm(1), n=10),
    "partly missing": Noise("normal", stats.norm(), missing=0.3),
    "far from 0": Noise("normal(1e8, 0.01)", stats.norm(1e8, 0.01)),
    "of a small scale": Noise("normal(0, 1e-12)", stats.norm(0, 1e-12)),
}
EASY = ("normal", "partly missing", "far from 0", "of a small scale")


def _case(kind: str, method: Any, name: str, model: Any, replicates: int, **more: Any) -> Case:
    plugin = method["name"] if isinstance(method, dict) else method.partition("(")[0]
    study = {"model": model, f"{kind}s": {"it": method}, "replicates": replicates}
    if truth := more.pop("truth", None):
        study["truth"] = truth
    defaults = {
        "variant": "" if isinstance(method, dict) else method,
        "is_easy": name in EASY,
        "measure": "size" if kind == "checker" else "coverage",
    }
    return Case(kind, plugin, name, study, **{**defaults, **more})


def _column(noise: Noise) -> dict[str, Any]:
    blank = {"x": noise.missing} if noise.missing else {}
    return {"name": "chain", "n": noise.n, "variables": {"x": noise.sampler}, "blank": blank}


def _causes(name: str, **known: str) -> str:
    """The textbook's reason for missing on this kind of data, if there is one."""
    return next((cause for word, cause in known.items() if word in name), "")


def of_one_column() -> Iterator[Case]:
    for name, noise in NOISES.items():
        model, mean = _column(noise), float(noise.law.mean())
        skewed, rough = _causes(name, skewed=SKEWED), _causes(name, skewed=SKEWED, tiny=SMALL)
        yield _case("estimator", "mean", name, model, 2000, known=skewed)
        yield _case("estimator", "median", name, model, 2000)
        yield _case("estimator", "quantile(0.9)", name, model, 2000)
        atoms = "its error is for a continuous law"
        known = _causes(name, skewed=SKEWED, discrete=atoms, tied=atoms)
        yield _case("estimator", "trimmed_mean", name, model, 2000, known=known)
        known = _causes(name, skewed=NORMAL_THEORY, discrete=NORMAL_THEORY)
        yield _case("estimator", "variance", name, model, 2000, known=known)
        for interval in ("percentile", "bca"):
            method = f"bootstrap(mean, 999, {interval})"
            yield _case("estimator", method, name, model, 400, known=rough)
        yield _case("estimator", "bootstrap(median, 499)", name, model, 300, known=rough)
        start = mean + float(noise.law.std())
        moments = {"name": "moments", "conditions": "x - mean", "parameters": {"mean": start}}
        yield _case("estimator", moments, name, model, 400, known=rough, truth={"mean": mean})
        for test in ("runs_test", "ljung_box(3)"):
            known = _causes(name, tiny=SMALL)
            yield _case("checker", test, name, model, 1000, known=known)
        if name not in ("discrete", "tied"):
            against = {"sampler": noise.sampler}
            yield _case("checker", {"name": "ks_test", **against}, name, model, 1000)
            if noise.n > 50:
                yield _case(
                    "checker", {"name": "chi2_test", "bins": 5, **against}, name, model, 1000
                )


def of_dependent_rows() -> Iterator[Case]:
    series = "arma(200, ar=[0.6])"
    for method in ("mean", "median", "trimmed_mean", "variance", "bootstrap(mean, 499)"):
        yield _case("estimator", method, "an autoregression", series, 400, known=SERIAL)
    known = "a block bootstrap loses the dependence between its runs"
    blocks = "bootstrap(mean, 499, block_length=15)"
    yield _case("estimator", blocks, "an autoregression", series, 300, known=known)
    chains: dict[str, Any] = {
        "Markov chains": f"iid(2000, {WALK})",
        "chains in transform": f"iid(2000, transform({WALK}, x**3))",
        "chains in location_scale": f"iid(2001, location_scale({WALK}, 0, 5))",
        "chains in mixture": f"iid(2000, mixture([{WALK}, normal], [0.9, 0.1]))",
        "chains in a chain model": {"name": "chain", "n": 2000, "variables": {"x": WALK}},
        "chains with rows lost": {
            **{"name": "chain", "n": 2000, "variables": {"x": WALK}},
            **{"blank": {"x": 0.2}, "select": 0.8},
        },
        "short chains": f"iid(60, transform({WALK}, x))",
    }
    for name, model in chains.items():
        is_easy = name in ("Markov chains", "chains in location_scale", "chains in a chain model")
        yield _case("estimator", "mean", name, model, 300, truth={"mean": 0}, is_easy=is_easy)
        yield _case("estimator", "bootstrap(mean, 99)", name, model, 100, truth={"mean": 0})
    for name in ("Markov chains", "chains in a chain model"):
        for test in ("ks_test(sampler=normal)", "chi2_test(sampler=normal)"):
            yield _case("checker", test, name, chains[name], 100)
    errors = f"regression(400, {{intercept: 1, x: 2}}, error={WALK})"
    yield _case("estimator", "ols", "chains as errors", errors, 200, truth={"intercept": 1})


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
            known = _causes(name, skewed=SKEWED)
            yield _case("estimator", method, name, model, 2000, truth=truth, known=known)
        loss = {"name": "cross_validation", "estimator": "ols", "folds": 5}
        rows = 0.8 * noise.n * (1 - noise.missing)
        if noise.n > 50:
            expected = {"loss": sd**2 * (1 + 1 / rows + (1 + 1 / rows) / (rows - 3))}
            known = "the losses of overlapping folds are not independent, and are skewed"
            yield _case("estimator", loss, name, model, 300, truth=expected, known=known)
    spread = "chain(60, {x: lognormal, y: x + x * normal(0, 1)})"
    known = "with high leverage and unequal variances, even HC3 is too small"
    for method, cause in (
        ("ols", "it takes the variances as equal"),
        ("ols(errors=robust)", known),
    ):
        yield _case(
            "estimator", method, "unequal variances", spread, 2000, truth={"x": 1}, known=cause
        )
    lone = "chain(20, {x: i == 0, y: x + normal(0, 1)})"
    for method in ("ols", "ols(errors=hc1)"):
        known = "a row of leverage 1 has no residual" if "hc1" in method else ""
        yield _case(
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
        yield _case("estimator", "probit", name, model, 1000)
        known = "the log of a simulated likelihood is biased at a fixed number of draws"
        yield _case("estimator", "simulated_likelihood(draws=200)", name, model, 100, known=known)
    blanked = _line(NOISES["partly missing"], "x + e > 0")
    yield _case("estimator", "probit", "partly missing", blanked, 1000, truth={"x": 1})
    for errors in ("random_effect", "ar1"):
        panel = f"panel_probit(150, {{x: 1}}, errors={errors})"
        method = f"panel_probit(draws=16, errors={errors})"
        yield _case("estimator", method, "dependent", panel, 100, is_easy=True)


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
        small = _causes(name, tiny=SMALL)
        model = _series(noise, 0.5, 0)
        yield _case(
            "estimator", "autoregression", name, model, 1000, truth={"ar1": 0.5}, known=small
        )
        if not noise.missing:  # these refuse a series with gaps
            truth = {"ma1": 0.3, "sigma2": float(noise.law.var())}
            known = small or _causes(name, skewed=GAUSSIAN_SHOCKS, discrete=GAUSSIAN_SHOCKS)
            for method in ("ma1_closed_form", "ma1_likelihood"):
                model = _series(noise, 0, 0.3)
                yield _case("estimator", method, name, model, 500, truth=truth, known=known)
    known = "near a unit root the estimate is biased and not normal"
    yield _case(
        "estimator",
        "autoregression",
        "nearly a random walk",
        "arma(100, [0.98])",
        1000,
        known=known,
    )
    yield _case(
        "estimator", "ma1_likelihood", "not invertible", "arma(300, ma=[2])", 500, is_easy=True
    )
    yield _case("estimator", "ma1_likelihood", "not centred", "arma(300, ma=[0.3], mean=1)", 500)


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
        yield _case("estimator", matched, name, model, 150)
        yield _case(
            "estimator",
            matched,
            f"{name}: its test",
            model,
            150,
            measure="size",
            terms=("overidentification",),
        )
        indirect = {"name": "indirect_inference", **inner, "auxiliary": "autoregression(2)"}
        yield _case("estimator", indirect, name, model, 100)
        free = {"mean": 0, "sd": {"start": 2 * unit, "low": 0}}
        inner, model = {"model": "iid", "parameters": free}, f"iid(100, normal({unit}, {unit}))"
        synthetic = {"name": "synthetic_likelihood", **inner, "statistics": ["mean", "sd"]}
        yield _case("estimator", synthetic, name, model, 80)
        known = "a kernel widens the density, and the simulation's noise is not in the interval"
        yield _case(
            "estimator", {"name": "simulated_density", **inner}, name, model, 60, known=known
        )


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
        yield _case("checker", test, name, model, 300)
        yield _case("checker", "envelope(ols, qq, simulations=199)", name, model, 200)
        test = "parameter_recovery(ols, simulations=100)"
        unbiased = ("intercept.bias", "x.bias", "intercept.coverage", "x.coverage")  # sigma is not
        yield _case("checker", test, name, model, 200, terms=unbiased)
    counts = "predictive(mean, [variance], simulations=99)"
    yield _case("checker", counts, "discrete", "iid(50, poisson(2))", 300)
    series = "arma(200, ma=[0.3])"
    test = "overidentification(ma1_closed_form, [autocovariance(2)])"
    yield _case("checker", test, "dependent", series, 300, is_easy=True)
    search = (
        "break_model({n: [3, 30]}, estimator=mean, simulations=50, confirmations=400, "
        "evaluations=20)"
    )
    yield _case("checker", search, "normal", "iid(10)", 150, variant="")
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
    for battery in (
        *(of_one_column, of_dependent_rows, of_regressions),
        *(of_time_series, by_simulation, of_fitted_models),
    ):
        yield from battery()
