"""The search for one method in one cell. It depends on nothing but the points that it is sent."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable
from typing import Literal, NamedTuple

import numpy as np

from simexp.solving.curve import Curve, Point, Question, Root

Wanted = dict[float, int]
"""Values of the parameter, and the replicates wanted at each."""
Steps = Generator[Wanted, list[Point], None]
Side = Literal["at_least", "at_most", "nearest"]

SCANNED = 7
_CLEAR = 4.0
"""Standard errors, for a statement about the curve's shape."""
_ROUNDS = 12
_BUDGET = 6
"""In caps. Past it, no more values are tried at the cap."""


class Answer(NamedTuple):
    value: float = math.nan
    conf_low: float = math.nan
    conf_high: float = math.nan
    note: str = ""


class Search:
    """`steps` yields what it wants, and is sent those points that have the measure.

    It scans the range and narrows in with a twentieth of the cap at each value, tries two values
    with a quarter of it, and then about four with all of it.
    """

    def __init__(self, question: Question, measure: str, side: Side) -> None:
        self._question, self._lattice = question, question.lattice
        self._name, self._side = measure, side
        least = 100
        if question.kind == "share":  # enough to see the rarer outcome a few times
            least = max(least, round(5 / min(question.target, 1 - question.target)))
        self._few = min(question.cap, max(question.cap // 20, least))
        self._asked: Wanted = {}
        self._points: dict[float, Point] = {}
        self.answer = Answer()

    @property
    def _curve(self) -> Curve:
        return Curve(self._points.values(), self._question)

    def _try(self, values: Iterable[float], count: int) -> Steps:
        wanted = {x: count for x in values if self._asked.get(x, 0) < count}
        if wanted:
            self._asked.update(wanted)
            self._points.update({point.value: point for point in (yield wanted)})

    def _around(self, centre: float, distances: Iterable[float]) -> list[float]:
        """Rounded outward, so that they lie on both sides however long the step."""
        lattice, values = self._lattice, []
        for distance in distances:
            values.append(lattice.below(lattice.value(centre - distance)))
            values.append(lattice.above(lattice.value(centre + distance)))
        return values

    def steps(self) -> Steps:
        lattice, cap = self._lattice, self._question.cap
        places = np.linspace(lattice.place(lattice.low), lattice.place(lattice.top), SCANNED)
        yield from self._try([lattice.nearest(lattice.value(p)) for p in places], self._few)
        if len(self._points) < 2:
            self.answer = Answer(
                note=f"{self._name} is there at fewer than two of the values tried"
            )
            return
        curve = self._curve
        is_clear = _moves(curve) if curve.crosses else np.abs(curve.scores).min() > _CLEAR
        if not is_clear and not self._turning(curve):
            yield from self._try([min(self._points), max(self._points)], cap)
        if note := self._obstacle():
            self.answer = Answer(note=note)
            return
        yield from self._narrow()
        centre, unit = self._curve.rough()
        if cap // 4 > self._few:
            yield from self._try(self._around(centre, [10 * unit]), cap // 4)
        centre, unit = self._curve.better(centre, unit)
        yield from self._try(self._around(centre, [unit, 3.5 * unit]), cap)
        root = self._curve.root(centre, unit)
        for _ in range(3):  # the root may have moved beyond those
            wanted = self._unreached(root.value, unit)
            if not wanted or sum(self._asked.values()) + cap > _BUDGET * cap:
                break
            yield from self._try(wanted[:1], cap)
            root = self._curve.root(root.value, unit)
        self.answer = self._answer(root)

    def _narrow(self) -> Steps:
        """Until the two values around the root are within a few errors of each other."""
        lattice = self._lattice
        for _ in range(_ROUNDS):
            curve = self._curve
            first, last = curve.pair
            if curve.height(first, last) < 8:
                return
            low, high = curve.places[[first, last]]
            values = self._around(curve.between(first, last), [(high - low) / 10])
            values.append(lattice.nearest(lattice.value((low + high) / 2)))
            yield from self._try(values, self._few)

    def _unreached(self, place: float, unit: float) -> list[float]:
        """A value on each side of the root that has none so far out at the cap."""
        full = [x for x, count in self._asked.items() if count == self._question.cap]
        below, above = self._around(place, [2 * unit])
        wanted = [below] if min(full) > below else []
        return [*wanted, above] if max(full) < above else wanted

    def _turning(self, curve: Curve) -> str:
        if min(curve.rise[0], curve.fall[0]) < _CLEAR:
            return ""
        moves = sorted([(*curve.rise[1:], "rises"), (*curve.fall[1:], "falls")])
        both = ", and ".join(f"{verb} from {_at(a)} to {_at(b)}" for a, b, verb in moves)
        return f"{self._name} does not move one way: it {both}"

    def _obstacle(self) -> str:
        """Why there is no answer, if there is none."""
        curve = self._curve
        if turning := self._turning(curve):
            return f"{turning}; narrow `between`"
        ends = f"{_at(curve.points[0])} and {_at(curve.points[-1])}"
        if not _moves(curve) and np.abs(curve.scores).min() < _CLEAR:
            return f"{self._name} does not clearly move: it is {ends}"
        if not curve.crosses:
            return f"the target is outside the range: {self._name} is {ends}"
        return ""

    def _answer(self, root: Root) -> Answer:
        lattice, curve = self._lattice, self._curve
        value = lattice.value(root.value)
        if self._side == "nearest" or lattice.step is None:
            value = lattice.nearest(value)
        elif (self._side == "at_least") == (curve.direction > 0):
            value = lattice.above(value)
        else:
            value = lattice.below(value)
        low, high = lattice.below(lattice.value(root.low)), lattice.above(lattice.value(root.high))
        notes = [self._turning(curve)]
        if not root.is_smooth and not notes[0]:
            notes.append("the values near it fit no smooth curve, so the interval is a wide one")
        scores = curve.direction * curve.scores
        is_open_below = low <= curve.points[0].value and scores[0] > -self._question.z
        is_open_above = high >= curve.points[-1].value and scores[-1] < self._question.z
        if is_open_below or is_open_above:
            notes.append("the interval is cut off at an end of the range")
        notes += [curve.points[k].note for k in curve.pair if curve.points[k].note][:1]
        return Answer(value, min(low, value), max(high, value), "; ".join(filter(None, notes)))


def _moves(curve: Curve) -> bool:
    return max(curve.rise[0], curve.fall[0]) > _CLEAR


def _at(point: Point) -> str:
    return f"{point.measure:.4g} at {point.value:.10g}"
