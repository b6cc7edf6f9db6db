"""Inverse regression: where a noisy curve, such as power against n, crosses a target."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np
import scipy

from simexp.base.arrays import Array

Kind = Literal["share", "positive", "any"]
"""The range of a measure, which sets the scale of its curve: probit, log or linear."""
_DIGITS = 5
_NORMAL = NormalDist()
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_SCORING_STEPS = 12
_MISFIT_LEVEL = 0.01
_WINDOW = 16
"""A local fit takes the points within this many standard errors of the target, at the cap."""


@dataclass(frozen=True)
class Lattice:
    """The values that the parameter may take: `low` plus multiples of `step`, up to `high`.

    With no step, they are the numbers of five significant digits.
    """

    low: float
    high: float
    step: float | None

    @property
    def top(self) -> float:
        return self.below(self.high)

    @property
    def is_whole(self) -> bool:
        return self.step is not None and not (self.low % 1 or self.step % 1)

    @property
    def _is_logarithmic(self) -> bool:
        return self.low > 0 and self.high >= 4 * self.low

    def place(self, value: float) -> float:
        """The value on the curve's x axis: its log if the range is wide, or else itself."""
        return math.log(value) if self._is_logarithmic else value

    def value(self, place: float) -> float:
        """The inverse of `place`, kept within the range."""
        place = min(max(place, self.place(self.low)), self.place(self.top))
        return math.exp(place) if self._is_logarithmic else place

    def below(self, value: float) -> float:
        origin, step = self._around(value)
        return self._tidy(origin + step * math.floor((value - origin) / step + 1e-9))

    def above(self, value: float) -> float:
        origin, step = self._around(value)
        return min(self._tidy(origin + step * math.ceil((value - origin) / step - 1e-9)), self.top)

    def nearest(self, value: float) -> float:
        return min(self.below(value), self.above(value), key=lambda x: abs(x - value))

    def _around(self, value: float) -> tuple[float, float]:
        if self.step:
            return self.low, self.step
        width = self.high - self.low
        size = value if self._is_logarithmic else min(max(abs(value), 1e-4 * width), width)
        return 0.0, 10.0 ** (math.floor(math.log10(size)) + 1 - _DIGITS)

    def _tidy(self, value: float) -> float:
        value = max(value, self.low)
        return round(value) if self.is_whole else float(f"{value:.12g}")


class Point(NamedTuple):
    """A measure, estimated from `n` replicates at one `value` of the parameter."""

    value: float
    measure: float
    mcse: float
    n: int
    note: str = ""


class Question(NamedTuple):
    """Where on the lattice does the measure equal `target`? `cap` limits a point's replicates."""

    lattice: Lattice
    target: float
    kind: Kind
    cap: int
    z: float
    """The normal quantile for the interval."""
    is_common: bool
    """Whether the points use common random numbers."""


class Root(NamedTuple):
    """Where the curve crosses the target, with a confidence interval, on the `place` axis."""

    value: float
    low: float
    high: float
    is_smooth: bool = True


