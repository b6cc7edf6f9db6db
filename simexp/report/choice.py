"""Which terms and measures the short view of a summary shows: the study's `focus`, or a guess."""

from __future__ import annotations

from collections import Counter, defaultdict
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
_CLEAR_Z = 4
"""How many Monte Carlo errors from its target a measure must be to be shown first for that."""


class Columns(NamedTuple):
    needed: list[str]
    """The measures that were asked for. All are shown."""
    optional: list[str]
    """The other measures, most informative first, of which as many are shown as fit."""


def _unknown_kind(pair: Pair) -> set[str | None]:
    return {None}


@dataclass
class Choice:
    """A summary, and the choice of what to show of it. `terms` and `measures` are the focus."""

    summary: pd.DataFrame
    terms: Sequence[str] = ()
    measures: Sequence[str] = ()
    level: float = 0.95
    given_truths: Collection[Pair] = ()
    """The pairs whose truth the config states. The term "*" means all of a method's."""
    test_kinds: Callable[[Pair], set[str | None]] = _unknown_kind
    """What a pair's rejection rate is in its cells: "size", "power", or None if unknown."""
    reference: str | None = None
    """The method from which the others' differences are shown."""

    @cached_property
    def _pairs(self) -> pd.Series:
        """The method and term of each row of the summary."""
        pairs = zip(self.summary["method"], self.summary["term"].fillna(""), strict=True)
        return pd.Series(list(pairs), self.summary.index, object)

    @cached_property
    def measures_of(self) -> dict[Pair, set[str]]:
        """The measures that each pair has. `share` counts only if every cell has it."""
        counts: defaultdict[Pair, Counter[str]] = defaultdict(Counter)
        for pair, name in zip(self._pairs, self.summary["measure"], strict=True):
            counts[pair][name] += 1
        return {
            pair: {name for name in own if name != "share" or own[name] >= own["mean"]}
            for pair, own in counts.items()
            if not pair[1].endswith(P_MCSE)
        }

    @cached_property
    def custom_measures(self) -> list[str]:
        return [name for name in dict.fromkeys(self.summary["measure"]) if name not in MEASURES]

    @cached_property
    def _focus_measures(self) -> list[str]:
        return [
            name for name in self.measures if any(name in own for own in self.measures_of.values())
        ]

    @cached_property
    def _test_counts(self) -> Counter[str]:
        """The number of tested terms of each method."""
        return Counter(
            method for (method, _), own in self.measures_of.items() if "rejection_rate" in own
        )

    def _priority(self, pair: Pair) -> int:
        method, term = pair
        if term == EVERY_TERM:
            tests = self._test_counts[method]
            leads = tests >= _MANY_TESTS or pair in self.given_truths or self._asks_for_family
            return _FOCUSED if leads else _TESTED
        if term == INTEGRAL and self.given_truths:
            return _GIVEN
        if pair in self.given_truths or (
            (method, EVERY_TERM) in self.given_truths and term not in _NUISANCES
        ):
            return _GIVEN
        if self.measures_of[pair] & {"bias", "coverage"}:
            return _WITH_TRUTH
        return _TESTED if self.measures_of[pair] & {"rejection_rate", "share"} else _OTHER

    @property
    def _asks_for_family(self) -> bool:
        return bool(self.measures) and self.measures[0] in OF_FAMILIES

    @cached_property
    def shown(self) -> list[Pair]:
        """The pairs to show, the most important first."""
        pairs = list(self.measures_of)
        if wanted := set(self._focus_measures):
            pairs = [pair for pair in pairs if self.measures_of[pair] & wanted or not pair[1]]
        priorities = {pair: self._priority(pair) for pair in pairs}
        pairs.sort(key=lambda pair: (priorities[pair], pair[1] in _NUISANCES))
        if EVERY_TERM in self.terms:
            return pairs
        places = {term: place for place, term in enumerate(dict.fromkeys(self.terms))}
        if named := sorted((p for p in pairs if p[1] in places), key=lambda p: places[p[1]]):
            families = [p for p in pairs if p[1] == EVERY_TERM and wanted]
            both = [*families, *named] if self._asks_for_family else [*named, *families]
            return [*dict.fromkeys(both), *(pair for pair in pairs if not pair[1])]
        with_given = {method for (method, _), rank in priorities.items() if rank == _GIVEN}
        with_more = {method for method, term in pairs if term not in _NUISANCES}

        def is_hidden(pair: Pair) -> bool:
            method, term = pair
            if priorities[pair] <= _GIVEN or term in ("", EVERY_TERM):
                return False
            if priorities[pair] == _WITH_TRUTH:
                return method in with_given and term in _NUISANCES
            return method in with_given or (term in _NUISANCES and method in with_more)

        return [pair for pair in pairs if not is_hidden(pair)]

    @property
    def left_out(self) -> list[str]:
        """The terms that are not shown, each with its method if another method's is shown."""
        shown, terms = set(self.shown), {term for _, term in self.shown}
        hidden = [pair for pair in self.measures_of if pair not in shown and pair[1] != EVERY_TERM]
        return list(dict.fromkeys(f"{t} of {m}" if t in terms else t for m, t in hidden))

    @property
    def unmet(self) -> list[str]:
        """The terms and measures of the focus for which there is nothing to show."""
        there = {name for pair in self.shown for name in (pair[1], *self.measures_of[pair])}
        there.add(EVERY_TERM)
        return [name for name in (*self.terms, *self.measures) if name not in there]

    def rows_of(self, pairs: Collection[Pair]) -> pd.DataFrame:
        return self.summary[self._pairs.isin(set(pairs))]

    def groups(self) -> list[list[Pair]]:
        """The shown pairs, split into groups that can share the columns of one table."""
        groups: dict[object, list[Pair]] = {}
        for pair in self.shown:
            own = self.measures_of[pair]
            key: object = ("share" in own, self._priority(pair), pair[1] == EVERY_TERM)
            if self._focus_measures:
                key = pair[1] == EVERY_TERM
            groups.setdefault(key, []).append(pair)
        return list(groups.values())

    def title(self, measure: str, pairs: Collection[Pair]) -> str:
        """A measure's heading: "size" or "power" for a rejection rate that is always that."""
        if measure != "rejection_rate":
            return measure
        kinds = {
            k for pair in pairs if measure in self.measures_of[pair] for k in self.test_kinds(pair)
        }
        name = kinds.pop() if len(kinds) == 1 else None
        return name if name and name not in self.custom_measures else measure

    def columns(self, pairs: Collection[Pair]) -> Columns:
        rows, present = (
            self.rows_of(pairs),
            set().union(*(self.measures_of[pair] for pair in pairs)),
        )
        failures = ["failure_rate"] if (_values(rows, "failure_rate") > 0).any() else []
        if needed := [name for name in self._focus_measures if name in present]:
            return Columns(list(dict.fromkeys([*needed, *failures])), [])
        needed = [name for name in self.custom_measures if name in present]
        if all("share" in self.measures_of[pair] for pair in pairs):
            return Columns([*needed, "share", *failures], [])
        first = "bias" if "bias" in present else "mean"
        names = [*OF_FAMILIES, *self._leading_measures(pairs, rows), first, "variance_ratio"]
        names += ["coverage", "empirical_se"] if "variance_ratio" in present else []
        names += ["empirical_se", "coverage", "rejection_rate", "rmse", "relative_precision"]
        names += ["relative_se_error", "median"]
        names = [name for name in dict.fromkeys(names) if name in present]
        if not needed:
            needed, names = names[:1], names[1:]
        return Columns([*needed, *failures] or ["failure_rate"], names)

    def _leading_measures(self, pairs: Collection[Pair], rows: pd.DataFrame) -> list[str]:
        """The measures to put first: those that miss their targets, or tell methods apart."""
        kinds = {kind for pair in pairs for kind in self.test_kinds(pair)}
        rates, spreads = _values(rows, "rejection_rate"), _values(rows, "empirical_se")
        if len(_values(rows, "variance_ratio")):
            return ["variance_ratio"]
        coverage, margin = rows[rows["measure"] == "coverage"], 0.3 * (1 - self.level)
        is_given = any(self._priority(pair) == _GIVEN for pair in pairs)
        is_of_chains = any(method == DIAGNOSTICS for method, _ in self.measures_of)
        is_of_size = kinds == {"size"} and is_given and not is_of_chains
        is_bare_test = len(rates) > 0 and _values(rows, "ci_width").empty
        undercovering = coverage[coverage["value"] < self.level]
        candidates = [
            ("bias", _misses_target(rows, "bias", 0, 0.1 * spreads.median())),
            ("rejection_rate", is_of_size or {"size", "power"} <= kinds),
            ("coverage", _misses_target(undercovering, "coverage", self.level, margin)),
            ("rejection_rate", is_bare_test or (kinds != {"size"} and is_informative_power(rates))),
            ("empirical_se", _misses_target(rows, "relative_precision", 0, 20)),
            ("coverage", _misses_target(coverage, "coverage", self.level, margin)),
            ("empirical_se", is_of_chains),
        ]
        names = [name for name, leads in candidates if leads]
        if kinds == {"power"} and not is_given:  # a truth that merely is not 0 asks nothing
            names.sort(key=lambda name: name == "rejection_rate")
        return names


def is_informative_power(power: pd.Series) -> bool:
    """Whether the power is anywhere clearly above the size and below 1."""
    return bool(power.between(0.15, 0.97).any())


def _values(rows: pd.DataFrame, measure: str) -> pd.Series:
    return rows.loc[rows["measure"] == measure, "value"]


def _misses_target(rows: pd.DataFrame, measure: str, target: float, margin: float) -> bool:
    """Whether a measure is anywhere further from its target than `margin` and its error allow."""
    own = rows[rows["measure"] == measure]
    distance = (own["value"] - target).abs()
    return bool(((distance > margin) & (distance > _CLEAR_Z * own["mcse"])).any())
