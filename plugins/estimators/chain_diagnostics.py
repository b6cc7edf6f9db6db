from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import simexp
from simexp import Columns, Estimator, Terms, Traits, param
from simexp.toolkit import CHAIN_COLUMN, as_chains, diagnostics


@dataclass(frozen=True)
class ChainDiagnostics(Estimator):
    """Rank-normalised split R-hat and bulk and tail ESS, of saved draws or any sampler's."""

    example_study: ClassVar[Mapping[str, object]] = {
        "model": "iid(400, metropolis(-x**2 / 2, start=0, burn_in=50))"
    }

    column: str | None = param("The draws, if the data has several columns.", default=None)
    chain: str = param("The column that tells the chains apart.", default=CHAIN_COLUMN)

    @property
    def traits(self) -> Traits:
        return super().traits.replace(assumes_independence=False)

    def estimate_block(self, data: Columns) -> Terms:
        labels = {self.chain: simexp.column(data, self.chain)}
        x = simexp.column({k: v for k, v in data.items() if k != self.chain}, self.column)
        chains = as_chains(labels, x, self.chain)
        assert chains is not None
        return diagnostics([chains])
