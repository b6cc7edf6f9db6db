"""Marking rows as the draws of Markov chains, and taking them apart by chain again."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from simexp.errors import StudyError
from simexp.numerics.mcmc import MIN_DRAWS, diagnostics
from simexp.values.arrays import Array, Columns
from simexp.values.outputs import CHAIN_COLUMN, Estimate, Simulated


def as_chains(data: Columns, x: Array, column: str = CHAIN_COLUMN) -> Array | None:
    """`x` (replicates, rows) as (replicates, chains, draws); None if the data mark no chains."""
    if column not in data:
        return None
    labels = np.asarray(data[column])[0]
    counts = np.unique(labels, return_counts=True)[1]
    if counts.min() != counts.max() or counts[0] < MIN_DRAWS:
        raise StudyError(
            f"the chains in {column!r} must be equally long, with {MIN_DRAWS} draws or more"
        )
    return x[:, np.argsort(labels, kind="stable")].reshape(len(x), counts.size, -1)


def chain_labels_of(sources: Iterable[Any], n: int) -> Array | None:
    """The chains of the first of some samplers, or laws, that draws `n` values from chains."""
    for source in sources:
        labels = source._chain_labels(n)
        if labels is not None:
            return labels
    return None


def equal_stretches(x: Array, chains: int) -> Array | None:
    """Draws (replicates, n), cut into about this many equal chains; None if they are too few.

    A chain that has lost rows then borrows some from the next, which does not flatter either.
    """
    chains = min(chains, x.shape[1] // MIN_DRAWS)
    if not chains:
        return None
    length = x.shape[1] // chains
    return x[:, : length * chains].reshape(len(x), chains, -1)


def marked_as_chains(
    columns: Columns, labels: Array | None, judged: Iterable[Array], keep: Array | None = None
) -> Simulated:
    """A block whose rows come from these chains, with the diagnostics of the `judged` draws."""
    assert labels is not None
    size, count = len(next(iter(columns.values()))), int(labels[-1]) + 1
    cut = [equal_stretches(np.asarray(x, dtype=float), count) for x in judged]
    usable = [chains for chains in cut if chains is not None]
    short = f"the chains have under {MIN_DRAWS} draws, which is too few to judge them"
    terms = (
        diagnostics(usable)
        if usable
        else {"draws": Estimate(np.full(size, labels.size), warning=short)}
    )
    label_column = {CHAIN_COLUMN: np.broadcast_to(labels, (size, labels.size))}
    return Simulated({**columns, **label_column}, diagnostics=terms, keep=keep)
