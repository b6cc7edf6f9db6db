"""Assertions for the test suites of plugin authors."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from simexp.api import run
from simexp.conformance.examine import examine
from simexp.errors import SimexpWarning

__all__ = ["assert_conforms", "assert_recovers"]


def assert_conforms(plugin: object, kind: str | None = None, **study: object) -> None:
    """Assert that a plugin passes the checks of `simexp check-plugin`.

    `plugin` is a name, a call such as "t(df=5)", a class, an instance or a function. Other
    keywords are keys of the study to check a method in, such as `model`, `data` or `integral`.
    """
    failed = []
    for _, verdicts in examine(plugin, kind, study):
        failed += [str(verdict) for verdict in verdicts if verdict.problem]
    if failed:
        raise AssertionError("\n".join(failed))


def assert_recovers(
    estimator: object,
    model: Any,
    *,
    truth: Mapping[str, float] | None = None,
    terms: list[str] | None = None,
    simulations: int = 500,
    level: float = 0.95,
    bias: float = 0.0,
    seed: int = 1,
) -> None:
    """Assert that an estimator is unbiased, and that its intervals cover, on data from a model.

    `bias` is how much is acceptable. A sound estimator fails for one seed in a thousand.
    """
    checker = {
        "name": "parameter_recovery",
        "estimator": estimator,
        "true_values": dict(truth or {}),
        "simulations": simulations,
        "level": level,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimexpWarning)
        rows = run(
            model=model, checkers={"recovery": checker}, replicates=1, seed=seed, workers=1
        ).results
    names = rows["term"].str.rpartition(".")
    if unknown := set(terms or ()) - set(names[0]):
        raise AssertionError(f"there is no result with a truth for {', '.join(sorted(unknown))}")
    rows = rows[names[0].isin(terms)] if terms else rows
    tolerated = (
        rows["term"].str.endswith(".bias")
        & (rows["estimate"].abs() <= bias + 3.3 * rows["std_error"])
        & (bias > 0)
    )
    failing = rows[(rows["p_value"] < 0.001 / len(rows)) & ~tolerated]
    problems = [
        f"{r.term} is {r.estimate:.4g} (mcse {r.std_error:.2g}, p = {r.p_value:.1g})"
        for r in failing.itertuples()
    ]
    problems += rows["warning"].dropna().unique().tolist()
    if problems:
        raise AssertionError(
            "the estimator does not recover the parameters: " + "; ".join(problems)
        )
