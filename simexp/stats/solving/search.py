"""A sequential search for the parameter at which one method's measure meets a target.

It runs no simulation itself, and depends on nothing but the points that it is sent.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable
from typing import Literal, NamedTuple

import numpy as np

from simexp.stats.solving.curve import Curve, Point, Question, Root

Wanted = dict[float, int]
"""Values of the parameter, and the replicates wanted at each."""
Steps = Generator[Wanted, list[Point], None]
Side = Literal["at_least", "at_most", "nearest"]

_SCANNED = 7
_CLEAR = 4.0
"""How many standard errors a rise or fall needs to count as real."""
_ROUNDS = 12
_BUDGET = 6
"""The total of replicates, in caps, past which no more values are tried at the cap."""


class Answer(NamedTuple):
    value: float = math.nan
    conf_low: float = math.nan
    conf_high: float = math.nan
    note: str = ""


class Search:
    """`steps` yields the values and replicates that it wants, and is sent their points.

    It scans the range and narrows in with a twentieth of the cap at each value, tries two values
    with a quarter of it, and then about four with all of it. The result is left in `answer`.
    """

    def __init__(self, question: Question, measure: str, side: Side) -> None:
        self._question, self._lattice = question, question.lattice
        self._name, self.side = measure, side
        least = 100
        if question.kind == "share":  # enough to see the rarer outcome a few times
            least = max(least, round(5 / min(question.target, 1 - question.target)))
        self._few = min(question.cap, max(question.cap // 20, least))
        self._asked: Wanted = {}
        self._points: dict[float, Point] = {}
        self._lacks_errors = False
        self.answer = Answer()

    @property
    def _curve(self) -> Curve:
        return Curve(self._points.values(), self._question)

    @property
    def _is_spent(self) -> bool:
        """Whether another value at the cap would pass the budget."""
        return sum(self._asked.values()) > (_BUDGET - 1) * self._question.cap

    def _try(self, values: Iterable[float], count: int) -> Steps:
        wanted = {x: count for x in values if self._asked.get(x, 0) < count}
        if wanted:
            self._asked.update(wanted)
            for point in (yield wanted):
                if math.isfinite(point.mcse):
                    self._points[point.value] = point
                else:
                    self._lacks_errors = True

    def _around(self, centre: float, distances: Iterable[float]) -> list[float]:
        """The values at each distance on both sides of `centre`, rounded outward."""
        lattice, values = self._lattice, []
        for distance in distances:
            values.append(lattice.below(lattice.value(centre - distance)))
            values.append(lattice.above(lattice.value(centre + distance)))
        return values

    def steps(self) -> Steps:
        lattice, cap = self._lattice, self._question.cap
        yield from self._scan()
        if len(self._points) < 2:
            lacking = "its mcse" if self._lacks_errors else "it"
            note = f"{self._name} cannot be followed, as nearly all the values tried lack {lacking}"
            self.answer = Answer(note=note)
            return
        yield from self._bisect_towards_failures()
        curve = self._curve
        is_clear = _moves(curve) if curve.crosses else np.abs(curve.z_scores).min() > _CLEAR
        if not is_clear and not self._turning_note(curve):
            yield from self._try([min(self._points), max(self._points)], cap)
        if note := self._no_answer_note():
            self.answer = Answer(note=note)
            return
        yield from self._narrow()
        centre, unit = self._curve.interpolated_root()
        if cap // 4 > self._few:
            yield from self._try(self._around(centre, [10 * unit]), cap // 4)
        centre, unit = self._curve.refined_root(centre, unit)
        yield from self._try(self._around(centre, [unit, 3.5 * unit]), cap)
        root = self._curve.root(centre, unit)
        for _ in range(3):  # the root may have moved beyond those
            wanted = self._unreached(root.value, unit)
            if not wanted or self._is_spent:
                break
            yield from self._try(wanted[:1], cap)
            root = self._curve.root(root.value, unit)
        for _ in range(3):  # where no curve vouches for the answer, it must speak for itself
            if root.is_smooth or lattice.step is None or self._is_spent:
                break
            yield from self._try([self._rounded(root.value)], cap)
            root = self._curve.root(root.value, unit)._replace(is_smooth=False)
        self.answer = self._answer(root)

    def _scan(self) -> Steps:
        """Try evenly spaced values, with more replicates while too few of them have an mcse."""
        lattice, cap = self._lattice, self._question.cap
        places = np.linspace(lattice.place(lattice.low), lattice.place(lattice.top), _SCANNED)
        values = [lattice.nearest(lattice.value(place)) for place in places]
        yield from self._try(values, self._few)
        while len(self._points) < 2 and self._lacks_errors and self._few < cap:
            self._few = min(4 * self._few, cap)
            yield from self._try(values, self._few)

    def _bisect_towards_failures(self) -> Steps:
        """The target may lie between the last value that has the measure and one that lacks it."""
        lattice = self._lattice
        for _ in range(_ROUNDS):
            curve = self._curve
            if curve.crosses:
                return
            end = curve.points[0 if curve.split == 0 else -1].value
            beyond = [x for x in self._asked if (x < end if curve.split == 0 else x > end)]
            if not beyond:
                return
            failed = min(beyond, key=lambda x: abs(x - end))
            middle = (lattice.place(failed) + lattice.place(end)) / 2
            yield from self._try([lattice.nearest(lattice.value(middle))], self._few)

    def _narrow(self) -> Steps:
        """Try values inside the bracket, until its ends' measures are a few errors apart."""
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

    def _turning_note(self, curve: Curve) -> str:
        if min(curve.rise[0], curve.fall[0]) < _CLEAR:
            return ""
        moves = sorted([(*curve.rise[1:], "rises"), (*curve.fall[1:], "falls")])
        both = ", and ".join(f"{verb} from {_at(a)} to {_at(b)}" for a, b, verb in moves)
        return f"{self._name} does not move one way: it {both}"

    def _no_answer_note(self) -> str:
        """Why there is no answer, if there is none."""
        curve = self._curve
        if turning := self._turning_note(curve):
            return f"{turning}; narrow `between`"
        ends = f"{_at(curve.points[0])} and {_at(curve.points[-1])}"
        if not _moves(curve) and np.abs(curve.z_scores).min() < _CLEAR:
            return f"{self._name} does not clearly move: it is {ends}"
        if not curve.crosses:
            is_cut = len(self._points) < len(self._asked)
            where = "in which it can be computed" if is_cut else ""
            return f"the target is outside the range {where}".strip() + f": {self._name} is {ends}"
        return ""

    def _rounded(self, place: float) -> float:
        """The lattice's value next to a place, on the side that meets the target."""
        lattice = self._lattice
        value = lattice.value(place)
        if self.side == "nearest" or lattice.step is None:
            return lattice.nearest(value)
        return lattice.above(value) if self._meets_above else lattice.below(value)

    @property
    def _meets_above(self) -> bool:
        return (self.side == "at_least") == (self._curve.direction > 0)

    def _answer(self, root: Root) -> Answer:
        lattice, curve, value = self._lattice, self._curve, self._rounded(root.value)
        low, high = lattice.below(lattice.value(root.low)), lattice.above(lattice.value(root.high))
        crossing = f"it crosses the target between {low:.10g} and {high:.10g}"
        if turning := self._turning_note(curve):
            return Answer(note=f"{turning}; {crossing}")
        first, last = (curve.points[k].value for k in curve.pair)
        if any(first < x < last for x in self._asked):
            return Answer(
                note=f"{crossing}, but values tried there have no {self._name}; if they must be "
                "whole, give a `step`"
            )
        notes = []
        if not root.is_smooth:
            notes.append("the values near it fit no smooth curve, so the interval is a wide one")
            if self._clearly_misses(value):
                value = high if self._meets_above else low
        z_scores = curve.direction * curve.z_scores
        is_open_below = low <= curve.points[0].value and z_scores[0] > -self._question.z
        is_open_above = high >= curve.points[-1].value and z_scores[-1] < self._question.z
        if is_open_below or is_open_above:
            notes.append("the interval is cut off at an end of the range")
        nearest = min(curve.points, key=lambda point: abs(point.value - value))
        if nearest.note:
            notes.append(f"at {nearest.value:.10g}, {nearest.note}")
        return Answer(value, min(low, value), max(high, value), "; ".join(notes))

    def _clearly_misses(self, value: float) -> bool:
        curve = self._curve
        z_scores = {point.value: z for point, z in zip(curve.points, curve.z_scores, strict=True)}
        sign = {"at_least": 1, "at_most": -1, "nearest": 0}[self.side]
        return bool(sign * z_scores.get(value, 0) < -self._question.z)


def _moves(curve: Curve) -> bool:
    return max(curve.rise[0], curve.fall[0]) > _CLEAR


def _at(point: Point) -> str:
    return f"{point.measure:.4g} at {point.value:.10g}"
