"""Censored times in falling order, so that those at risk at a time are the rows up to it."""

from __future__ import annotations

import numpy as np
import scipy

from simexp.numerics.grouping import Groups, Runs, runs
from simexp.numerics.regression.products import matvec, vecmat
from simexp.numerics.regression.results import first_message
from simexp.values.arrays import Array
from simexp.values.outputs import Estimate, flag

NO_EVENTS = "there are no events"
_RUN = 16
_FORWARDS = np.triu(np.ones((_RUN, _RUN)))
_BACKWARDS = np.tril(np.ones((_RUN, _RUN)))


class RiskSets:
    """Arrays are (replicates, rows). Among equal times the censored come first: they are at risk.

    Rows that are not present come last, and are censored.
    """

    def __init__(self, time: Array, event: Array, present: Array | None) -> None:
        keys = -time if present is None else np.where(present, -time, np.inf)
        size, n = keys.shape
        offsets = n * np.arange(size)[:, None]
        self._order = np.argsort(keys, axis=1) + offsets
        ordered, self.events = self.ordered(keys), self.ordered(event)
        is_same = ordered[:, 1:] == ordered[:, :-1]
        is_tied = (is_same & (self.events[:, 1:] + self.events[:, :-1] > 0)).any(axis=1)
        self.ties: Runs | None = None
        """The runs of events at one time; None if no event shares its time with another."""
        if not is_tied.any():
            return
        self._order[is_tied] = np.lexsort((event[is_tied], keys[is_tied])) + offsets[is_tied]
        self.events = self.ordered(event)
        joins = is_same & (self.events[:, :-1] > 0)
        if joins.any():
            self.ties = runs(joins)

    def ordered(self, x: Array) -> Array:
        return x.take(self._order)


def running_sums(x: Array, backwards: bool = False) -> Array:
    """Cumulative sums along the rows, from the first or from the last. It overwrites x.

    `np.cumsum` waits for each sum before the next. A product with a triangle of ones, for each run
    of rows, is several times faster.
    """
    n = x.shape[-1]
    whole, sums = n - n % _RUN, np.empty(x.shape)
    direction = -1 if backwards else 1
    main = slice(n - whole, n) if backwards else slice(0, whole)
    shape = (*x.shape[:-1], whole // _RUN, _RUN)
    if whole:
        parts = x[..., main].reshape(shape)
        totals = np.cumsum((parts @ np.ones(_RUN))[..., ::direction], axis=-1)
        parts[..., ::direction, ::direction][..., 1:, 0] += totals[..., :-1]
        np.matmul(parts, _BACKWARDS if backwards else _FORWARDS, out=sums[..., main].reshape(shape))
    rest = x[..., ::direction][..., whole:]
    if whole and n > whole:
        rest[..., 0] += totals[..., -1]
    np.cumsum(rest, axis=-1, out=sums[..., ::direction][..., whole:])
    return sums


def log_rank(time: Array, event: Array, groups: Groups) -> Estimate:
    """u'V^- u, for u the observed less the expected events in each group, on the rank of V.

    Where d of the r at risk have an event and the groups hold the shares p of them, the
    expectation is d p, and V gains d (r - d) / (r - 1) (diag(p) - p p').
    """
    sets = RiskSets(time, event, groups.present)
    members = Groups(sets.ordered(groups.codes), groups.width).indicators()
    at_risk = np.broadcast_to(np.arange(1.0, members.shape[2] + 1), sets.events.shape)
    counts, together = running_sums(members.copy()), np.ones(sets.events.shape)
    if sets.ties is not None:
        first, last = sets.ties
        at_risk, together = last + 1.0, last - first + 1.0
        counts = np.take_along_axis(counts, last[:, None], axis=2)
    shares = counts / at_risk[:, None]
    excess = matvec(members - shares, sets.events)
    weights = sets.events * (at_risk - together) / np.maximum(at_risk - 1, 1)
    weighted = shares * weights[:, None]
    covariance = weighted.sum(axis=2)[..., None] * np.eye(members.shape[1]) - weighted @ shares.mT
    values, vectors = np.linalg.eigh(covariance)
    is_seen = values > 1e-12 * np.maximum(values[:, -1:], 1)
    statistic = np.where(is_seen, vecmat(excess, vectors) ** 2 / values, 0).sum(axis=1)
    df = is_seen.sum(axis=1)
    error = first_message(
        flag(~event.any(axis=1), NO_EVENTS),
        flag(df == 0, "no event comes while two groups are at risk and someone survives it"),
    )
    return Estimate(statistic, p_value=scipy.special.chdtrc(df, statistic), error=error)
