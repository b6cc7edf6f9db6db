"""Tests that compare the groups of one column."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
import scipy

from simexp import Array, Columns, ConfigError, Estimate, Model, Terms, Traits, flag, param
from simexp.plugins.estimators.ols import Ols
from simexp.stats.descriptive import first_message
from simexp.stats.design.factors import Factor, contrast_name, marked_factor, source_of
from simexp.stats.design.grouping import Groups, runs
from simexp.stats.design.linear_model import LinearModel
from simexp.stats.design.model_frame import ModelFrame, ModelFrameEstimator
from simexp.stats.regression.estimator import LEVEL
from simexp.stats.truths import WITHHELD, confirmed
from simexp.toolkit import STUDY_LEVEL, t_estimate

_EXACT_BELOW = 50
NO_SPREAD = "the response does not vary within the groups"


class GroupMoments(NamedTuple):
    """A sample's size, mean and sum of squares, each (replicates,) or (replicates, groups)."""

    size: Array
    mean: Array
    squares: Array
    """The sum of squared deviations. It is 0 where they are only rounding."""


def sample_of(y: Array, members: Array) -> GroupMoments:
    """The moments of `y` (replicates, rows) over the rows where `members` is 1, not 0."""
    size = np.einsum("ij->i", members)
    mean = np.vecdot(y, members) / size
    centred = (y - mean[:, None]) * members
    return _without_rounding(GroupMoments(size, mean, np.vecdot(centred, centred)))


def _without_rounding(sample: GroupMoments) -> GroupMoments:
    is_rounding = sample.squares <= 1e-28 * sample.size * sample.mean**2
    return sample._replace(squares=np.where(is_rounding, 0, sample.squares))


def welch(first: GroupMoments, second: GroupMoments) -> tuple[Array, Array]:
    """The standard error of the difference of means, and Satterthwaite's degrees of freedom."""
    a, b = (s.squares / (s.size - 1) / s.size for s in (first, second))
    share = a / (a + b)
    return np.sqrt(a + b), 1 / (share**2 / (first.size - 1) + (1 - share) ** 2 / (second.size - 1))


def student(first: GroupMoments, second: GroupMoments) -> tuple[Array, Array]:
    """The same from the pooled variance."""
    df = first.size + second.size - 2
    return np.sqrt((first.squares + second.squares) / df * (1 / first.size + 1 / second.size)), df


def one_way(y: Array, groups: Groups, is_welch: bool) -> Estimate:
    """The F test of equal means, for k groups of sizes m and variances v.

    Welch's weighs each mean by w = m / v. With t the sum of (1 - w / sum w)^2 / (m - 1), it divides
    F by 1 + 2 t (k - 2) / (k^2 - 1), and has (k^2 - 1) / 3t degrees of freedom below.
    """
    size, k = groups.sizes, groups.count
    mean = groups.sums(y) / np.maximum(size, 1)
    centred = y - groups.spread(mean)
    if groups.present is not None:
        centred *= groups.present
    squares = _without_rounding(GroupMoments(size, mean, groups.sums(centred * centred))).squares
    if is_welch:
        weights = np.where(size > 0, size * (size - 1) / squares, 0)
        shares = weights / weights.sum(axis=1, keepdims=True)
        t = np.where(size > 0, (1 - shares) ** 2 / (size - 1), 0).sum(axis=1)
        below, df = 1 + 2 * t * (k - 2) / (k * k - 1), (k * k - 1) / (3 * t)
        error = first_message(
            flag((size == 1).any(axis=1), "Welch's test needs 2 rows in every group"),
            flag(
                ((size > 0) & (squares == 0)).any(axis=1), "the response does not vary in a group"
            ),
        )
    else:
        weights, df = size, size.sum(axis=1) - k
        below = squares.sum(axis=1) / df
        error = first_message(flag(df < 1, "every group has one row"), flag(below == 0, NO_SPREAD))
    centre = np.vecdot(weights, mean) / weights.sum(axis=1)
    f = np.vecdot(weights, (mean - centre[:, None]) ** 2) / (k - 1) / below
    return Estimate(f, p_value=scipy.special.fdtrc(k - 1, df, f), error=error)


