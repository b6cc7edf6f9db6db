"""Reading a block's variables for a fit that leaves out incomplete rows, and stays one block."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.methods import Estimator, Traits
from simexp.base.outputs import Estimate, Terms, flag, joined
from simexp.errors import StudyError
from simexp.expressions.regressors import is_undefined, takes_lags, variable
from simexp.stats.descriptive import first_message
from simexp.stats.design.factors import Factor, labels_of, level_name, mixes_rows, source_of
from simexp.stats.design.grouping import Groups

MOST_LEVELS = 200
_LARGEST = np.finfo(float).max


class ModelFrame:
    """Some variables of a block, each (replicates, rows), with 0 in every row that lacks any.

    A row with a weight of 0, or that the block does not `keep`, is left out likewise. `times` are
    numbers that may be infinite.
    """

    def __init__(
        self,
        data: Columns,
        keep: Array | None,
        numbers: Iterable[str | None],
        labels: Iterable[str | None] = (),
        weights: str | None = None,
        times: Iterable[str] = (),
    ) -> None:
        self.present = keep
        """None if every row is."""
        self._labels = {text: labels_of(data, text) for text in labels if text is not None}
        self._numbers = {text: variable(data, text) for text in (*numbers, weights) if text}
        for text in times:
            self._numbers[text] = np.clip(variable(data, text), -_LARGEST, _LARGEST)
        variables = {**{k: v.codes for k, v in self._labels.items()}, **self._numbers}
        self.shape = next(iter(variables.values())).shape
        self._warning: Array | None = None
        infinite = {}
        for text, values in variables.items():
            if values.ndim != 2 or values.shape != self.shape:
                raise StudyError(
                    f"needs columns of single values and one length, but {text!r} has the shape "
                    f"{values.shape[1:]}"
                )
            if not np.isfinite(np.einsum("ij->", values)):
                own = values if keep is None else np.where(keep, values, 0)
                self._leave_out(np.isnan(own))
                infinite[text] = np.isinf(own)
                message = f"{text} is not defined in some rows, which were left out"
                self._warning = _both(self._warning, flag(is_undefined(data, text, own), message))
        if weights:
            self._leave_out(self._numbers[weights] == 0)
            if (self.numbers(weights) < 0).any():
                lowest = self.numbers(weights).min()
                raise StudyError(f"the weights {weights!r} must not be negative, as {lowest:g} is")
        self._error: Array | None = None
        for text, where in infinite.items():
            has_any = (where if self.present is None else where & self.present).any(axis=1)
            self.fail(has_any, f"{text} is infinite in some rows")
        if self.present is not None and self.present.all():
            self.present = None
        self.count = np.full(self.shape[0], self.shape[1])
        """How many rows each replicate has."""
        if self.present is not None:
            self.count = np.count_nonzero(self.present, axis=1)

    def _leave_out(self, rows: Array) -> None:
        if rows.any():
            self.present = ~rows if self.present is None else self.present & ~rows

    def _filled(self, values: Array) -> Array:
        if self.present is None:
            return np.ascontiguousarray(values)
        return np.where(self.present, values, 0.0)

    def numbers(self, text: str) -> Array:
        return self._filled(self._numbers[text])

    def ones(self) -> Array:
        return self._filled(np.ones(self.shape))

    def optional(self, text: str | None) -> Array | None:
        return self.numbers(text) if text else None

    def binary(self, text: str, role: str, hint: str = "") -> Array:
        values = self.numbers(text)
        is_other = (values != 0) & (values != 1)
        if is_other.any():
            raise StudyError(f"{role} {text!r} must be 0 or 1, not {values[is_other][0]:g}{hint}")
        return values

    def groups(self, text: str) -> Groups:
        return Groups.of(self._filled(self._labels[text].codes), self.present)

    def levels(self, factor: Factor) -> dict[str, Array]:
        """Each level's indicator, by its name: the reference first, and then in sorted order.

        The terms are named after the levels. So a block whose replicates do not all have the same
        ones raises, and is then fitted a replicate at a time.
        """
        labels = self._labels[factor.source]
        codes = (
            labels.codes if self.present is None else np.where(self.present, labels.codes, np.nan)
        )
        first = np.unique(codes[0][~np.isnan(codes[0])])
        if len(first) > MOST_LEVELS:
            raise StudyError(
                f"{factor.source!r} has {len(first):,} levels, and a categorical variable may have "
                f"{MOST_LEVELS}; leave it out, or give it to ols as `absorb`"
            )
        indicators = {labels.name_of(code): (codes == code).astype(float) for code in first}
        sizes = np.array([np.einsum("ij->i", x) for x in indicators.values()])
        if not sizes.all() or (sizes.sum(axis=0) != self.count).any():
            raise ValueError(f"the levels of {factor.source!r} differ between replicates")
        if len(indicators) < 2:
            has = f"only the level {next(iter(indicators))}" if indicators else "no complete row"
            raise ValueError(f"{factor.source!r} has {has}, and needs two levels to compare")
        if factor.reference is None:
            return indicators
        by_code = {level_name(code): text for code, text in labels.texts.items()}
        reference = factor.reference
        reference = reference if reference in indicators else by_code.get(reference, reference)
        if reference not in indicators:
            raise ValueError(
                f"{factor.source!r} has no row at its reference level {factor.reference}; its "
                f"levels are {', '.join(indicators)}"
            )
        return {reference: indicators[reference], **indicators}

    def is_binary(self, text: str) -> bool:
        """Whether the labels are the numbers 0 and 1, with both somewhere in the block."""
        labels = self._labels[text]
        if labels.names is not None:
            return False
        codes = labels.codes if self.present is None else labels.codes[self.present]
        ones, zeros = np.count_nonzero(codes == 1), np.count_nonzero(codes == 0)
        return bool(ones and zeros and ones + zeros == codes.size)

    def codes(self, text: str) -> Array:
        return self._filled(self._labels[text].codes)

    def fail(self, replicates: Array | np.bool, message: str) -> None:
        """The first cause given for a replicate is the one that it reports."""
        self._error = first_message(self._error, flag(replicates, message))

    def require(self, need: int) -> bool:
        """Fail the replicates that have too few rows, and say whether any is left."""
        is_short = self.count < need
        if is_short.any():
            for have in np.unique(self.count[is_short]):
                message = f"needs at least {need} complete rows and has {have}"
                self.fail(self.count == have, message)
        return not is_short.all()

    def failed(self, terms: Sequence[str]) -> Terms:
        return self.marked(dict.fromkeys(terms, Estimate(np.full(self.shape[0], np.nan))))

    def marked(
        self,
        terms: Mapping[str, Estimate],
        error: Array | None = None,
        warning: Array | None = None,
    ) -> Terms:
        """The terms with these messages, and those from reading. A failure has no warning."""
        error, warning = first_message(self._error, error), _both(self._warning, warning)
        if error is None and warning is None:
            return terms
        marked = {}
        for name, term in terms.items():
            own = _both(term.warning, warning)
            if own is not None and error is not None:
                own = np.where(error.astype(bool), np.array(None), own)
            marked[name] = dataclasses.replace(
                term, error=first_message(error, term.error), warning=own
            )
        return marked


def _both(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    return np.asarray(np.frompyfunc(joined, 2, 1)(first, second))


@dataclass(frozen=True)
class ModelFrameEstimator(Estimator):
    """An estimator that reads its block through `ModelFrame`."""

    def _texts(self) -> Sequence[str | None]:
        """The columns and formulas that its parameters name."""
        raise NotImplementedError

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        raise NotImplementedError

    @property
    def _group_columns(self) -> list[str]:
        """Those of its parameters' columns that hold clusters, pairs or other groups."""
        return []

    def estimate_block(self, data: Columns, keep: Array | None = None) -> Terms:
        with np.errstate(all="ignore"):  # a replicate that fails says why, and holds NaN
            return self._fit(data, keep)

    @property
    def traits(self) -> Traits:
        texts = [text for text in self._texts() if text]
        is_overridden = type(self).estimate_block is not ModelFrameEstimator.estimate_block
        return super().traits.replace(
            serial=any(takes_lags(source_of(text)) for text in texts),
            groups=tuple(self._group_columns),
            unequal_sizes=not is_overridden and not any(map(mixes_rows, texts)),
        )
