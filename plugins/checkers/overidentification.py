from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from simexp import Array, Chart, Columns, Estimate, Model, StudyError, Terms, param
from simexp.stats.simulation.checker import (
    Alternative,
    FittedModel,
    SimulationChecker,
    monte_carlo_test,
    reference_chart,
)
from simexp.toolkit import Statistics

DISTANCE = "overidentification"


@dataclass(frozen=True)
class Overidentification(SimulationChecker):
    """Tests the distance that a moment fit leaves, by chi-squared and by refitting simulations.

    Each held-out moment is compared with its simulated values, less the part of those that the
    refitted parameters explain. Without that, a moment near the fitted ones would never reject.
    """

    example = "overidentification(ma1_closed_form, [autocovariance(2)])"
    example_study: ClassVar[Mapping[str, object]] = {"model": "arma(200, ma=[0.3])"}

    held_out: Statistics = param("Moments that the fit did not use.", default=[])
    _: KW_ONLY
    simulations: int = param(
        "Data sets simulated at the fit, and refitted.", default=99, at_least=19, at_most=1e8
    )

    def check(self, data: Columns, model: Model | None, rng: np.random.Generator) -> Terms:
        fitted = FittedModel(self, data, model, rng)
        distance = fitted.fit.get(DISTANCE)
        if distance is None and not self.held_out:
            raise StudyError("needs a fit with more moments than parameters, or `held_out` moments")
        refits, distances, held = [], [], []
        for block in fitted.blocks():
            found = fitted.fitter.estimates(block, [*fitted.estimates, DISTANCE], rng)
            refits.append(found[:, :-1])
            fitted.note_refits(refits[-1])
            distances.append(found[:, -1])
            if self.held_out:
                held.append(self.held_out.of(block, data))

        terms: dict[str, Estimate | Chart] = {}

        def test(name: str, value: float, reference: Array, alternative: Alternative) -> None:
            warning = fitted.warning(reference.size)
            tested = monte_carlo_test(name, value, reference, alternative, warning)
            terms.update(tested)
            terms[f"chart of {name}"] = reference_chart(name, tested[name], reference)

        if distance is not None:
            terms["chi_squared"] = Estimate(
                distance["estimate"], p_value=distance["p_value"], warning=distance.get("warning")
            )
            simulated = np.concatenate(distances)
            test("distance", distance["estimate"], simulated[np.isfinite(simulated)], "greater")
        if self.held_out:
            shifts = np.concatenate(refits) - list(fitted.estimates.values())
            for name, value, moments in zip(
                self.held_out.items,
                self.held_out.observed(data),
                np.concatenate(held).T,
                strict=True,
            ):
                usable = np.isfinite(moments + shifts.sum(axis=1))
                fitted.warning(int(usable.sum()))
                test(name, value, _adjusted(moments[usable], shifts[usable]), "two_sided")
        return terms


def _adjusted(moments: Array, shifts: Array) -> Array:
    """The moments as they would be had each refit come out where the data's fit did.

    `moments` is (simulations,) and `shifts` is (simulations, parameters). From the regression of
    the one on the other, it is intercept + residual * sqrt((1 + h0) / (1 - h)), with h each
    simulation's leverage and h0 that of no shift.
    """
    x = np.column_stack([np.ones(len(shifts)), shifts / (shifts.std(axis=0) + 1e-300)])
    solver = np.linalg.pinv(x)
    coefficients = solver @ moments
    free = np.maximum(1 - np.einsum("ij,ji->i", x, solver), 1e-9)
    residuals = moments - x @ coefficients
    return coefficients[0] + residuals * np.sqrt((1 + solver[0] @ solver[0]) / free)
