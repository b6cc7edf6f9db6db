"""Inference by simulation, on models that count, are skewed, have thresholds or have covariates."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import yaml

import simexp
from calibration.cases import Case
from calibration.noises import case_of
from simexp.base.convert import convert

REPLICATES = 200
RICKER = Path(__file__).parents[1] / "examples" / "ricker" / "src"


class Simulator(NamedTuple):
    model: str
    truth: dict[str, float]
    starts: dict[str, Any]
    statistics: list[str]
    conditions: list[str]
    auxiliary: str
    held_out: str
    priors: dict[str, tuple[float, float]]
    """The ends of uniform ones."""


def _chain(n: int, variables: str, truth: dict[str, float]) -> str:
    return f"chain({n}, {{{variables}}}, {truth})"


def _above(start: float, low: float = 0) -> dict[str, float]:
    return {"start": start, "low": low}


_LINE = {"a": 1.0, "b": 0.5}
_CENSORED = {"a": 0.3, "b": 1.0, "s": 2.0}
SIMULATORS = {
    "counts": Simulator(
        "iid(100, poisson(15))",
        {"mean": 15},
        {"mean": _above(12)},
        ["mean", "x < 12"],
        ["x - mean"],
        "mean",
        "variance",
        {"mean": (5, 25)},
    ),
    "skewed": Simulator(
        "iid(200, gamma(2, rate=1))",
        {"shape": 2, "rate": 1},
        {"shape": _above(1.2), "rate": _above(3)},
        ["mean", "mean(log(x))"],
        ["x - shape / rate", "(x - shape / rate) * log(x) - 1 / rate"],
        "statistics([mean, sd])",
        "quantile(0.9)",
        {"shape": (1, 4), "rate": (0.5, 2)},
    ),
    "thresholded": Simulator(
        _chain(150, "x: normal, y: max(a + b * x + s * normal(0, 1), 0)", _CENSORED),
        _CENSORED,
        {"a": 0, "b": 0, "s": _above(1)},
        ["y", "y * x", "y == 0", "sd(y)"],
        [
            "(y > 0) - normal_cdf((a + b * x) / s)",
            "x * ((y > 0) - normal_cdf((a + b * x) / s))",
            "y - (a + b * x) * normal_cdf((a + b * x) / s) - s * normal_density((a + b * x) / s)",
        ],
        "ols",
        "quantile(y, 0.9)",
        {"a": (-1, 1), "b": (0, 2), "s": (1, 3)},
    ),
    "counts with a covariate": Simulator(
        _chain(100, "x: normal, y: poisson(exp(a + b * x))", _LINE),
        _LINE,
        {"a": 0, "b": 0},
        ["y", "y * x"],
        ["y - exp(a + b * x)", "x * (y - exp(a + b * x))"],
        "ols",
        "y == 0",
        {"a": (0, 2), "b": (-1, 1)},
    ),
}


def _fits(simulator: Simulator) -> dict[str, dict[str, Any]]:
    inner = {"model": simulator.model, "parameters": simulator.starts}
    matched = {"name": "simulated_moments", **inner, "moments": simulator.statistics}
    return {
        "": matched,
        "simulated_moments(covariance=bootstrap)": {
            **matched,
            "covariance": "bootstrap",
            "block_length": 1,
        },
        "indirect_inference": {
            "name": "indirect_inference",
            **inner,
            "auxiliary": simulator.auxiliary,
        },
        "synthetic_likelihood": {
            "name": "synthetic_likelihood",
            **inner,
            "statistics": simulator.statistics,
            "simulations": 100,
        },
        "simulated_density": {"name": "simulated_density", **inner},
        "moments": _by_conditions(simulator),
    }


def _by_conditions(simulator: Simulator) -> dict[str, Any]:
    """It is quick enough to refit. It starts near the truth, so that no refit is lost."""
    starts = {name: 1.1 * value for name, value in simulator.truth.items()}
    return {"name": "moments", "conditions": simulator.conditions, "parameters": starts}


def of_estimators() -> Iterator[Case]:
    for name, simulator in SIMULATORS.items():
        for label, fit in _fits(simulator).items():
            variant = label if "(" in label else ""
            yield case_of("estimator", fit, name, simulator.model, REPLICATES, variant=variant)
    for name in ("counts", "thresholded"):
        model, fit = SIMULATORS[name].model, _fits(SIMULATORS[name])[""]
        test = {"measure": "size", "terms": ("overidentification",)}
        yield case_of("estimator", fit, f"{name}: its test", model, REPLICATES, **test)

    series = {"name": "simulated_moments", "model": "arma(ar=[0])", "covariance": "bootstrap"}
    series["parameters"] = {"ar1": {"start": 0, "low": -1, "high": 1}, "sigma2": _above(1)}
    series["moments"] = ["variance", "autocorrelation(1)"]
    variant = "simulated_moments(covariance=bootstrap)"
    yield case_of("estimator", series, "a series", "arma(400, [0.3])", 400, variant=variant)
    quantile = {"name": "moments", "conditions": ["(x < q) - 0.75"], "parameters": {"q": 0}}
    truth = {"q": float(np.log(4))}
    yield case_of("estimator", quantile, "a quantile", "iid(200, exponential)", 400, truth=truth)
    for name, law, free in (
        ("bounded", "exponential(2)", {"rate": _above(1)}),
        ("heavy-tailed", "cauchy(50, 3)", {"loc": 0, "scale": _above(1)}),
        ("with an edge", "uniform(0, 3)", {"high": _above(1)}),
    ):
        model = f"iid(100, {law})"
        fit = {"name": "simulated_density", "model": model, "parameters": free}
        yield case_of("estimator", fit, name, model, REPLICATES)


def of_latent_variables() -> Iterator[Case]:
    """By name: the variable, the observation, its likelihood, and the truth."""
    models = {
        "counts": ("poisson(a)", "normal(u, 4)", "normal_density((y - u) / 4)", 15),
        "skewed": ("gamma(a, rate=1)", "normal(u, 2)", "normal_density((y - u) / 2)", 2),
        "thresholded": ("normal(a, 1)", "u > 0", "(u > 0) == y", 0.3),
        "a covariate": ("normal", "normal(a * x + u, 1)", "normal_density(y - a * x - u)", 2),
    }
    for name, (latent, observed, likelihood, a) in models.items():
        model = _chain(100, f"x: normal, u: {latent}, y: {observed}", {"a": a})
        model = f"{model[:-1]}, latent=[u])"
        fit = {"name": "simulated_likelihood", "likelihood": likelihood, "latent": {"u": latent}}
        fit["parameters"] = {"a": _above(0.8 * a) if a > 1 else 0}
        yield case_of("estimator", fit, f"latent: {name}", model, REPLICATES)


def _from_the_prior(simulator: Simulator) -> Any:
    def model(rng: np.random.Generator) -> simexp.Simulated:
        truth = {name: rng.uniform(*ends) for name, ends in simulator.priors.items()}
        block = convert(simexp.Model, simulator.model).at(truth).simulate_block(rng, 1)
        return simexp.Simulated({name: x[0] for name, x in block.data.items()}, truth)

    return model


def of_abc() -> Iterator[Case]:
    """Its intervals cover on average over the prior, so each replicate draws a truth from it."""
    for name, simulator in SIMULATORS.items():
        priors = {key: f"uniform{ends}" for key, ends in simulator.priors.items()}
        fit = {"name": "abc", "model": simulator.model, "priors": priors}
        fit |= {"statistics": simulator.statistics, "simulations": 6000, "keep": 200}
        for variant, options in (
            ("abc", {}),
            ("abc(adjust=true)", {"adjust": True}),
            ("abc(rounds=3)", {"rounds": 3}),
        ):
            model = _from_the_prior(simulator)
            yield case_of("estimator", fit | options, name, model, 300, variant=variant)


def of_checkers() -> Iterator[Case]:
    """The fitted model is the true one, so each test should keep its size."""
    for name, simulator in SIMULATORS.items():
        on = {"estimator": _by_conditions(simulator), "simulations": 39}
        column = "y" if "chain" in simulator.model else "x"
        for test in (
            {"name": "predictive", "statistics": [simulator.held_out]},
            {"name": "envelope", "curve": "density", "of": column, "simulations": 199},
            {"name": "overidentification", "held_out": [simulator.held_out]},
        ):
            yield case_of("checker", on | test, name, simulator.model, REPLICATES)
        recovery = {"name": "parameter_recovery", **on, "at_fit": True}
        coverages = tuple(f"{term}.coverage" for term in simulator.truth)
        yield case_of("checker", recovery, name, simulator.model, REPLICATES, terms=coverages)
        boot = {"name": "bootstrap", "estimator": on["estimator"], "model": simulator.model}
        boot |= {"resamples": 39}
        yield case_of(
            "estimator", boot, name, simulator.model, REPLICATES, variant="bootstrap(model)"
        )
    for error in ("laplace", "exponential", "t(5)"):
        model = f"regression(100, {{intercept: 1, x: 2}}, error={error})"
        test = "predictive(ols, [median(abs(residual))], simulations=99)"
        yield case_of("checker", test, f"{error} errors", model, 400)
        boot = {"name": "bootstrap", "estimator": "ols", "resamples": 199, "model": model}
        yield case_of("estimator", boot, f"{error} errors", model, 400, variant="bootstrap(model)")


def _ricker() -> Case:
    """The example package's own fit, without installing it."""
    sys.path.append(str(RICKER))
    from simexp_ricker import model

    cloudpickle.register_pickle_by_value(model)
    study = yaml.safe_load((RICKER / "simexp_ricker/conf/experiment/ricker_fit.yaml").read_text())
    ricker = model.Ricker(n=study["model"]["n"])
    fit = study["estimators"]["synthetic"] | {"model": ricker}
    return case_of("estimator", fit, "the Ricker example", ricker, REPLICATES)


def cases() -> Iterator[Case]:
    for battery in (of_estimators, of_latent_variables, of_abc, of_checkers):
        yield from battery()
    yield _ricker()
