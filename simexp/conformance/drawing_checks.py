"""Checks of the plugins that make random numbers: generators, samplers and models."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import as_columns, checked_block
from simexp.base.model import Model
from simexp.base.plain_functions import FunctionPlugin
from simexp.base.sampler import Generator, Sampler
from simexp.conformance.verdicts import ALARM, Check, Flaw, common_checks
from simexp.stats.simulation.simulating import simulate_one

_DRAWS = 20_000
_DATA_SETS = 400


def generator_checks(generator: Generator) -> Iterator[Check]:
    def act(plugin: Generator, seed: int, count: int = 20) -> Array:
        return plugin.rng(np.random.SeedSequence(seed)).random(count)

    def is_uniform() -> None:
        u = act(generator, 1, _DRAWS)
        if not (u.min() >= 0 and u.max() < 1) or scipy.stats.kstest(u, "uniform").pvalue < ALARM:
            raise Flaw("its doubles are not uniform on [0, 1). Check that it fills all its bits.")

    yield "it gives a NumPy generator", lambda: act(generator, 1)
    yield from common_checks(generator, act, True)
    yield "its doubles are uniform", is_uniform


def sampler_checks(sampler: Sampler) -> Iterator[Check]:
    def act(plugin: Sampler, seed: int, size: tuple[int, ...] = (48,)) -> Array:
        return np.asarray(plugin.sample(np.random.default_rng(seed), size))

    def has_shape() -> None:
        for size in ((48,), (2, 48)):
            wanted = (*size, sampler.dimension) if sampler.dimension else size
            shape = act(sampler, 1, size).shape
            if shape != wanted:
                raise Flaw(
                    f"asked for {size}, it gave {shape}, not {wanted}. Pass `size` on to `rng`; "
                    "for vectors, say their length in the property `dimension`."
                )

    def matches_cdf() -> None:
        x = np.sort(act(sampler, 1, (_DRAWS,)))
        distance = np.abs(np.searchsorted(x, x, "right") / _DRAWS - sampler.cdf_at(x)).max()
        if not scipy.special.kolmogorov(distance * math.sqrt(_DRAWS)) > ALARM:
            raise Flaw(
                f"the draws differ from `cdf_at` by {distance:.3f}. Check that both use each "
                "parameter alike, such as a rate against a scale."
            )

    def inverts() -> None:
        u = np.linspace(0.01, 0.99, 25)
        back = sampler.cdf_at(sampler.quantile_at(u)) - u
        if not (back > -1e-6).all() or not (sampler.discrete or (back < 1e-6).all()):
            raise Flaw("`cdf_at(quantile_at(u))` is not u. Mend one of the two.")

    def integrates() -> None:
        x = act(sampler, 1, (_DRAWS,))
        low, high = np.quantile(x, [0.3, 0.7], method="lower")
        if sampler.discrete:
            mass = np.exp(sampler.log_density_at(np.unique(x[(low < x) & (x <= high)]))).sum()
        else:
            grid = np.linspace(low, high, 20_001)
            mass = np.trapezoid(np.exp(sampler.log_density_at(grid)), grid)
        share = ((low < x) & (x <= high)).mean()
        if not abs(mass - share) < 0.02:
            raise Flaw(
                f"`log_density_at` puts {mass:.3f} where {share:.3f} of the draws lie. It must be "
                "the log of the normalised density."
            )

    def has_moments() -> None:
        x, (mean, variance) = act(sampler, 1, (_DRAWS,)), sampler.moments()
        if not (np.abs(x.mean(axis=0) - mean) <= 6 * np.sqrt(variance / _DRAWS)).all():
            raise Flaw(f"the draws average {x.mean(axis=0)}, but `moments` says {mean}. Mend one.")

    yield "its draws have the shape asked for", has_shape
    yield from common_checks(sampler, act, True)
    if sampler.independent and sampler.dimension is None:
        if sampler.knows("cdf_at"):
            yield "its draws match its distribution function", matches_cdf
        if sampler.knows("cdf_at") and sampler.knows("quantile_at"):
            yield "its quantile function inverts that", inverts
        if sampler.knows("log_density_at"):
            yield "its draws match its density", integrates
    if sampler.independent and not any(moment is None for moment in sampler.moments()):
        yield "its draws match its mean", has_moments


def model_checks(model: Model) -> Iterator[Check]:
    def block(plugin: Model, seed: int, size: int) -> Columns:
        return as_columns(
            checked_block(plugin.simulate_block(np.random.default_rng(seed), size), size).data
        )

    def act(plugin: Model, seed: int) -> Columns:
        return (
            block(plugin, seed, 3)
            if plugin.in_blocks
            else simulate_one(plugin, np.random.default_rng(seed))
        )

    def has_shape() -> None:
        act(model, 1)
        if model.in_blocks:
            block(model, 1, 1)
        for term, value in model.truth().items():
            if np.ndim(value) or not isinstance(value, int | float | np.number):
                raise Flaw(f"`truth` gives {value!r} for {term!r}. Give one number for each term.")

    def rows_differ() -> None:
        if all((x == x[0]).all() for x in block(model, 1, 8).values()):
            raise Flaw(
                "all replicates of a block are the same. Draw with a leading axis of `size`."
            )

    def forms_agree() -> None:
        rng = np.random.default_rng(2)
        singles = [simulate_one(model, rng) for _ in range(_DATA_SETS)]
        together = block(model, 1, _DATA_SETS)
        if together.keys() != singles[0].keys():
            raise Flaw("`simulate` and `simulate_block` give different columns. Give the same.")
        for name, x in together.items():
            if x.dtype.kind not in "fiub":
                continue
            for statistic in (np.nanmean, np.nanstd):
                samples = [statistic(row) for row in x], [statistic(d[name]) for d in singles]
                if scipy.stats.ks_2samp(*np.round(samples, 10)).pvalue < ALARM:
                    raise Flaw(
                        f"{name!r} is distributed differently by `simulate` and `simulate_block`. "
                        "Mend one, or delete `simulate`: the block form is enough."
                    )

    yield "it gives data sets", has_shape
    yield from common_checks(model, act, True)
    if model.in_blocks:
        yield "the replicates of a block differ", rows_differ
        if type(model).simulate is not Model.simulate and not isinstance(model, FunctionPlugin):
            yield "its block and single forms agree", forms_agree
