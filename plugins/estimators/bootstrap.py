from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from simexp import (
    Array,
    Columns,
    ConfigError,
    Estimate,
    Formula,
    Model,
    Terms,
    Traits,
    Wrapper,
    joined,
    param,
)
from simexp.stats.intervals import normal_p_value
from simexp.toolkit import (
    INNER_MODEL,
    INTERCEPT,
    STUDY_LEVEL,
    Block,
    Fitter,
    cluster_codes,
    fitted_model,
    leave_out,
    level_of,
    off_centre,
    point_estimates,
    resample_clusters,
    resample_rows,
    rows_in,
    simulate,
    warnings_of,
)

_JACKKNIFE_SETS = 1000
_OFF_CENTRE = (
    "the resamples centre far from the estimate, so the interval cannot be trusted; if the rows "
    "are a series, give a longer `block_length`, or a `model`"
)


@dataclass(frozen=True)
class Bootstrap(Wrapper):
    """Bootstrap standard errors and intervals around any estimator.

    It resamples rows; or clusters, given `cluster`; or runs of rows, given `block_length`; or
    simulates from the fit, given `model`. If the estimator has a `hypothesis`, it is tested by the
    bootstrap standard error.
    """

    example = "bootstrap(median, interval=bca)"

    resamples: int = param("Number of resamples.", default=1999, at_least=20, at_most=1e8)
    interval: Literal["normal", "basic", "percentile", "bca"] = param(
        "The interval. normal is corrected for bias; bca takes its acceleration from the "
        "jackknife.",
        default="percentile",
    )
    level: float = param(
        "Level of the interval; by default the estimator's, or else the study's.",
        default=STUDY_LEVEL,
        above=0,
        below=1,
    )
    cluster: str | None = param("The column of clusters.", default=None)
    block_length: int | None = param("Rows in a run, for a time series.", default=None, at_least=1)
    model: Model | None = param(
        "The model, for a parametric bootstrap.", default=None, **INNER_MODEL
    )
    parameters: dict[str, Formula] = param(
        "Its parameters that are not terms: name -> formula of the terms.", default={}
    )

    def validate(self) -> None:
        if sum(option is not None for option in (self.cluster, self.block_length, self.model)) > 1:
            raise ConfigError("takes at most one of `cluster`, `block_length` and `model`")
        if self.model and self.interval == "bca":
            raise ConfigError(
                "bca needs the jackknife, which does not fit a parametric bootstrap", "interval"
            )

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        fitter, traits = Fitter(self.estimator, data), Traits.of(self)
        fit = fitter.one(data, rng)
        estimates, unused = point_estimates(fit), None
        if self.model:
            model, unused = fitted_model(
                self.model, data, estimates, self.parameters, self.estimator
            )
            blocks = simulate(model, rng, self.resamples, data)
        elif self.cluster:
            blocks = resample_clusters(data, self.cluster, self.resamples, rng, traits.groups)
        elif self.block_length and 2 * self.block_length > rows_in(data):
            raise ValueError(f"runs of {self.block_length} are too long for {rows_in(data)} rows")
        else:
            blocks = resample_rows(data, self.resamples, rng, self.block_length or 1)

        def refits(blocks: Iterator[Block]) -> Array:
            return np.concatenate(
                [fitter.estimates(block, list(estimates), rng) for block in blocks]
            ).T

        again = refits(blocks)
        _drop_moved_intercepts(list(estimates), again)
        if self.model:
            unused = joined(unused, off_centre(estimates, again.T))
        left_out = refits(self._jackknife(data)) if self.interval == "bca" else again
        terms, level = {}, level_of(traits.level or STUDY_LEVEL)
        for (term, value), values, jackknife in zip(
            estimates.items(), again, left_out, strict=True
        ):
            good = values[np.isfinite(values)]
            lost = fitter.failure_text(values.size - good.size, values.size, "resamples")
            if good.size < values.size / 2:
                terms[term] = Estimate(value, error=lost)
                continue
            low, high, doubt = self._interval(value, good, jackknife[np.isfinite(jackknife)], level)
            error = good.std(ddof=1)
            is_off = abs(good.mean() - value) > 1.5 * error + 1e-9 * abs(value)
            warning = joined(
                *warnings_of(fit),
                unused,
                lost if good.size < values.size else None,
                doubt,
                _split_groups(traits),
                _OFF_CENTRE if is_off and not self.model else None,
            )
            p_value = _p_value(value, error, traits.null_value(term), traits.alternative)
            terms[term] = Estimate(value, error, low, high, p_value, warning=warning)
        return terms

    @property
    def traits(self) -> Traits:
        """Whether it allows for dependence follows from how it resamples, not from the fit."""
        serial = (self.block_length or 1) > 1
        by_rows = self.cluster is None and self.model is None and not serial
        return super().traits.replace(serial=serial, assumes_independence=by_rows)

    def _jackknife(self, data: Columns) -> Iterator[Block]:
        """Leave out each row, cluster or run; in groups where there are very many."""
        index = np.arange(rows_in(data))
        if self.cluster:
            sets = cluster_codes(data, self.cluster)[1]
        else:
            sets = index // (self.block_length or 1)
        sets = sets % _JACKKNIFE_SETS
        return leave_out(data, lambda chosen: sets == chosen[:, None], int(sets.max()) + 1)

    def _interval(
        self, value: float, again: Array, jackknife: Array, level: float
    ) -> tuple[float, float, str | None]:
        """The ends and a warning, from the estimates on the resamples and on the jackknife's sets.

        bca moves each tail's normal quantile q to z0 + (z0 + q) / (1 - a (z0 + q)). z0 is the
        normal quantile of the share of resamples below `value`, and a = sum d^3 / (6 (sum d^2)^1.5)
        for d the jackknife's mean less each of its estimates.
        """
        ndtr, ndtri = scipy.special.ndtr, scipy.special.ndtri
        tails = np.array([1 - level, 1 + level]) / 2
        if again.min() == again.max():
            return again[0], again[0], "every resample gave the same value"
        if self.interval == "normal":
            low, high = 2 * value - again.mean() + ndtri(tails) * again.std(ddof=1)
            return low, high, None
        if self.interval == "bca":
            below = ((again < value).mean() + (again <= value).mean()) / 2
            z0 = ndtri(np.clip(below, 0.5 / again.size, 1 - 0.5 / again.size))
            influence = jackknife.mean() - jackknife
            influence /= np.abs(influence).max() or 1
            acceleration = (influence**3).sum() / (6 * (influence**2).sum() ** 1.5 or 1)
            z = z0 + ndtri(tails)
            tails = ndtr(z0 + z / np.maximum(1 - acceleration * z, 1e-9))
        low, high = np.quantile(again, tails, method="weibull")  # the (B + 1) p-th in order
        doubt = None
        if min(tails[0], 1 - tails[1]) * (again.size + 1) < 1:
            doubt = "an end of the interval is the most extreme resample; use more"
        if self.interval == "basic":
            return 2 * value - high, 2 * value - low, doubt
        return low, high, doubt


def _split_groups(traits: Traits) -> str | None:
    """The warning for groups whose rows are resampled one by one."""
    if not (traits.groups and traits.assumes_independence):
        return None
    return (
        f"the estimator groups the rows by {traits.groups[0]}, but they are resampled one by "
        f"one, as if independent; give the bootstrap cluster={traits.groups[0]}"
    )


def _p_value(value: float, error: float, null: float, alternative: str) -> float | None:
    """The normal test. None for that of 0 on both sides, which the summary makes itself."""
    is_one_sided = alternative in ("greater", "less")
    if not error or not (null or is_one_sided):
        return None
    return float(normal_p_value((value - null) / error, alternative))


def _drop_moved_intercepts(terms: list[str], again: Array) -> None:
    """Set the intercept to NaN in resamples that lack a level, where its meaning may change."""
    contrasts = [row for row, term in enumerate(terms) if "_vs_" in term]
    if INTERCEPT in terms:
        again[terms.index(INTERCEPT), np.isnan(again[contrasts]).any(axis=0)] = np.nan