class MannWhitney(NamedTuple):
    share: Array
    """U / (m n): of the pairs, the share in which the second sample's is larger. A tie is half."""
    below: Array
    """P(U <= u) with no difference between the samples."""
    above: Array
    is_all_tied: Array


def rank_sum(y: Array, first: Array, second: Array, exact: bool) -> MannWhitney:
    """The Wilcoxon-Mann-Whitney test. `y` and the 0/1 masks are (replicates, rows).

    With `exact`, samples that are both under 50 and have no ties get U's own distribution.
    Otherwise U is taken as normal, corrected for continuity, with the variance
    m n / 12 (N + 1 - sum (t^3 - t) / (N (N - 1))) over the runs of t tied values.
    """
    m, n = first.sum(axis=1), second.sum(axis=1)
    keys = np.where(first + second > 0, y, np.nan)  # NaN sorts last, and ties with nothing
    order = np.argsort(keys, axis=1)
    ordered = np.take_along_axis(keys, order, axis=1)
    joins = ordered[:, 1:] == ordered[:, :-1]
    ranks, ties = np.arange(1.0, y.shape[1] + 1), np.zeros(len(y))
    if joins.any():
        start, end = runs(joins)
        ranks, ties = (start + end) / 2 + 1, ((end - start + 1.0) ** 2 - 1).sum(axis=1)
    u = np.vecdot(np.take_along_axis(second, order, axis=1), ranks) - n * (n + 1) / 2
    total = m + n
    sd = np.sqrt(m * n / 12 * (total + 1 - ties / (total * (total - 1))))
    below = scipy.special.ndtr((u - m * n / 2 + 0.5) / sd)
    above = scipy.special.ndtr((m * n / 2 - u + 0.5) / sd)
    is_small = (np.minimum(m, n) > 0) & (np.maximum(m, n) < _EXACT_BELOW) & (ties == 0)
    pairs = np.where(is_small, m * _EXACT_BELOW + n, 0).astype(int)
    if exact:
        for pair in np.unique(pairs[is_small]):
            some = pairs == pair
            cdf = np.cumsum(_masses_of_u(*sorted(divmod(int(pair), _EXACT_BELOW))))
            own = u[some].astype(int)
            below[some], above[some] = cdf[own], cdf[len(cdf) - 1 - own]
    return MannWhitney(u / (m * n), below, above, ties == total**3 - total)


@functools.cache
def _masses_of_u(m: int, n: int) -> Array:
    """P(U = 0), ..., P(U = m n) under the null hypothesis, for samples of m and n.

    By recursion: the largest value is among the m with chance m / (m + n), and then adds n to U.
    """
    if m == 0:
        return np.ones(1)
    masses = np.zeros(m * n + 1)
    masses[n:] = _masses_of_u(m - 1, n) * m / (m + n)
    masses[: m * (n - 1) + 1] += _masses_of_u(*sorted((m, n - 1))) * n / (m + n)
    return masses


Alternative = Literal["two_sided", "greater", "less"]
_ALTERNATIVE = "For the p-value alone: greater means that the second group's values are."
_DIFFERENCE = "difference"


class _Arms(NamedTuple):
    term: str
    first: Array
    """1 in the rows of the reference level, and 0 in all others."""
    second: Array