class Curve:
    """The points as `places` (x), `gaps` from the target (y), and the gaps' standard `errors`.

    The gap is of probits for a share, and of logs for a positive measure. On those scales a power
    curve or an interval's width is close to straight.
    """

    def __init__(self, points: Iterable[Point], question: Question) -> None:
        self.points, self.question = sorted(points), question
        self.places = np.array([question.lattice.place(point.value) for point in self.points])
        self.gaps, self.errors = np.array([self._gap(point) for point in self.points]).T
        self.z_scores = np.array([self._z_score(point) for point in self.points])
        self.rise, self.fall = self._largest_change(1), self._largest_change(-1)
        self.direction = 1 if self.rise[0] >= self.fall[0] else -1

    def _gap(self, point: Point) -> tuple[float, float]:
        target, kind = self.question.target, self.question.kind
        if kind == "share":
            p = _clipped_share(point)
            return _NORMAL.inv_cdf(p) - _NORMAL.inv_cdf(target), _probit_error(p, point.n)
        if kind == "positive":
            size = max(point.measure, 1e-9 * target)
            return math.log(size / target), self._error(point) / size
        return point.measure - target, self._error(point)

    def _error(self, point: Point) -> float:
        """Never 0: a share of 0 or 1 is not exact, and rounding moves the rest."""
        if self.question.kind == "share":
            return math.sqrt(_clipped_share(point) * (1 - _clipped_share(point)) / point.n)
        return max(point.mcse, 1e-9 * (abs(point.measure) + abs(self.question.target)), 1e-150)

    def _z_score(self, point: Point) -> float:
        """How many standard errors it is above the target."""
        target = self.question.target
        if self.question.kind == "share":
            return (point.measure - target) / math.sqrt(target * (1 - target) / point.n)
        return (point.measure - target) / self._error(point)

    def _largest_change(self, sign: int) -> tuple[float, Point, Point]:
        """The most significant rise (`sign` 1) or fall (-1): its z, and its two points."""
        moves = [
            (sign * (b.measure - a.measure) / math.hypot(self._error(a), self._error(b)), a, b)
            for a, b in itertools.combinations(self.points, 2)
        ]
        return max(moves)

    @property
    def split(self) -> int:
        """How many points come before the crossing, by least squares of the wrong-signed z."""
        z_scores = self.direction * self.z_scores
        past, short = np.maximum(z_scores, 0) ** 2, np.minimum(z_scores, 0) ** 2
        costs = [past[:k].sum() + short[k:].sum() for k in range(len(z_scores) + 1)]
        return int(np.argmin(costs))

    @property
    def crosses(self) -> bool:
        return 0 < self.split < len(self.points)

    @property
    def pair(self) -> tuple[int, int]:
        """The neighbours between which it crosses, or else the two at the nearer end."""
        split = min(max(self.split, 1), len(self.points) - 1)
        return split - 1, split

    def height(self, first: int, last: int) -> float:
        """How far it moves between two points, in the standard errors of one."""
        error = math.hypot(self.errors[first], self.errors[last]) / math.sqrt(2)
        return float(abs(self.gaps[last] - self.gaps[first]) / error)

    def between(self, first: int, last: int) -> float:
        """The place at which the line through two points meets the target, kept between them."""
        change = self.gaps[last] - self.gaps[first]
        share = min(max(-self.gaps[first] / change, 0), 1) if change else 0.5
        return float(self.places[first] + share * (self.places[last] - self.places[first]))

    def interpolated_root(self) -> tuple[float, float]:
        """The root's place, and the distance in which the measure moves by its error at the cap."""
        first, last = self.pair
        while self.height(first, last) < 6 and (first, last) != (0, len(self.points) - 1):
            first, last = max(first - 1, 0), min(last + 1, len(self.points) - 1)
        slope = abs(self.gaps[last] - self.gaps[first]) / (self.places[last] - self.places[first])
        return self.between(first, last), self._unit(slope)

    def _unit(self, slope: float) -> float:
        question = self.question
        if question.kind == "share":
            sd = _probit_error(question.target, 1)
        else:
            sd = min(self.errors[k] * math.sqrt(self.points[k].n) for k in self.pair)
        widest = (self.places[-1] - self.places[0]) / 4
        return float(min(sd / math.sqrt(question.cap) / max(slope, 1e-300), widest))

    def _near(self, centre: float, unit: float) -> Array:
        return np.flatnonzero(np.abs(self.places - centre) <= _WINDOW * unit)

    def refined_root(self, centre: float, unit: float) -> tuple[float, float]:
        """`interpolated_root` again, from a line fitted to the points near its first answer."""
        near = self._near(centre, unit)
        if near.size > 1:
            ends = self.places[near[[0, -1]]]
            first, last = self.direction * self._fit(near, 2).at(ends)[0]
            if first < 0 < last:
                slope = (last - first) / (ends[1] - ends[0])
                return float(ends[0] - first / slope), self._unit(slope)
        return self.interpolated_root()

    def root(self, centre: float, unit: float) -> Root:
        """The root by a local fit to the points near `centre`, or else by its neighbours."""
        near = self._near(centre, unit)
        return self._by_fit(near) if near.size > 1 else self._by_neighbours()

    def _by_neighbours(self) -> Root:
        """The interval between the points clearly on each side. It assumes no smoothness."""
        z_scores, places = self.direction * self.z_scores, self.places
        short, past = places[z_scores < -self.question.z], places[z_scores > self.question.z]
        value = self.between(*self.pair)
        low = short[short <= past.min(initial=value)].max(initial=places[0])
        high = past[past >= short.max(initial=value)].min(initial=places[-1])
        return Root(value, float(low), float(high))

    def _fit(self, near: Array, terms: int) -> _Polynomial:
        """A polynomial by weighted least squares; for shares, a probit fit by Fisher scoring."""
        places, gaps, errors = self.places[near], self.gaps[near], self.errors[near]
        fit = _Polynomial(places, gaps, errors, terms)
        if self.question.kind == "share":
            shares, counts = np.array([(self.points[k].measure, self.points[k].n) for k in near]).T
            target = _NORMAL.inv_cdf(self.question.target)
            for _ in range(_SCORING_STEPS):
                probits = np.clip(target + fit.at(places)[0], -5, 5)
                p, density = scipy.special.ndtr(probits), np.exp(-(probits**2) / 2) / _ROOT_TWO_PI
                errors = np.sqrt(p * (1 - p) / counts) / density
                fit = _Polynomial(places, probits - target + (shares - p) / density, errors, terms)
        return fit

    def _by_fit(self, near: Array) -> Root:
        """The root of a local quadratic, with Fieller's interval: where |fit| < z errors."""
        by_neighbours, fit = self._by_neighbours(), self._fit(near, 3 if near.size > 3 else 2)
        grid = np.linspace(self.places[near[0]], self.places[near[-1]], 2001)
        gaps, weights = fit.at(grid)
        gaps, variance = self.direction * gaps, np.sum(weights**2, axis=1)
        if self.question.is_common:  # at most, points agree in all the replicates that they share
            counts = np.array([self.points[k].n for k in near])
            overlap = np.sqrt(np.minimum.outer(counts, counts) / np.maximum.outer(counts, counts))
            variance = np.maximum(variance, np.sum(weights @ overlap * weights, axis=1))
        crossings = np.flatnonzero((gaps[:-1] <= 0) & (gaps[1:] > 0))
        if not crossings.size:
            return by_neighbours
        at, margin = crossings[0], self.question.z * np.sqrt(variance)
        value = float(grid[at : at + 2].mean())
        if fit.chi_squared > scipy.special.chdtri(max(fit.df, 1), _MISFIT_LEVEL):
            _, low, high, _ = by_neighbours
            return Root(min(max(value, low), high), low, high, is_smooth=False)
        short, past = grid[: at + 1][(gaps < -margin)[: at + 1]], grid[at:][(gaps > margin)[at:]]
        low = short[-1] if short.size else min(by_neighbours.low, grid[at])
        high = past[0] if past.size else max(by_neighbours.high, grid[at + 1])
        return Root(value, float(low), float(high))


class _Polynomial:
    """A polynomial of `terms` coefficients, by weighted least squares with known errors."""

    def __init__(self, x: Array, y: Array, errors: Array, terms: int) -> None:
        self._x, self._terms, self._scores = x, terms, y / errors
        self._pseudo_inverse = np.linalg.pinv(self._powers(x) / errors[:, None])
        self.chi_squared = float(np.sum(((self.at(x)[0] - y) / errors) ** 2))
        self.df = x.size - terms

    def _powers(self, x: Array) -> Array:
        return np.vander((x - self._x.mean()) / np.ptp(self._x), self._terms)

    def at(self, x: Array) -> tuple[Array, Array]:
        """The fitted values, and W, (x, points), such that their covariance is W W'."""
        weights = self._powers(x) @ self._pseudo_inverse
        return weights @ self._scores, weights


def _probit_error(p: float, n: int) -> float:
    """The standard error of the probit of a proportion, by the delta method."""
    return math.sqrt(p * (1 - p) / n) / _NORMAL.pdf(_NORMAL.inv_cdf(p))


def _clipped_share(point: Point) -> float:
    """A share of 0 or 1 counts as half a replicate from there."""
    edge = 0.5 / (point.n + 1)
    return min(max(point.measure, edge), 1 - edge)
