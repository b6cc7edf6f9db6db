"""The covariance of a data set's summaries, by resampling its rows."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from simexp import Array, Columns
from simexp.plugins.estimators._summaries import Comparison, covariance_of
from simexp.toolkit import Block, resample_rows, rows_in

_TWINS = 16
_PAIRS, _RESAMPLES_OF_A_PAIR = 100, 3
_SHORTFALL = 1.35
"""A factor on standard errors that chance alone seldom gives, and that leaves 85% coverage."""


class MomentBootstrap:
    """Where the model holds covariates fixed, the gaps vary less than the summaries do.

    The same rows are then drawn from the data and from twins of it, simulated at the fit. What the
    covariates explain is in both, and cancels in the difference.
    """

    def __init__(self, comparison: Comparison, draws: int, length: int | None) -> None:
        self._comparison, self._draws = comparison, draws
        self._rows = rows_in(comparison.data)
        self._length = length or math.isqrt(self._rows)
        blocks = resample_rows(comparison.data, draws, comparison.rng, self._length)
        self.resampled = np.concatenate([comparison.summaries.of(block) for block in blocks])
        """(resamples, summaries)."""

    @property
    def interval_df(self) -> float:
        """As for the means of separate runs, which also makes up for the runs' low bias."""
        return math.inf if self._length == 1 else max(self._rows / self._length - 1, 1)

    @property
    def df(self) -> float:
        """Of the covariance. Runs that overlap are worth half as many again as separate ones."""
        return min(self._draws - 1, 1.5 * self.interval_df)

    def covariance_at(self, theta: Array) -> Array:
        comparison = self._comparison
        twins = self._twins(theta, _TWINS, comparison.fixed.restart())
        if twins is None or not _differ_by_row(twins):
            return covariance_of(self.resampled[:, comparison.live], comparison.labels)
        gaps = np.concatenate(list(self._paired_gaps(twins)))[:, comparison.live]
        return covariance_of(gaps, comparison.labels) / (1 + 1 / _TWINS)

    def missed_dependence(self, theta: Array) -> str | None:
        """A warning if resampling falls short on the model's own data sets, whose spread is known.

        It works on the differences of pairs, in which fixed covariates cancel.
        """
        comparison, rng = self._comparison, np.random.default_rng(0)
        actual, resampled = [], []
        for _ in range(_PAIRS):
            pair = self._twins(theta, 2, rng)
            if pair is None:
                return None
            numbers = {"row": np.arange(self._rows)}
            drawn = resample_rows(numbers, _RESAMPLES_OF_A_PAIR, rng, self._length)
            rows = np.vstack([numbers["row"], *(block.data["row"] for block in drawn)])
            columns = {k: np.concatenate([x[0][rows], x[1][rows]]) for k, x in pair.items()}
            first, second = np.split(comparison.summaries.of(Block(columns, 2 * len(rows))), 2)
            gaps = (first - second)[:, comparison.live]
            if np.isfinite(gaps).all():
                actual.append(np.abs(gaps[0]))
                resampled.append(np.abs(gaps[1:] - gaps[0]).mean(axis=0))
        if len(actual) < _PAIRS / 2:
            return None
        ratios = np.mean(actual, axis=0) / (np.mean(resampled, axis=0) + 1e-300)
        worst = int(ratios.argmax())
        if ratios[worst] < _SHORTFALL:
            return None
        return (
            f"resampling finds too little of the spread of `{comparison.labels[worst]}` "
            "in the model's own data sets, as where rows come in groups or depend over long runs, "
            "so the standard errors are too small; raise `block_length`, or use `covariance: "
            "simulation`"
        )

    def _twins(self, theta: Array, count: int, rng: np.random.Generator) -> Columns | None:
        """None unless their rows match the data's."""
        blocks = list(self._comparison.simulator(theta, count, rng))
        shapes = {x.shape[1:2] for block in blocks for x in block.data.values()}
        if shapes != {(self._rows,)} or any(block.keep is not None for block in blocks):
            return None
        return {name: np.concatenate([b.data[name] for b in blocks]) for name in blocks[0].data}

    def _paired_gaps(self, twins: Columns) -> Iterator[Array]:
        data, summarise = self._comparison.data, self._comparison.summaries.of
        numbers = {"row": np.arange(self._rows)}
        for drawn in resample_rows(numbers, self._draws, self._comparison.rng, self._length):

            def summaries(columns: Columns, drawn: Block = drawn) -> Array:
                rows = drawn.data["row"]
                return summarise(Block({k: x[rows] for k, x in columns.items()}, drawn.size))

            own = [summaries({k: x[twin] for k, x in twins.items()}) for twin in range(_TWINS)]
            yield summaries(data) - np.mean(own, axis=0)


def _differ_by_row(twins: Columns) -> bool:
    """Whether a row's place explains some of a column: it is a covariate, or it has a trend."""
    for x in twins.values():
        if x.dtype.kind not in "fiub":
            return True
        x = x.reshape(_TWINS, -1).astype(float)
        x = x[:, np.isfinite(x).all(axis=0)]
        if x.shape[1] < 2:
            continue
        x -= x.mean(axis=1, keepdims=True)
        between, within = _TWINS * x.mean(axis=0).var(), x.var(axis=0, ddof=1).mean()
        if between > (2 + 10 / math.sqrt(x.shape[1])) * within:
            return True
    return False