@dataclass(frozen=True)
class _ByGroups(ModelFrameEstimator):
    example_study: ClassVar[Mapping[str, object]] = {
        "model": "chain(40, {arm: i % 2, y: normal(0.5 * arm, 1)})"
    }

    response: str = param("A column, or a formula of columns.", default="y")
    by: str | None = param(
        "The column of groups. factor(arm, control) says which is the first.", default=None
    )

    def validate(self) -> None:
        if not self.by:
            raise ConfigError(f"is required by {self.name}", "by")

    def _texts(self) -> Sequence[str | None]:
        return [self.response, self.by]

    @property
    def _factor(self) -> Factor:
        return marked_factor(self.by or "") or Factor(self.by or "")

    def _arms(self, rows: ModelFrame) -> _Arms:
        """The two groups' masks, and the name that `ols` gives their contrast."""
        factor = self._factor
        if marked_factor(self.by or "") is None and rows.is_binary(factor.source):
            second = rows.codes(factor.source)
            first = 1 - second if rows.present is None else rows.present - second
            is_one = ~(first.any(axis=1) & second.any(axis=1))
            rows.fail(is_one, f"{factor.source!r} has only one level, and needs two to compare")
            return _Arms(factor.source, first, second)
        levels = rows.levels(factor)
        if len(levels) > 2:
            raise ValueError(
                f"{self.name} compares two groups, and {factor.source!r} has {len(levels)}; use "
                "anova, or ols with factor(...)"
            )
        reference, other = levels
        return _Arms(contrast_name(factor, other, reference), levels[reference], levels[other])

    def truth(self, model: Model) -> Mapping[str, float]:
        return {}


@dataclass(frozen=True)
class TTest(_ByGroups):
    """The difference of two means, the second less the first, with its t interval and test.

    The term is named as in `ols`: `arm` if that is 0 or 1, and otherwise like `arm_b_vs_a`. For two
    columns it is `difference`.
    """

    example = "t_test(y, arm)"

    test: Literal["welch", "student", "paired"] | None = param(
        "By default Welch's, or with `pair` the paired test.", default=None
    )
    _: KW_ONLY
    against: str | None = param(
        "In place of `by`: the column or formula that holds the first sample.", default=None
    )
    pair: str | None = param("With `by`: the column that says which rows pair up.", default=None)
    hypothesis: float = param("The difference under the null hypothesis.", default=0.0)
    alternative: Alternative = param(_ALTERNATIVE, default="two_sided")
    level: float = param(LEVEL, default=STUDY_LEVEL, above=0, below=1)

    def validate(self) -> None:
        if bool(self.by) == bool(self.against):
            raise ConfigError(
                "t_test needs either the column of groups in `by`, or a second column in "
                "`against`; for one sample use mean(hypothesis=...)"
            )
        if self.against and self.test is None:
            raise ConfigError("is required with `against`: paired, welch or student", "test")
        if self.pair and (self.against or self.test not in (None, "paired")):
            raise ConfigError("goes with `by` and the paired test", "pair")
        if self.by and self.test == "paired" and not self.pair:
            raise ConfigError(
                "is required for a paired test by groups; for two columns write "
                "t_test(after, against=before, test=paired)",
                "pair",
            )

    def _texts(self) -> Sequence[str | None]:
        return [self.response, self.by, self.against, self.pair]

    @property
    def _group_columns(self) -> list[str]:
        return [source_of(self.pair)] if self.pair else []

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        if self.against:
            return self._of_two_columns(data, keep, self.against)
        rows = ModelFrame(data, keep, [self.response], [self._factor.source, *self._group_columns])
        y, (term, first, second) = rows.numbers(self.response), self._arms(rows)
        if not self.pair:
            samples = sample_of(y, first), sample_of(y, second)
            return self._independent(rows, term, *samples)
        pairs = rows.groups(self._group_columns[0])
        firsts, seconds = pairs.sums(first), pairs.sums(second)
        is_repeated = (np.maximum(firsts, seconds) > 1).any(axis=1)
        rows.fail(is_repeated, f"a value of {self.pair!r} has two rows in one group")
        differences = pairs.sums(y * (second - first))
        return self._paired(rows, term, sample_of(differences, firsts * seconds))

    def _of_two_columns(self, data: Columns, keep: Array | None, against: str) -> Terms:
        if self.test == "paired":
            rows = ModelFrame(data, keep, [self.response, against])
            differences = rows.numbers(self.response) - rows.numbers(against)
            return self._paired(rows, _DIFFERENCE, sample_of(differences, rows.ones()))
        samples = []
        for text in (against, self.response):
            rows = ModelFrame(data, keep, [text])
            samples.append(sample_of(rows.numbers(text), rows.ones()))
        return self._independent(rows, _DIFFERENCE, *samples)

    def _independent(
        self, rows: ModelFrame, term: str, first: GroupMoments, second: GroupMoments
    ) -> Terms:
        smallest = np.minimum(first.size, second.size)
        if self.test == "student":
            std_error, df = student(first, second)
            rows.fail((smallest < 1) | (df < 1), "needs a row in each group, and 3 in all")
        else:
            std_error, df = welch(first, second)
            rows.fail(smallest < 2, "Welch's test needs 2 rows in each group")
        rows.fail(std_error == 0, NO_SPREAD)
        return rows.marked({term: self._tested(second.mean - first.mean, std_error, df)})

    def _paired(self, rows: ModelFrame, term: str, differences: GroupMoments) -> Terms:
        size, mean, squares = differences
        rows.fail(size < 2, "needs at least 2 complete pairs")
        rows.fail(squares == 0, "the differences do not vary")
        std_error = np.sqrt(squares / (size - 1) / size)
        return rows.marked({term: self._tested(mean, std_error, size - 1)})

    def _tested(self, difference: Array, std_error: Array, df: Array) -> Estimate:
        is_whole_and_common = (df == np.rint(df[0])).all()  # which is faster
        freedom = float(df[0]) if is_whole_and_common else df
        found = t_estimate(difference, std_error, freedom, self.level, self.hypothesis)
        if self.alternative == "two_sided":
            return found
        is_that_way = (difference > self.hypothesis) == (self.alternative == "greater")
        half = found.p_value / 2
        return dataclasses.replace(found, p_value=np.where(is_that_way, half, 1 - half))

    def truth(self, model: Model) -> Mapping[str, float]:
        stated = dict(model.truth())
        if self.by and isinstance(model, LinearModel):
            return Ols(self.response, (self.by,)).truth(model)
        if isinstance(model, LinearModel):
            return dict.fromkeys(stated, WITHHELD)
        if self.against and _DIFFERENCE in stated:
            return confirmed(self, model, {_DIFFERENCE: stated[_DIFFERENCE]})
        return stated


