"""What a run found, in a few plain sentences."""

from __future__ import annotations

import pandas as pd

from simexp.plan.cells import DIAGNOSTICS
from simexp.report import best_method, solved, statements
from simexp.report.choice import INTEGRAL, is_telling
from simexp.report.text import listed, with_error
from simexp.report.view import Estimand, View
from simexp.values.charts import conclusions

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
            sentences += best_method.most_power(view, estimand)
        if {"bias", "empirical_se", "mse", "rmse", "variance_ratio"} & set(names):
            sentences += best_method.least_mse(view, estimand)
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
        found = best_method.least_mse(view, estimand)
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
