"""Naming a best method, where its paired difference from every other one stands out."""

from __future__ import annotations

import math
from collections import Counter

import pandas as pd

from simexp.plan.cells import DIAGNOSTICS
from simexp.report.statements import threshold
from simexp.report.text import listed
from simexp.report.view import Estimand, View
from simexp.summary.caveats import FEW
from simexp.summary.differences import Scores, difference


def least_mse(view: View, estimand: Estimand) -> list[str]:
    return _named(view, view.of(estimand, "mse"), "mse", "the smallest mse")


def most_power(view: View, estimand: Estimand) -> list[str]:
    rows = view.of(estimand, "rejection_rate")
    rows = rows[view.kinds_of(rows) == "power"]
    found = _named(view, rows.assign(value=-rows["value"]), "rejection_rate", "the most power")
    coverage = view.of(estimand, "coverage")
    short = coverage[
        coverage["value"] < view.level - threshold(len(coverage) or 1) * coverage["mcse"]
    ]
    if found and len(short):
        caveat = (
            f"The intervals of {listed(short['method'])} cover too seldom, which can add power."
        )
        return [f"{found[0]} {caveat}"]
    return found


def _named(view: View, rows: pd.DataFrame, measure: str, words: str) -> list[str]:
    """The least `value` is the best."""
    rows = rows.dropna(subset="value")
    cells = [own for _, own in rows.groupby("cell") if own["method"].nunique() == len(own) > 1]
    pairs = sum(len(own) * (len(own) - 1) // 2 for own in cells)
    found = [_best(view, own, measure, threshold(pairs)) for own in cells]
    if all(best and len(best) == len(own) for best, own in zip(found, cells, strict=True)):
        return []  # they are all alike, or there is one method
    wins = Counter(best for best, own in zip(found, cells, strict=True) if 0 < len(best) < len(own))
    compared = list(dict.fromkeys(rows["method"]))
    is_all = set(view.methods) - {DIAGNOSTICS} <= set(compared)
    among = "" if is_all else f" among {listed(compared)}"
    if not wins:
        return [f"No method{among} stands out from all the others in {words.split()[-1]}."]
    clauses = [
        listed(best) + (f" in {count} of {len(cells)} cells" if len(cells) > 1 else "")
        for best, count in wins.most_common(3)
    ]
    return [
        f"By more than Monte Carlo error, {words}{among} is that of {'; and of '.join(clauses)}."
    ]


def _best(view: View, rows: pd.DataFrame, measure: str, z: float) -> tuple[str, ...]:
    """The best method in a cell, with any that gives just the same; none unless that is clear."""
    first, *others = rows.sort_values("value", kind="stable").to_dict("records")
    if "heavy tails" in str(first["note"]) or "replicates failed" in str(first["note"]):
        return ()
    scores = Scores(view.sample(first["cell"], first["method"], first["term"]), view.level)
    best, sign = [first["method"]], 1 if measure == "mse" else -1
    for other in others:
        theirs = Scores(view.sample(other["cell"], other["method"], other["term"]), view.level)
        gap = difference(measure, theirs, scores)
        if gap is None or gap.n < FEW or math.isnan(gap.mcse):
            return ()
        if gap.value == gap.mcse == 0 and gap.n == first["n"] == other["n"]:
            best.append(other["method"])
        elif sign * gap.value <= z * gap.mcse:
            return ()
    return tuple(sorted(best, key=view.methods.index))
