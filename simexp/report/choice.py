"""Which terms and measures a short view shows, and in what order: the focus, or else a guess."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from simexp.base.outputs import EVERY_TERM, P_MCSE
from simexp.engine.plan.cells import DIAGNOSTICS
from simexp.summary.measures import MEASURES, OF_FAMILIES

Pair = tuple[str, str]
"""A method and a term. The term is empty for a method that never succeeded."""

_NUISANCES = ("intercept", "sigma", "log_likelihood")
INTEGRAL = "integral"
_MANY_TESTS = 10
_FOCUSED, _GIVEN, _WITH_TRUTH, _TESTED, _OTHER = range(5)
_CLEAR = 4
"""Standard errors, for a measure to lead by being off its mark."""


class Columns(NamedTuple):
    needed: list[str]
    """The measures that were asked for. All are shown."""
    optional: list[str]
    """The next most telling, for as many as fit."""


def _unknown_kind(pair: Pair) -> set[str | None]:
    return {None}


@dataclass
class Choice:
    summary: pd.DataFrame
    terms: Sequence[str] = ()
    measures: Sequence[str] = ()
    level: float = 0.95
    given: Collection[Pair] = ()
    """Those whose truth the study gives. A term of "*" stands for all of that method's."""
    test_kinds: Callable[[Pair], set[str | None]] = _unknown_kind
    """Whether a pair's rejection rate is "size" or "power" in each cell, or None if unknown."""
    reference: str | None = None
    """The method from which the others' differences are shown."""

    @cached_property
    def _pairs(self) -> pd.Series:
        """Of each row."""
        pairs = zip(self.summary["method"], self.summary["term"].fillna(""), strict=True)
        return pd.Series(list(pairs), self.summary.index, object)

    @cached_property
    def has(self) -> dict[Pair, set[str]]:
        """Each pair's measures. It has `share` only if that is so in every cell."""
        counts: dict[Pair, dict[str, int]] = {}
        for pair, name in zip(self._pairs, self.summary["measure"], strict=True):
            own = counts.setdefault(pair, {})
            own[name] = own.get(name, 0) + 1
        return {
            pair: {name for name in own if name != "share" or own[name] >= own.get("mean", 0)}
            for pair, own in counts.items()
            if not pair[1].endswith(P_MCSE)
        }

    @cached_property
    def own_measures(self) -> list[str]:
        return [name for name in dict.fromkeys(self.summary["measure"]) if name not in MEASURES]

    @cached_property
    def _focus_measures(self) -> list[str]:
        return [name for name in self.measures if any(name in own for own in self.has.values())]

    @cached_property
    def _test_counts(self) -> Counter[str]:
        """By method."""
        return Counter(method for (method, _), own in self.has.items() if "rejection_rate" in own)

    def _rank(self, pair: Pair) -> int:
        method, term = pair
        if term == EVERY_TERM:
            tests = self._test_counts[method]
            leads = tests >= _MANY_TESTS or pair in self.given or self._asks_for_family
            return _FOCUSED if leads else _TESTED
        if term == INTEGRAL and self.given:
            return _GIVEN
        if pair in self.given or ((method, EVERY_TERM) in self.given and term not in _NUISANCES):
            return _GIVEN
        if self.has[pair] & {"bias", "coverage"}:
            return _WITH_TRUTH
        return _TESTED if self.has[pair] & {"rejection_rate", "share"} else _OTHER

    @property
    def _asks_for_family(self) -> bool:
        return bool(self.measures) and self.measures[0] in OF_FAMILIES

    @cached_property
    def shown(self) -> list[Pair]:
        """The most telling first."""
        pairs = list(self.has)
        if wanted := set(self._focus_measures):
            pairs = [pair for pair in pairs if self.has[pair] & wanted or not pair[1]]
        ranks = {pair: self._rank(pair) for pair in pairs}
        pairs.sort(key=lambda pair: (ranks[pair], pair[1] in _NUISANCES))
        if EVERY_TERM in self.terms:
            return pairs
        places = {term: place for place, term in enumerate(dict.fromkeys(self.terms))}
        if named := sorted((p for p in pairs if p[1] in places), key=lambda p: places[p[1]]):
            families = [p for p in pairs if p[1] == EVERY_TERM and wanted]
            both = [*families, *named] if self._asks_for_family else [*named, *families]
            return [*dict.fromkeys(both), *(pair for pair in pairs if not pair[1])]
        with_given = {method for (method, _), rank in ranks.items() if rank == _GIVEN}
        with_more = {method for method, term in pairs if term not in _NUISANCES}

        def is_aside(pair: Pair) -> bool:
            method, term = pair
            if ranks[pair] <= _GIVEN or term in ("", EVERY_TERM):
                return False
            if ranks[pair] == _WITH_TRUTH:
                return method in with_given and term in _NUISANCES
            return method in with_given or (term in _NUISANCES and method in with_more)

        return [pair for pair in pairs if not is_aside(pair)]

    @property
    def left_out(self) -> list[str]:
        """The terms that are not shown; with their methods, where others do show them."""
        shown, terms = set(self.shown), {term for _, term in self.shown}
        hidden = [pair for pair in self.has if pair not in shown and pair[1] != EVERY_TERM]
        return list(dict.fromkeys(f"{t} of {m}" if t in terms else t for m, t in hidden))

    @property
    def unmet(self) -> list[str]:
        """The focus's terms and measures that are nowhere in what is shown."""
        there = {name for pair in self.shown for name in (pair[1], *self.has[pair])}
        there.add(EVERY_TERM)
        return [name for name in (*self.terms, *self.measures) if name not in there]

    def rows_of(self, pairs: Collection[Pair]) -> pd.DataFrame:
        return self.summary[self._pairs.isin(set(pairs))]

    def parts(self) -> list[list[Pair]]:
        """The pairs that are shown, in sets that have the same measures to show."""
        parts: dict[object, list[Pair]] = {}
        for pair in self.shown:
            own = self.has[pair]
            key: object = ("share" in own, self._rank(pair), pair[1] == EVERY_TERM)
            if self._focus_measures:
                key = pair[1] == EVERY_TERM
            parts.setdefault(key, []).append(pair)
        return list(parts.values())

    def title(self, measure: str, pairs: Collection[Pair]) -> str:
        """A rejection rate is called size or power, where it is that throughout."""
        if measure != "rejection_rate":
            return measure
        kinds = {k for pair in pairs if measure in self.has[pair] for k in self.test_kinds(pair)}
        name = kinds.pop() if len(kinds) == 1 else None
        return name if name and name not in self.own_measures else measure

    def columns(self, pairs: Collection[Pair]) -> Columns:
        rows, present = self.rows_of(pairs), set().union(*(self.has[pair] for pair in pairs))
        failures = ["failure_rate"] if (_values(rows, "failure_rate") > 0).any() else []
        if needed := [name for name in self._focus_measures if name in present]:
            return Columns(list(dict.fromkeys([*needed, *failures])), [])
        needed = [name for name in self.own_measures if name in present]
        if all("share" in self.has[pair] for pair in pairs):
            return Columns([*needed, "share", *failures], [])
        first = "bias" if "bias" in present else "mean"
        names = [*OF_FAMILIES, *self._leading(pairs, rows), first, "variance_ratio"]
        names += ["coverage", "empirical_se"] if "variance_ratio" in present else []
        names += ["empirical_se", "coverage", "rejection_rate", "rmse", "relative_precision"]
        names = [
            name
            for name in dict.fromkeys([*names, "relative_se_error", "median"])
            if name in present
        ]
        if not needed:
            needed, names = names[:1], names[1:]
        return Columns([*needed, *failures] or ["failure_rate"], names)

    def _leading(self, pairs: Collection[Pair], rows: pd.DataFrame) -> list[str]:
        """Measures that are off their marks, and then those that tell cells or methods apart."""
        kinds = {kind for pair in pairs for kind in self.test_kinds(pair)}
        rates, spreads = _values(rows, "rejection_rate"), _values(rows, "empirical_se")
        if len(_values(rows, "variance_ratio")):
            return ["variance_ratio"]
        coverage, margin = rows[rows["measure"] == "coverage"], 0.3 * (1 - self.level)
        is_given = any(self._rank(pair) == _GIVEN for pair in pairs)
        is_of_chains = any(method == DIAGNOSTICS for method, _ in self.has)
        is_of_size = kinds == {"size"} and is_given and not is_of_chains
        is_bare_test = len(rates) > 0 and _values(rows, "ci_width").empty
        candidates = [
            ("bias", _is_off(rows, "bias", 0, 0.1 * spreads.median())),
            ("rejection_rate", is_of_size or {"size", "power"} <= kinds),
            (
                "coverage",
                _is_off(coverage[coverage["value"] < self.level], "coverage", self.level, margin),
            ),
            ("rejection_rate", is_bare_test or (kinds != {"size"} and is_telling(rates))),
            ("empirical_se", _is_off(rows, "relative_precision", 0, 20)),
            ("coverage", _is_off(coverage, "coverage", self.level, margin)),
            ("empirical_se", is_of_chains),
        ]
        names = [name for name, leads in candidates if leads]
        if kinds == {"power"} and not is_given:  # a truth that merely is not 0 asks nothing
            names.sort(key=lambda name: name == "rejection_rate")
        return names


def is_telling(power: pd.Series) -> bool:
    """Whether it is somewhere neither about the size nor about 1."""
    return bool(power.between(0.15, 0.97).any())


def _values(rows: pd.DataFrame, measure: str) -> pd.Series:
    return rows.loc[rows["measure"] == measure, "value"]


def _is_off(rows: pd.DataFrame, measure: str, ideal: float, margin: float) -> bool:
    """Whether it is somewhere off by more than a margin, and than Monte Carlo error explains."""
    own = rows[rows["measure"] == measure]
    distance = (own["value"] - ideal).abs()
    return bool(((distance > margin) & (distance > _CLEAR * own["mcse"])).any())
