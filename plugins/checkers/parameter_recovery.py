from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from simexp import (
    Chart,
    Checker,
    Columns,
    Estimate,
    Estimator,
    Layer,
    Model,
    StudyError,
    Terms,
    Traits,
    joined,
    param,
)
from simexp.stats.simulation.checker import chosen_model
from simexp.toolkit import (
    INNER_MODEL,
    STUDY_LEVEL,
    Fitter,
    fitted_model,
    level_of,
    mean_test,
    point_estimates,
    trials,
    unlike_the_data,
)


@dataclass(frozen=True)
class ParameterRecovery(Checker):
    """Simulates at known parameters, refits, and tests each term's bias and coverage.

    Its terms are `TERM.bias` and `TERM.coverage`. The simulated data sets have the size and the
    covariates of the data.
    """

    example = "parameter_recovery(mean)"

    estimator: Estimator = param("The estimator to test.")
    model: Model | None = param(
        "The model; by default the study's, or else the estimator's own.",
        default=None,
        **INNER_MODEL,
    )
    at_fit: bool = param(
        "Simulate at the fit to the data, not at the model's own parameters.", default=False
    )
    true_values: dict[str, float] = param(
        "Term -> truth, where the model does not know it.", default={}
    )
    simulations: int = param("Data sets to simulate.", default=500, at_least=20, at_most=1e8)
    level: float = param(
        "The coverage that the intervals claim; by default the estimator's level.",
        default=STUDY_LEVEL,
        above=0,
        below=1,
    )

    @property
    def traits(self) -> Traits:
        """Its `level` is that of the estimator's intervals, not of its own."""
        return super().traits.replace(level=STUDY_LEVEL)

    def check(self, data: Columns, model: Model | None, rng: np.random.Generator) -> Terms:
        fitter = Fitter(self.estimator, data)
        known = chosen_model(self.model or model, self.estimator, None)
        left_over, true_values = None, self.true_values
        if self.at_fit:
            estimates = point_estimates(fitter.one(data, rng))
            known, left_over = fitted_model(
                known, data, estimates, {}, self.estimator, known is model
            )
            stated = self.estimator.truth(known)
            set_as_is = {k: x for k, x in estimates.items() if known.value_of(k) == x}
            true_values = {k: x for k, x in set_as_is.items() if k not in stated} | true_values
        elif known is not model:
            known = known.given(data)
            left_over = unlike_the_data(known, data)
        inner = Traits.of(self.estimator).level or STUDY_LEVEL
        claimed = level_of(inner if self.level is STUDY_LEVEL else self.level)
        found = trials(fitter, known, true_values, self.simulations, rng, data, claimed)
        if not found:
            raise ValueError(f"every fit failed: {fitter.last_failure}")
        terms: dict[str, Estimate | Chart] = {}
        for term, (errors, covers, _) in found.items():
            usable = int(np.isfinite(errors).sum())
            if usable < 2:
                continue
            lost = fitter.failure_text(errors.size - usable, errors.size, "fits")
            tests = {"bias": mean_test(errors, 0, False)}
            if np.isfinite(covers).sum() > 1:
                tests["coverage"] = mean_test(covers, claimed, True)
            for name, test in tests.items():
                terms[f"{term}.{name}"] = dataclasses.replace(
                    test, warning=joined(lost if usable < errors.size else None, left_over)
                )
            caption = "; ".join(
                f"{name} {t.estimate:.3g} (p = {t.p_value:.2g})" for name, t in tests.items()
            )
            layers = [Layer("histogram", errors, muted=True), Layer("vline", 0, label="truth")]
            terms[f"chart of {term}"] = Chart(
                term, layers, "estimate - truth", "density", f"{term}: {caption}."
            )
        if not terms:
            raise StudyError(
                f"the model knows the truth of none of {', '.join(found)}; give `true_values`"
            )
        return terms
