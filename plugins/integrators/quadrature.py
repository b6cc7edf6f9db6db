from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from simexp import Estimate, Integral, Integrator, StudyError, Terms, joined
from simexp.plugins.integrators._averaging import Rows
from simexp.plugins.integrators._error_bars import Bar, scaled_terms
from simexp.plugins.integrators._rules import NEAR, Rules, Value
from simexp.toolkit import Supply

MAX_DIMENSION = 3
_NEGLIGIBLE = 1e-9
_TOLERABLE = 1e-6
_TAILS = (
    "the integrand does not die away at an end of its range: the integral may diverge, and the "
    "part beyond what floats can reach is left out"
)
_ALONE = "only one of three rules met a narrow peak, and there may be others; narrow the bounds"
_OTHER = "evenly spread points find another value: the rule may have missed a narrow feature"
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
        if not rules.has_hits or (integral.log_function and not found.value):
            warning = "the integrand was 0 at every node; it may have been missed"
            return {"integral": Estimate(0.0, warning=warning)}
        log_scale = math.log(integral.volume) + (rows.log_scale or 0)
        value, half = found.value, max(found.error, 1e-14 * abs(found.value))
        with np.errstate(all="ignore"):
            scale = integral.volume * np.exp(rows.log_scale or 0)
            size, width = abs(value * scale), half * scale
        tolerance = integral.tolerance
        if tolerance and width > max(tolerance.absolute, tolerance.relative * size):
            warning = joined(warning, "the tolerance was not met")
        std_error = half / 1.96 if math.isfinite(half) else None
        bar = Bar(std_error, (value - half, value + half), warning)
        return scaled_terms(value, bar, scale, log_scale, integral, has_hits=True)


def _checked(rules: Rules) -> tuple[Value, str | None]:
    """The usual rule's value, unless two others agree that it is wrong."""
    first = usual = rules.usual()
    size = max(abs(first.value), rules.magnitude())
    reach, beyond = NEAR, rules.beyond(NEAR)
    if beyond > _NEGLIGIBLE * size or not size:
        reach = rules.furthest()
        beyond = rules.beyond(reach)
        first = rules.stretched(reach, 0.29)
        size = max(size, abs(first.value))
    second = rules.stretched(reach, 0.137)
    is_lost = not beyond and size < 1e-12 * max(usual.high, -usual.low)
    if is_lost and usual.saw_more_than(second):
        return Value(first.value, math.inf), _ALONE  # one node met it, and the next ones lost it
    if not first.agrees_with(second):
        trio = sorted([first, second, rules.stretched(reach, -0.211)])
        first = trio[1]
        second, odd = sorted(trio[::2], key=lambda other: abs(other.value - first.value))
        if odd.saw_more_than(first, second) and not odd.agrees_with(first) and reach == NEAR:
            return Value(odd.value, 2 * abs(odd.value - first.value) + odd.error), _ALONE
    gap = abs(first.value - second.value)
    error = first.error if gap <= first.error else gap + second.error
    found = Value(first.value, error + 3 * beyond)
    if beyond > _TOLERABLE * size:
        return found, _TAILS
    spread = rules.evenly() if reach == NEAR else None
    if spread is None or found.agrees_with(spread):
        return found, None
    error = abs(found.value - spread.value) + spread.error
    if spread.saw_more_than(first, second):
        return Value(spread.value, error), _MISSED
    if abs(spread.value) < 0.5 * abs(found.value) and first.agrees_with(second):
        return found, None  # it is the points that have missed most of it
    return Value(found.value, error), _OTHER