@dataclass(frozen=True)
class RankSum(_ByGroups):
    """The Wilcoxon-Mann-Whitney test of two groups.

    Its estimate is the share of pairs in which the second group's value is the larger, counting a
    tie as half.
    """

    example = "rank_sum(y, arm)"

    _: KW_ONLY
    exact: bool = param(
        "Use the exact distribution where both groups are under 50 and nothing ties. Otherwise "
        "it is the normal one, corrected for ties and continuity.",
        default=True,
    )
    alternative: Alternative = param(_ALTERNATIVE, default="two_sided")

    @property
    def traits(self) -> Traits:
        return super().traits.replace(null_values={"*": 0.5})

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        rows = ModelFrame(data, keep, [], [self._factor.source], times=[self.response])
        _, first, second = self._arms(rows)
        found = rank_sum(rows.numbers(self.response), first, second, self.exact)
        rows.fail(found.is_all_tied, "the response has only one value")
        p_values = {
            "two_sided": 2 * np.minimum(found.below, found.above),
            "greater": found.above,
            "less": found.below,
        }
        p_value = np.minimum(p_values[self.alternative], 1)
        return rows.marked({self.name: Estimate(found.share, p_value=p_value)})


@dataclass(frozen=True)
class Anova(_ByGroups):
    """The one-way F test that the groups have one mean. Its estimate is F."""

    example = "anova(y, arm)"

    test: Literal["classical", "welch"] = param(
        "Welch's allows for unequal variances.", default="classical"
    )

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        by = self._factor.source
        rows = ModelFrame(data, keep, [self.response], [by])
        if not rows.require(3):
            return rows.failed([self.name])
        groups = rows.groups(by)
        rows.fail(groups.count < 2, f"{by!r} has only one level, and needs two to compare")
        found = one_way(rows.numbers(self.response), groups, self.test == "welch")
        return rows.marked({self.name: found})
