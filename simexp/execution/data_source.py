"""Making the data set of a replicate, or of a block of them."""

from __future__ import annotations

import numpy as np

from simexp.errors import ShapeError
from simexp.interfaces.model import Model
from simexp.plan.cells import Cell
from simexp.plan.streams import Role
from simexp.values.datasets import checked_block, checked_replicate, replicate_of
from simexp.values.outputs import Simulated


class DataSource:
    """A cell's data. Evaluation and replay both draw from here, so they cannot disagree."""

    def __init__(self, cell: Cell) -> None:
        self._subject, self._model = cell.subject, cell.model
        self.block_size = cell.block_size
        self.streams = cell.streams(Role.BLOCK if self.block_size else Role.REPLICATE)

    def replicate(self, index: int) -> Simulated:
        """For a subject that does not come in blocks."""
        if self._model is None:
            assert not isinstance(self._subject, Model)
            return Simulated(self._subject.content)
        output = self._model.simulate(self.streams[index])
        if isinstance(output, Simulated):
            truth = {term: float(value) for term, value in output.truth.items()}
            return Simulated(checked_replicate(output.data), truth, output.diagnostics)
        return Simulated(checked_replicate(output))

    def block(self, rng: np.random.Generator, size: int) -> Simulated:
        assert self._model is not None
        block = checked_block(self._model.simulate_block(rng, size), size)
        for term, value in block.truth.items():
            if np.shape(value) not in ((), (size,)):
                raise ShapeError(
                    f"returned a truth for {term!r} of shape {np.shape(value)}, not ({size},)"
                )
        return block

    def block_of_one(self, rng: np.random.Generator) -> Simulated:
        """The next replicate from a block's stream, for a block on which the model failed."""
        return replicate_of(self.block(rng, 1), 0)
