from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from simexp import Estimate, Integral, Integrator, StudyError, Terms, joined
from simexp.numerics.supplies import Supply
from simexp.plugins.integrators._averaging import Rows
from simexp.plugins.integrators._rules import NEAR, Rules, Value

MAX_DIMENSION = 3
_NEGLIGIBLE = 1e-9
_TOLERABLE = 1e-6
_TAILS = (
    "the integrand does not die away at an end of its range: the integral may diverge, and the "
    "part beyond what floats can reach is left out"
)
_MISSED = "the rule seems to have missed a narrow peak, so the value is from evenly spread points"


@dataclass(frozen=True)
class Quadrature(Integrator):
    """SciPy's adaptive Gauss-Kronrod rule, as a baseline in up to three dimensions.

    It is not random, and its interval is a bound, which is generous for a smooth integrand. It
    covers the rule's own error estimate, its distance from a second rule with other nodes, and
    what lies beyond the outermost nodes. Discrete variables are summed over.
    """

    _corrections = ("it could miss a step or a heavy tail, and still give a tiny error",)

    def integrate(self, integral: Integral) -> Terms:
        integral.check_proposal({})
        integral.check_pointwise()
        probe = Supply(np.random.default_rng(0), 2)  # only to count the variables
        integral.draw(probe)
        if probe.dimension > MAX_DIMENSION:
            raise StudyError(f"handles up to {MAX_DIMENSION} dimensions, not {probe.dimension}")
        rows = Rows(integral, integral.draw, (), False)
        rules = Rules(integral, rows, probe.taken)
        found, warning = _checked(rules)
        if not rows.seen.hits and not found.value:
            warning = "the integrand was 0 at every node; it may have been missed"
            return {"integral": Estimate(0.0, warning=warning)}
        scale = integral.volume * math.exp(rows.log_scale or 0)
        value = found.value * scale
        half = max(found.error * scale, 1e-14 * abs(value))
        tolerance = integral.tolerance
        if tolerance and half > max(tolerance.absolute, tolerance.relative * abs(value)):
            warning = joined(warning, "the tolerance was not met")
        error = half / 1.96 if math.isfinite(half) else None
        return {"integral": Estimate(value, error, value - half, value + half, warning=warning)}


def _checked(rules: Rules) -> tuple[Value, str | None]:
    """The usual rule's value, unless two others agree that it is wrong."""
    first = rules.usual()
    size = max(abs(first.value), rules.magnitude())
    reach, beyond = NEAR, rules.beyond(NEAR)
    if beyond > _NEGLIGIBLE * size or not size:
        reach = rules.furthest()
        beyond = rules.beyond(reach)
        first = rules.stretched(reach, 0.29)
        size = max(size, abs(first.value))
    second = rules.stretched(reach, 0.137)
    if not first.agrees_with(second):
        trio = sorted([first, second, rules.stretched(reach, -0.211)])
        first = trio[1]
        second = min(trio[0], trio[2], key=lambda other: abs(other.value - first.value))
    gap = abs(first.value - second.value)
    error = first.error if gap <= first.error else gap + second.error
    found = Value(first.value, error + 3 * beyond)
    if beyond > _TOLERABLE * size:
        return found, _TAILS
    spread = rules.evenly() if reach == NEAR else None
    if spread is not None and not found.agrees_with(spread):
        return Value(spread.value, abs(found.value - spread.value) + spread.error), _MISSED
    return found, None
