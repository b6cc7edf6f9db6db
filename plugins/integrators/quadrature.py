from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from simexp import (
    Array,
    Estimate,
    Integral,
    Integrator,
    StudyError,
    Terms,
)
from simexp.numerics.supplies import Points, Supply
from simexp.plugins.integrators._averaging import Rows

MAX_DIMENSION = 3
_REACH = 8.3


@dataclass(frozen=True)
class Quadrature(Integrator):
    """SciPy's adaptive Gauss-Kronrod rule, as a baseline in up to three dimensions.

    It is not random. Its interval is the rule's own error estimate, which is generous for a
    smooth integrand and can miss a narrow peak. It ignores the outer 1e-16 of a distribution.
    """

    def integrate(self, integral: Integral) -> Terms:
        integral.check_proposal({})
        probe = Supply(np.random.default_rng(0), 2)  # only to count the variables
        integral.draw(probe)
        if (dimension := probe.dimension) > MAX_DIMENSION:
            raise StudyError(f"handles up to {MAX_DIMENSION} dimensions, not {dimension}")
        # Other variables are integrated on the normal scale, where their tails are not squeezed.
        is_flat = np.array(
            [s.name == "uniform" for s in probe.taken for _ in range(s.dimension or 1)]
        )
        rows = Rows(integral, integral.draw, (), False)

        def integrand(t: Array) -> Array:
            z = _REACH * (2 * t - 1)
            u, rest = (
                np.where(is_flat, flat, scipy.special.ndtr(side * z))
                for flat, side in ((t, 1), (1 - t, -1))
            )
            slope = np.where(is_flat, 1, 2 * _REACH * np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
            return rows(Points(u, rest))[0] * slope.prod(axis=1)

        per_region = 2 * 21**dimension + 10**dimension
        splits = max((integral.budget - per_region) // (per_region * 2**dimension), 1)
        tolerance = integral.tolerance
        found = scipy.integrate.cubature(
            integrand,
            np.zeros(dimension),
            np.ones(dimension),
            rtol=(tolerance and tolerance.relative) or 1e-12,
            max_subdivisions=min(splits, 5000),
        )
        if not rows.seen.hits:
            return {
                "integral": Estimate(
                    0.0, warning="the integrand was 0 at every node; it may have been missed"
                )
            }
        scale = integral.volume * math.exp(rows.log_scale or 0)
        value = float(found.estimate) * scale
        half = max(float(found.error) * scale, 1e-14 * abs(value))
        missed = tolerance and half > max(tolerance.absolute, tolerance.relative * abs(value))
        warning = "the tolerance was not met" if missed else None
        return {
            "integral": Estimate(value, half / 1.96, value - half, value + half, warning=warning)
        }
