"""What a run found, in a few plain sentences."""

from __future__ import annotations

import math
from collections import Counter

import pandas as pd

from simexp.base.charts import conclusions
from simexp.engine.plan.cells import DIAGNOSTICS
from simexp.report import solved, statements
from simexp.report.choice import INTEGRAL, is_telling
from simexp.report.statements import threshold
from simexp.report.text import listed, with_error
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


_IN_THE_ANSWER = 3


def leading_measures(view: View, estimand: Estimand) -> list[str]:
    """Those asked for, or else the most telling one."""
    needed = view.choice.columns(estimand.members).needed
    asked = view.choice.measures
    return [name for name in needed if name != "failure_rate" or name in asked][:_IN_THE_ANSWER]


def answer(view: View) -> list[str]:
    """To the study's question, as far as that is known."""
    if view.manifest.solve:
        return solved.sentences(view)
    if view.is_single_fit:
        return _about_checks(view) or _about_fit(view)
    sentences: list[str] = []
    for estimand in _one_for_each_method(view):
        names = leading_measures(view, estimand)
        if estimand.title == INTEGRAL and not view.choice.measures:
            sentences += statements.about_the_integral(view, estimand)
        elif names in (["bias"], ["mean"]) and not view.choice.measures:
            sentences += statements.about_the_spread(view, estimand)
        for name in names:
            sentences += statements.about(view, estimand, name)
        if "rejection_rate" in names:
            sentences += most_power(view, estimand)
        if {"bias", "empirical_se", "mse", "rmse", "variance_ratio"} & set(names):
            sentences += least_mse(view, estimand)
    for estimand in [] if view.choice.terms else view.estimands:
        if estimand.members == ((DIAGNOSTICS, "ess_bulk"),):
            sentences += statements.about(view, estimand, "mean")
    return sentences


def _one_for_each_method(view: View) -> list[Estimand]:
    """The leading estimand, and the next ones if they have methods that it lacks."""
    chosen: list[Estimand] = []
    told = {DIAGNOSTICS}
    for estimand in view.main_estimands(10**6):
        methods = {method for method, _ in estimand.members}
        if not chosen or methods - told:
            chosen.append(estimand)
            told |= methods
    return chosen[:_IN_THE_ANSWER]


def findings(view: View) -> list[str]:
    """Those that follow the answer."""
    sentences: list[str] = []
    if not view.is_single_fit and not view.manifest.solve:
        for estimand in view.main_estimands(4):
            sentences += _about(view, estimand)
        rows = view.choice.rows_of(view.choice.shown)
        heavy = rows[rows["note"].fillna("").str.contains(r"heavy tails \(")]
        if len(heavy):
            sentences.append(
                f"The estimates of {listed(heavy['method'])} have heavy tails. Their spread and "
                "mean squared error cannot be trusted; their quantiles can."
            )
    sentences += conclusions(view.charts)[:6]
    if failed := [trouble for trouble in view.troubles if trouble.kind != "warning"]:
        methods = listed(trouble.method for trouble in failed)
        sentences.append(
            f"{sum(t.count for t in failed):,} results of {methods} failed; see Failures."
        )
    if warned := [trouble for trouble in view.troubles if trouble.kind == "warning"]:
        sentences.append(f"{warned[0].method} warned: {warned[0].text}")
    return sentences


def _about(view: View, estimand: Estimand) -> list[str]:
    needed, optional = view.choice.columns(estimand.members)
    usual = [name for name in optional if name in ("bias", "coverage", "false_discovery_rate")]
    if "rejection_rate" in optional and is_telling(view.of(estimand, "rejection_rate")["value"]):
        usual.append("rejection_rate")
    names = [name for name in (*needed, *usual) if name != "failure_rate"]
    sentences = [text for name in names for text in statements.about(view, estimand, name)]
    if not view.choice.measures or {"mse", "rmse"} & set(names):
        found = least_mse(view, estimand)
        is_first = estimand in _one_for_each_method(view)
        sentences += found if is_first else [f"{estimand.title}: {text}" for text in found]
    return sentences


def _about_fit(view: View) -> list[str]:
    """The leading term's estimates, if they are few."""
    if len(view.rows.cells) != 1 or not (main := view.main_estimands(1)):
        return []
    rows = view.rows.frame().dropna(subset="estimate")
    rows = rows[pd.MultiIndex.from_frame(rows[["method", "term"]]).isin(main[0].members)]
    values = [
        with_error(row["estimate"], row["std_error"])
        + (f" by {row['method']}" if len(rows) > 1 else "")
        for row in rows.to_dict("records")
    ]
    brackets = " In brackets: the standard error." if rows["std_error"].notna().any() else ""
    return [f"The estimate of {main[0].title} is {listed(values)}.{brackets}"] if values else []


def _about_checks(view: View) -> list[str]:
    if len(view.rows.cells) != 1:
        return []
    methods = view.rows.cells[0].methods
    checkers = [label for label, record in methods.items() if record["kind"] == "checker"]
    if not checkers:
        return []
    rows = view.rows.frame(checkers).dropna(subset="p_value")
    if rows.empty:
        return []
    alpha = round(1 - view.level, 12)
    names = rows["term"].where(~rows["term"].duplicated(keep=False), rows["method"])
    rejected = rows["p_value"] <= alpha
    groups = {"Rejected": names[rejected], "Not rejected": names[~rejected]}
    return [
        f"{verdict} at the {alpha:.3g} level: {listed(found)}."
        for verdict, found in groups.items()
        if len(found)
    ]
