"""What a moment fit shows beside its parameters: observed against fitted, and sensitivities."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import scipy

from simexp.base.arrays import Array
from simexp.base.charts import Chart, Illustrated, Layer
from simexp.base.levels import STUDY_LEVEL, level_of
from simexp.base.outputs import Estimate, Terms
from simexp.stats.intervals import t_critical
from simexp.stats.simulation.minimum_distance import Matched

DIAGNOSTICS = (
    "Add terms for each moment M: observed(M), fitted(M) and gap(M), and sensitivity(P, M) for "
    "each parameter P."
)
_ADDED_TERM = re.compile(r"(observed|fitted|gap|sensitivity)\(.*\)", re.DOTALL)
_MOST_SHOWN = 16
_MOST_PARAMETERS = 6


def is_diagnostic(term: str) -> bool:
    return bool(_ADDED_TERM.fullmatch(term))


class MomentView:
    """The diagnostic terms and charts of a moment fit.

    `observed` is None for moment conditions: their means then count as observed, and 0 as fitted.
    """

    def __init__(
        self, fit: Matched, parameters: Sequence[str], labels: Sequence[str], observed: Array | None
    ) -> None:
        self._fit, self._parameters, self._labels = fit, parameters, labels
        if observed is None:
            self._observed, self._fitted = fit.gaps, np.zeros(len(labels))
            self._sensitivity = -fit.sensitivity
        else:
            self._observed, self._fitted = observed, observed + fit.gaps
            self._sensitivity = fit.sensitivity
        self._gaps = self._observed - self._fitted

    def result(self, diagnostics: bool) -> Terms:
        terms = {**self._fit.terms, **self._terms()} if diagnostics else self._fit.terms
        return Illustrated(terms, lambda: [self._moments_chart(), self._sensitivity_chart()])

    def _terms(self) -> dict[str, Estimate]:
        fit, terms = self._fit, {}
        for k, label in enumerate(self._labels):
            terms[f"observed({label})"] = Estimate(self._observed[k], fit.std_errors[k])
            terms[f"fitted({label})"] = Estimate(self._fitted[k])
            gap, error = self._gaps[k], fit.gap_errors[k]
            terms[f"gap({label})"] = Estimate(gap)
            if error > 0:
                p_value = 2 * scipy.special.ndtr(-abs(gap) / error)
                terms[f"gap({label})"] = Estimate(gap, error, p_value=p_value)
        for name, row in zip(self._parameters, self._sensitivity, strict=True):
            for label, value in zip(self._labels, row, strict=True):
                terms[f"sensitivity({name}, {label})"] = Estimate(value)
        return terms

    def _moments_chart(self) -> Chart:
        fit, half = self._fit, t_critical(np.inf, STUDY_LEVEL)
        standard = self._gaps / fit.std_errors
        shown = np.sort(np.argsort(-np.abs(standard), kind="stable")[:_MOST_SHOWN])
        places, ends = np.arange(len(shown)), standard[shown]
        layers = [
            Layer("hline", y=0, label="fitted", muted=True),
            Layer("bars", places, ends - half, ends + half, label=f"observed, {level_of():.0%}"),
        ]
        listed = "; ".join(
            f"{self._labels[k]} {self._observed[k]:.4g} ({fit.std_errors[k]:.2g}) against "
            f"{self._fitted[k]:.4g}"
            for k in shown
        )
        caption = f"{self._verdict()} Observed (standard error) against fitted: {listed}."
        return Chart(
            "Observed against fitted moments",
            layers,
            y_label="observed - fitted, in standard errors",
            caption=caption,
            categories=[self._labels[k] for k in shown],
        )

    def _verdict(self) -> str:
        fit = self._fit
        if "overidentification" not in fit.terms:
            return "With as many moments as parameters, the match tests nothing."
        errors = np.where(fit.gap_errors > 0, fit.gap_errors, np.inf)
        worst = self._labels[int(np.argmax(np.abs(self._gaps) / errors))]
        p_value = fit.terms["overidentification"].p_value
        if p_value > 1 - level_of():
            return f"The gaps that are left are within chance (p = {p_value:.2g})."
        return f"The model misses these moments (p = {p_value:.2g}), {worst} most of all."

    def _sensitivity_chart(self) -> Chart:
        fit, names = self._fit, self._parameters[:_MOST_PARAMETERS]
        errors = np.array([fit.terms[name].std_error or np.nan for name in names])
        scaled = self._sensitivity[: len(names)] * fit.std_errors / errors[:, None]
        sizes = np.nan_to_num(np.abs(scaled))
        shown = np.sort(np.argsort(-sizes.max(axis=0), kind="stable")[:_MOST_SHOWN])
        layers = [Layer("hline", y=0, muted=True)]
        sentences = []
        for j, name in enumerate(names):
            places = np.arange(len(shown)) + 0.1 * (j - (len(names) - 1) / 2)
            layers.append(Layer("points", places, scaled[j, shown], label=name))
            if sizes[j].any():
                sentences.append(f"{name} rests most on {self._labels[int(sizes[j].argmax())]}")
        caption = (
            "How far each parameter moves, in its standard errors, if a moment is higher by one "
            f"of its own: {'; '.join(sentences) or 'they have none'}."
        )
        rates = np.abs(fit.slopes[:, : len(names)] * np.nan_to_num(errors)).max(axis=1)
        is_still = rates < 1e-6 * fit.std_errors
        if sentences and is_still.any():
            still = ", ".join(self._labels[k] for k in np.flatnonzero(is_still).tolist())
            caption += f" No parameter moves {still}, which can only test the model."
        return Chart(
            "Sensitivity to each moment",
            layers,
            y_label="change in the parameter, in standard errors",
            caption=caption,
            categories=[self._labels[k] for k in shown],
        )
