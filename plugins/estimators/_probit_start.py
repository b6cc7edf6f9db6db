"""The exact pooled probit, from which the simulated probits start."""

from __future__ import annotations

from collections.abc import Sequence

from simexp import Array
from simexp.toolkit import Free, probit


def pooled_start(y: Array, x: Array, names: Sequence[str]) -> dict[str, Free]:
    """`x` holds the intercept's column too, if there is one."""
    fit = probit(y[None], [column[None] for column in x.T], intercept=False)
    if fit.error is not None and fit.error[0]:
        raise ValueError(fit.error[0])
    return {name: Free(value) for name, value in zip(names, fit.coefficients[0], strict=True)}
