"""The kind of plugin that turns a seed into random bits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simexp.interfaces.plugin import Plugin


@dataclass(frozen=True)
class Generator(Plugin):
    """Turns a seed into uniform bits."""

    kind: ClassVar[str] = "generator"
    caution: ClassVar[str] = ""
    """A warning given once by each run that uses this generator."""

    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator:
        raise NotImplementedError

    def rng(self, seed: np.random.SeedSequence) -> np.random.Generator:
        return np.random.Generator(self.bit_generator(seed))
