"""The battery of the estimators and tests of one column."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from calibration.cases import Case
from calibration.noises import (
    NOISES,
    NORMAL_THEORY,
    SERIAL,
    SKEWED,
    SMALL,
    WALK,
    Noise,
    case_of,
    cause_of,
)


def _column(noise: Noise) -> dict[str, Any]:
    blank = {"x": noise.missing} if noise.missing else {}
    return {"name": "chain", "n": noise.n, "variables": {"x": noise.sampler}, "blank": blank}


def of_one_column() -> Iterator[Case]:
    for name, noise in NOISES.items():
        model, mean = _column(noise), float(noise.law.mean())
        skewed, rough = cause_of(name, skewed=SKEWED), cause_of(name, skewed=SKEWED, tiny=SMALL)
        yield case_of("estimator", "mean", name, model, 2000, known=skewed)
        yield case_of("estimator", "median", name, model, 2000)
        yield case_of("estimator", "quantile(0.9)", name, model, 2000)
        atoms = "its error is for a continuous law"
        known = cause_of(name, skewed=SKEWED, discrete=atoms, tied=atoms)
        yield case_of("estimator", "trimmed_mean", name, model, 2000, known=known)
        known = cause_of(name, skewed=NORMAL_THEORY, discrete=NORMAL_THEORY)
        yield case_of("estimator", "variance", name, model, 2000, known=known)
        for interval in ("percentile", "bca"):
            method = f"bootstrap(mean, 999, {interval})"
            yield case_of("estimator", method, name, model, 400, known=rough)
        yield case_of("estimator", "bootstrap(median, 499)", name, model, 300, known=rough)
        start = mean + float(noise.law.std())
        moments = {"name": "moments", "conditions": "x - mean", "parameters": {"mean": start}}
        yield case_of("estimator", moments, name, model, 400, known=rough, truth={"mean": mean})
        for test in ("runs_test", "ljung_box(3)"):
            known = cause_of(name, tiny=SMALL)
            yield case_of("checker", test, name, model, 1000, known=known)
        if name not in ("discrete", "tied"):
            against = {"sampler": noise.sampler}
            yield case_of("checker", {"name": "ks_test", **against}, name, model, 1000)
            if noise.n > 50:
                yield case_of(
                    "checker", {"name": "chi2_test", "bins": 5, **against}, name, model, 1000
                )


def of_dependent_rows() -> Iterator[Case]:
    series = "arma(200, ar=[0.6])"
    for method in ("mean", "median", "trimmed_mean", "variance", "bootstrap(mean, 499)"):
        yield case_of("estimator", method, "an autoregression", series, 400, known=SERIAL)
    known = "a block bootstrap loses the dependence between its runs"
    blocks = "bootstrap(mean, 499, block_length=15)"
    yield case_of("estimator", blocks, "an autoregression", series, 300, known=known)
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
        yield case_of("estimator", "mean", name, model, 300, truth={"mean": 0}, is_easy=is_easy)
        yield case_of("estimator", "bootstrap(mean, 99)", name, model, 100, truth={"mean": 0})
    for name in ("Markov chains", "chains in a chain model"):
        for test in ("ks_test(sampler=normal)", "chi2_test(sampler=normal)"):
            yield case_of("checker", test, name, chains[name], 100)
    errors = f"regression(400, {{intercept: 1, x: 2}}, error={WALK})"
    yield case_of("estimator", "ols", "chains as errors", errors, 200, truth={"intercept": 1})


def cases() -> Iterator[Case]:
    yield from of_one_column()
    yield from of_dependent_rows()
