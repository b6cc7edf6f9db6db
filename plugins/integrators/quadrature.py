"""Adaptive quadrature, by several rules that are checked against each other.

Every variable is a quantile function of a uniform u. A continuous one is integrated over z, with u
= Phi(z), where its tails are not squeezed. A discrete one is summed over its atoms.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from simexp import Array, Estimate, Integral, Integrator, Sampler, StudyError, Terms, joined
from simexp.stats.integration.averaging import Summands
from simexp.stats.integration.error_bars import ErrorBar, scaled_terms
from simexp.toolkit import Points, Supply

NEAR, FAR = 8.3, 26.0
"""How far z reaches: to a tail of 5e-17, or of 2e-149, where a Cauchy's square is still a float."""
_MOST_ATOMS = 20_000
_MOST_VALUES = 2**21
_TAIL_STEP = 0.5
_END = 1e-7
_MAX_DIMENSION = 3
_NEGLIGIBLE = 1e-9
_TOLERABLE = 1e-6
_TAILS = (
    "the integrand does not die away at an end of its range: the integral may diverge, and the "
    "part beyond what floats can reach is left out"
)
_ALONE = "only one of three rules met a narrow peak, and there may be others; narrow the bounds"
_OTHER = "evenly spread points find another value: the rule may have missed a narrow feature"
_MISSED = "the rule seems to have missed a narrow peak, so the value is from evenly spread points"


class _Result(NamedTuple):
    """One rule's value and error bound. `low` and `high` are the integrand's range at its nodes."""

    value: float
    error: float
    low: float = math.inf
    high: float = -math.inf

    def has_wider_range_than(self, *others: _Result) -> bool:
        low, high = min(other.low for other in others), max(other.high for other in others)
        margin = 0.1 * (high - low) + 1e-9 * abs(high)
        return self.high > high + margin or self.low < low - margin

    def agrees_with(self, other: _Result) -> bool:
        rounding = 1e-13 * abs(self.value)
        return abs(self.value - other.value) <= self.error + other.error + rounding


class _Atoms(NamedTuple):
    """A discrete law's atoms in order: the midpoint of each one's interval of u, and its mass."""

    u: Array
    complement: Array
    """1 - u, to full precision."""
    mass: Array


def _density(z: Array) -> Array:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


