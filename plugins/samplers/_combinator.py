"""What the samplers that are made from others share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Sampler, Simulated
from simexp.toolkit import chain_labels_of, marked_as_chains


@dataclass(frozen=True)
class Combinator(Sampler):
    """Draws that come from Markov chains stay marked as such."""

    @property
    def _sources(self) -> tuple[Sampler, ...]:
        raise NotImplementedError

    def _chain_labels(self, n: int) -> Array | None:
        return chain_labels_of(self._sources, n)

    @property
    def independent(self) -> bool:
        return all(source.independent for source in self._sources)

    @property
    def discrete(self) -> bool:
        return all(source.discrete for source in self._sources)

    @property
    def diagnoses(self) -> bool:
        return self._chain_labels(1) is not None

    def sample_block(self, rng: np.random.Generator, size: int, n: int) -> Simulated:
        block = super().sample_block(rng, size, n)
        labels = self._chain_labels(n)
        if labels is None:
            return block
        return marked_as_chains(block.data, labels, block.data.values())
