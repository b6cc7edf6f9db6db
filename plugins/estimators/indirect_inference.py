from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simexp import Array, Columns, Estimator, StudyError, param, suggest
from simexp.stats.simulation.estimator import Summaries
from simexp.stats.simulation.moment_matching import MomentMatching
from simexp.toolkit import Block, Fitter, FixedDraws, point_estimates


@dataclass(frozen=True)
class IndirectInference(MomentMatching):
    """Simulated moments whose moments are an auxiliary estimator's coefficients."""

    example = (
        "indirect_inference(arma(ma=[0]), {ma1: {start: 0, low: -1, high: 1}, sigma2: {start: "
        "1, low: 0}}, autoregression(2))"
    )
    example_study: ClassVar[Mapping[str, object]] = {"model": "arma(200, ma=[0.3])"}

    auxiliary: Estimator = param("Any estimator. It need not be right for the model.")
    terms: tuple[str, ...] = param("Its terms to match; by default all.", default=())

    def summaries(self, data: Columns, rng: np.random.Generator) -> Summaries:
        fitter, fixed = Fitter(self.auxiliary, data), FixedDraws(rng)
        observed = point_estimates(fitter.one(data, fixed.restart()))
        terms = self.terms or tuple(observed)
        for term in terms:
            if term not in observed:
                raise StudyError(
                    f"{self.auxiliary.name} has no term {term!r}; {suggest(term, observed)}"
                )

        def summarise(block: Block) -> Array:
            return fitter.estimates(block, terms, fixed.restart())

        return Summaries(terms, np.array([observed[term] for term in terms]), summarise)