class _Rules:
    """The rules for one integral. A `reach` is the largest |z| that a rule covers."""

    def __init__(self, integral: Integral, rows: Summands, samplers: Sequence[Sampler]) -> None:
        self._integral, self._rows = integral, rows
        self._range = (math.inf, -math.inf)
        self.has_hits = False
        axes = [axis for sampler in samplers for axis in sampler._axes]
        self._atoms: dict[int, _Atoms] = {}
        for axis, sampler in enumerate(axes):
            atoms = _atoms_of(sampler)
            count = math.prod(len(known.mass) for known in self._atoms.values())
            if atoms is not None and count * len(atoms.mass) <= _MOST_ATOMS:
                self._atoms[axis] = atoms
        self._continuous = [axis for axis in range(len(axes)) if axis not in self._atoms]
        self._laws = [axes[axis] for axis in self._continuous]
        self._is_uniform = np.array(
            [axes[axis].name == "uniform" for axis in self._continuous], bool
        )
        self._sums = list(itertools.product(*(range(len(a.mass)) for a in self._atoms.values())))

    def largest_reach(self) -> float:
        """The largest reach at which every quantile function is still accurate."""
        for reach in (FAR, 20.0, 14.0):
            if all(_inverts(law, float(scipy.special.ndtr(-reach))) for law in self._laws):
                return reach
        return NEAR

    def _terms(self, u: Array, complement: Array, strict: bool) -> Array:
        """The integrand times each atom's mass: (points of the continuous variables, atoms)."""
        index = np.array(self._sums, dtype=int).reshape(len(self._sums), -1)
        both = np.empty((2, len(u), len(index), len(self._continuous) + len(self._atoms)))
        both[0][..., self._continuous], both[1][..., self._continuous] = (
            u[:, None],
            complement[:, None],
        )
        mass = np.ones(len(index))
        for (axis, atoms), chosen in zip(self._atoms.items(), index.T, strict=True):
            both[0, ..., axis], both[1, ..., axis] = atoms.u[chosen], atoms.complement[chosen]
            mass = mass * atoms.mass[chosen]
        flat = both.reshape(2, len(u) * len(index), -1)
        values = self._rows.unchecked(Points(*flat))
        is_finite = np.isfinite(values)
        if strict and not is_finite.all():
            # At the very ends a variable is rounded onto a singularity. `beyond` allows for those.
            is_wrong = ~is_finite & (flat[..., self._continuous].min(axis=(0, 2), initial=1) > _END)
            if is_wrong.any():
                self._rows(Points(*flat[:, is_wrong]))  # which raises, and names the point
            values = np.where(is_finite, values, 0.0)
        low, high = self._range
        self._range = values[is_finite].min(initial=low), values[is_finite].max(initial=high)
        self.has_hits |= bool(values[is_finite].any())
        return values.reshape(len(u), -1) * mass

    def _summed(self, u: Array, complement: Array, strict: bool) -> Array:
        step = max(_MOST_VALUES // len(self._sums), 1)
        chunks = [slice(start, start + step) for start in range(0, len(u), step)]
        return np.concatenate(
            [self._terms(u[c], complement[c], strict).sum(axis=1) for c in chunks]
        )

    def _on_normal_scale(self, z: Array) -> Array:
        """The integrand times the normal density at z, (points,). It may overflow in the tails."""
        values = self._summed(scipy.special.ndtr(z), scipy.special.ndtr(-z), strict=False)
        with np.errstate(all="ignore"):
            return np.asarray(values * _density(z).prod(axis=1))

    def _adaptive(self, integrand: Callable[[Array], Array]) -> _Result:
        dimension, tolerance = len(self._continuous), self._integral.tolerance
        if not dimension:
            total = float(integrand(np.empty((1, 0)))[0])
            return _Result(total, 1e-11 * self.magnitude())  # the masses are no more exact
        per_region = (2 * 21**dimension + 10**dimension) * len(self._sums)
        splits = max((self._integral.budget - per_region) // (per_region * 2**dimension), 1)
        atol = 0 if self._rows.log_scale is None else 1e-14 * self.magnitude()
        self._range = (math.inf, -math.inf)
        found = scipy.integrate.cubature(
            integrand,
            np.zeros(dimension),
            np.ones(dimension),
            rtol=tolerance.relative if tolerance and tolerance.relative else 1e-12,
            atol=atol,
            max_subdivisions=min(splits, 5000),
        )
        return _Result(float(found.estimate), float(found.error), *self._range)

    def usual(self) -> _Result:
        """The first rule: uniform variables on their own scale, and the others on that of z."""

        def integrand(t: Array) -> Array:
            z = NEAR * (2 * t - 1)
            u = np.where(self._is_uniform, t, scipy.special.ndtr(z))
            complement = np.where(self._is_uniform, 1 - t, scipy.special.ndtr(-z))
            jacobian = np.where(self._is_uniform, 1, 2 * NEAR * _density(z))
            return self._summed(u, complement, strict=True) * jacobian.prod(axis=1)

        return self._adaptive(integrand)

    def stretched(self, reach: float, bend: float) -> _Result:
        """A rule with all variables on the z scale, to resolve the ends. `bend` moves the nodes."""

        def integrand(t: Array) -> Array:
            z = reach * (2 * (t + bend * t * (1 - t)) - 1)
            values = self._on_normal_scale(z) * (2 * reach * (1 + bend * (1 - 2 * t))).prod(axis=1)
            return np.where(np.isfinite(values), values, 0.0)

        return self._adaptive(integrand)

    def _grid(self, dimension: int, reach: float, count: int) -> tuple[Array, float]:
        """Even points on the normal scale, and the volume that each stands for."""
        width = 2 * reach / count
        line = -reach + width * (np.arange(count) + 0.5)
        points = np.array(list(itertools.product(line, repeat=dimension)))
        return points.reshape(count**dimension, dimension), width**dimension

    def magnitude(self) -> float:
        """About the integral of the absolute value, against which an error is large or small."""
        if not hasattr(self, "_magnitude"):
            z, volume = self._grid(len(self._continuous), 5.0, 12)
            u, complement = scipy.special.ndtr(z), scipy.special.ndtr(-z)
            sizes = np.abs(self._terms(u, complement, False)).sum(axis=1) * _density(z).prod(axis=1)
            self._magnitude = float(sizes[np.isfinite(sizes)].sum() * volume)
        return self._magnitude

    def beyond(self, reach: float) -> float:
        """An estimate of the integral past `reach`; infinite if the integrand does not decay."""
        total = 0.0
        others, volume = self._grid(max(len(self._continuous) - 1, 0), reach, 24)
        for position, side in itertools.product(range(len(self._continuous)), (-1, 1)):
            profile = []
            for height in np.arange(reach, 3, -_TAIL_STEP):
                z = np.insert(others, position, side * height, axis=1)
                if not (self._laws[position].discrete or self._tells_apart(z, position, side)):
                    continue
                sizes = np.abs(self._on_normal_scale(z))
                if np.isfinite(sizes).mean() > 0.5:
                    profile.append(float(sizes[np.isfinite(sizes)].sum()) * volume)
                if len(profile) == 2:
                    break
            total += _geometric_tail(profile) * _TAIL_STEP
        return total + self._beyond_atoms()

    def _tells_apart(self, z: Array, position: int, side: int) -> bool:
        """Whether the variables still move at this height, and have not been rounded to an end."""
        pair = np.zeros((2, z.shape[1]))
        pair[:, position] = z[0, position] - side * np.array([0, 0.05])
        both = np.full((2, 2, len(self._continuous) + len(self._atoms)), 0.5)
        both[0][:, self._continuous], both[1][:, self._continuous] = scipy.special.ndtr(
            [pair, -pair]
        )
        with np.errstate(all="ignore"):
            values = self._integral.draw(Points(*both)).values
        return any(np.ndim(v) and np.any(v[0] != v[1]) for v in values.values())

    def _beyond_atoms(self) -> float:
        if not self._atoms:
            return 0.0
        z, volume = self._grid(len(self._continuous), 5.0, 6)
        terms = self._terms(scipy.special.ndtr(z), scipy.special.ndtr(-z), strict=False)
        sizes = _density(z).prod(axis=1) @ np.abs(terms) * volume
        sizes = sizes.reshape([len(atoms.mass) for atoms in self._atoms.values()])
        total = 0.0
        for position, atoms in enumerate(self._atoms.values()):
            profile = np.moveaxis(sizes, position, 0).reshape(len(atoms.mass), -1).sum(axis=1)
            for order in (slice(None), slice(None, None, -1)):
                if atoms.mass[order][0] < 1e-100:  # the list was cut here, and the law goes on
                    total += _geometric_tail(profile[order][:2].tolist())
        return total

    def by_sobol(self) -> _Result | None:
        """By scrambled Sobol points, with an error that is hardly ever exceeded."""
        size = min(self._integral.budget // (8 * len(self._sums)), 2**12)
        if size < 64 or not self._continuous:
            return None
        sets, self._range = [], (math.inf, -math.inf)
        for seed in range(8):
            engine = scipy.stats.qmc.Sobol(len(self._continuous), rng=seed)
            u = engine.random_base2(size.bit_length() - 1) + 2.0**-31
            sets.append(self._summed(u, 1 - u, strict=False))
        values = np.array(sets)
        if not np.isfinite(values).all():
            return None
        std_error = values.mean(axis=1).std(ddof=1) / math.sqrt(8)
        one_point = max(np.ptp(values), np.abs(values).max()) / values.size
        return _Result(float(values.mean()), float(8 * (std_error + one_point)), *self._range)


def _inverts(law: Sampler, tail: float) -> bool:
    """Whether cdf(quantile(p)) is p in both tails, as far as that can be checked."""
    if law.discrete or not (law.knows("cdf_at") and law.knows("survival_at")):
        return True
    with np.errstate(all="ignore"):
        found = np.array(
            [law.cdf_at(law.quantile_at(tail)), law.survival_at(law.upper_quantile_at(tail))]
        )
    return bool(np.all((found == 0) | (np.abs(found / tail - 1) < 1e-7)))


def _geometric_tail(profile: list[float]) -> float:
    """The sum of a tail beyond its [last, previous] terms, if it falls at their ratio."""
    if len(profile) < 2 or not math.isfinite(profile[0]):
        return math.inf
    last, before = profile
    if not last:
        return 0.0
    return last * last / (before - last) + last / 2 if before > last else math.inf


def _atoms_of(sampler: Sampler) -> _Atoms | None:
    """The sampler's atoms; None unless it is discrete, the same at every point, and has few."""
    if not (sampler.discrete and not sampler.dimension and sampler.knows("log_density_at")):
        return None
    if not sampler.knows("quantile_at") or np.ndim(sampler.quantile_at(0.5)):
        return None
    if sampler.name == "scipy":  # its generic quantiles add up the masses one by one
        middle, near, far = (float(sampler.upper_quantile_at(u)) for u in (0.5, 1e-2, 1e-4))
        if far - middle > 5 * (near - middle + 1):
            raise StudyError("cannot sum over a discrete law with so long a tail; use `crude`")
    tails = scipy.special.ndtr(np.linspace(-FAR, 0, 6000))
    values = np.concatenate([sampler.quantile_at(tails), sampler.upper_quantile_at(tails)])
    values = np.unique(values[np.isfinite(values)])
    mass = np.exp(sampler.log_density_at(values))
    u, complement = sampler.cdf_at(values) - mass / 2, sampler.survival_at(values) + mass / 2
    kept = mass > 0
    return _Atoms(u[kept], complement[kept], mass[kept]) if abs(mass.sum() - 1) < 1e-10 else None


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
        if probe.dimension > _MAX_DIMENSION:
            raise StudyError(f"handles up to {_MAX_DIMENSION} dimensions, not {probe.dimension}")
        rows = Summands(integral, integral.draw, (), False)
        rules = _Rules(integral, rows, probe.taken)
        found, warning = _cross_checked(rules)
        if not rules.has_hits or (integral.log_function and not found.value):
            warning = "the integrand was 0 at every node; it may have been missed"
            return {"integral": Estimate(0.0, warning=warning)}
        log_scale = math.log(integral.volume) + (rows.log_scale or 0)
        value, half_width = found.value, max(found.error, 1e-14 * abs(found.value))
        with np.errstate(all="ignore"):
            scale = integral.volume * np.exp(rows.log_scale or 0)
            size, width = abs(value * scale), half_width * scale
        tolerance = integral.tolerance
        if tolerance and width > max(tolerance.absolute, tolerance.relative * size):
            warning = joined(warning, "the tolerance was not met")
        std_error = half_width / 1.96 if math.isfinite(half_width) else None
        bar = ErrorBar(std_error, (value - half_width, value + half_width), warning)
        return scaled_terms(value, bar, scale, log_scale, integral, has_hits=True)


def _cross_checked(rules: _Rules) -> tuple[_Result, str | None]:
    """The usual rule's value, unless two others agree that it is wrong."""
    first = usual = rules.usual()
    size = max(abs(first.value), rules.magnitude())
    reach, beyond = NEAR, rules.beyond(NEAR)
    if beyond > _NEGLIGIBLE * size or not size:
        reach = rules.largest_reach()
        beyond = rules.beyond(reach)
        first = rules.stretched(reach, 0.29)
        size = max(size, abs(first.value))
    second = rules.stretched(reach, 0.137)
    is_lost = not beyond and size < 1e-12 * max(usual.high, -usual.low)
    if is_lost and usual.has_wider_range_than(second):  # one node met a peak; the next lost it
        return _Result(first.value, math.inf), _ALONE
    if not first.agrees_with(second):
        trio = sorted([first, second, rules.stretched(reach, -0.211)])
        first = trio[1]
        second, odd = sorted(trio[::2], key=lambda other: abs(other.value - first.value))
        if odd.has_wider_range_than(first, second) and not odd.agrees_with(first) and reach == NEAR:
            return _Result(odd.value, 2 * abs(odd.value - first.value) + odd.error), _ALONE
    gap = abs(first.value - second.value)
    error = first.error if gap <= first.error else gap + second.error
    found = _Result(first.value, error + 3 * beyond)
    if beyond > _TOLERABLE * size:
        return found, _TAILS
    by_sobol = rules.by_sobol() if reach == NEAR else None
    if by_sobol is None or found.agrees_with(by_sobol):
        return found, None
    error = abs(found.value - by_sobol.value) + by_sobol.error
    if by_sobol.has_wider_range_than(first, second):
        return _Result(by_sobol.value, error), _MISSED
    if abs(by_sobol.value) < 0.5 * abs(found.value) and first.agrees_with(second):
        return found, None  # it is the points that have missed most of it
    return _Result(found.value, error), _OTHER
