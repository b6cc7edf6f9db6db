"""One measure of one estimand, in a sentence or two."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from simexp.base.outputs import UNNAMED_TERM
from simexp.report.choice import INTEGRAL
from simexp.report.text import listed, with_error
from simexp.report.view import Estimand, View

FALSE_ALARMS = 0.01
_LISTED = 5
_WORDS = {
    "rejection_rate": "the rejection rate",
    "empirical_se": "the spread (empirical_se)",
    "ci_width": "the intervals' width",
    "familywise_error": "the familywise error",
    "false_discovery_rate": "the false discovery rate",
    "variance_ratio": "the gain in precision (variance_ratio)",
    "failure_rate": "the failure rate",
    **{
        name: f"the {name}"
        for name in ("bias", "coverage", "mean", "median", "share", "mse", "rmse")
    },
}


def threshold(comparisons: int) -> float:
    """Bonferroni's, in standard errors, so that nothing stands out in a large grid by chance."""
    return NormalDist().inv_cdf(1 - FALSE_ALARMS / 2 / comparisons)


def about(view: View, estimand: Estimand, measure: str) -> list[str]:
    rows = view.of(estimand, measure).dropna(subset="value")
    if rows.empty:
        return []
    if measure != "rejection_rate":
        words = _WORDS.get(measure, f"the measure {measure}")
        ideal = {"bias": 0.0, "coverage": view.level}.get(measure)
        return _told(view, estimand, words, rows, ideal)
    kinds = view.kinds_of(rows).fillna("rejection rate")
    sentences = []
    for kind in ("power", "size", "rejection rate"):
        ideal = round(1 - view.level, 12) if kind == "size" else None
        if (kinds == kind).any():
            is_known = kind == "rejection rate" or all(map(view.null_is_known, estimand.members))
            words = f"the {kind}" if is_known else f"the {kind} (if the null value is 0)"
            sentences += _told(view, estimand, words, rows[kinds == kind], ideal)
    return sentences


def _told(
    view: View, estimand: Estimand, words: str, rows: pd.DataFrame, ideal: float | None
) -> list[str]:
    labels = {pair: label for label, _, pair in view.series(estimand)}
    rows = rows.assign(
        label=[labels[pair] for pair in zip(rows["method"], rows["term"], strict=True)]
    )
    is_one = len(labels) == 1
    title = view.title_of(estimand)
    if is_one and len(view.methods) > 1 and title in ("", *labels.values()):
        title = next(iter(labels.values()))
    if title not in ("", UNNAMED_TERM, INTEGRAL) and rows["term"].nunique() == 1:
        words = f"for {title}, {words}"

    def at(row: Any) -> str:
        cell = view.cell_label(row["cell"])
        who = "" if is_one else f" for {row['label']}"
        return f"{with_error(row['value'], row['mcse'])}{who}" + (f" at {cell}" if cell else "")

    if len(rows) == 1 or (len(rows) <= _LISTED and rows["cell"].nunique() == 1):
        span = f"is {listed(at(row) for _, row in rows.iterrows())}"
    else:
        low, high = rows.loc[rows["value"].idxmin()], rows.loc[rows["value"].idxmax()]
        span = f"runs from {at(low)} to {at(high)}"
        if low["value"] == high["value"]:
            span = f"is {with_error(low['value'], low['mcse'])} throughout"
    sentences = [f"{words[0].upper()}{words[1:]} {span}."]
    if ideal is not None:
        sentences += _against(rows, ideal, is_one)
    elif estimand.is_test and rows["cell"].nunique() > 1 and "rejection" in words:
        sentences += _rejecting_cells(view, rows)
    if rows["note"].fillna("").str.contains("heavy tails|replicates failed|too few").any():
        sentences.append("See the notes on these figures.")
    return [" ".join(sentences)]


def _against(rows: pd.DataFrame, ideal: float, is_one: bool) -> list[str]:
    """Which methods are clearly off the mark. A share's error is taken at the mark."""
    errors = (ideal * (1 - ideal) / rows["n"]) ** 0.5 if ideal else rows["mcse"]
    if errors.isna().all():
        return []
    margin = threshold(len(rows)) * errors + 1e-12
    sides = {"above": rows["value"] > ideal + margin, "below": rows["value"] < ideal - margin}
    clauses = []
    for side, is_off in sides.items():
        everywhere = is_off.groupby(rows["label"], sort=False).all()
        somewhere = is_off.groupby(rows["label"], sort=False).any() & ~everywhere
        for labels, where in ((everywhere, ""), (somewhere, " in some cells")):
            if labels.any():
                who = "" if is_one else f" for {listed(labels.index[labels])}"
                clauses.append(f"{side} {ideal:g}{who}{where}")
    if not clauses:
        return [f"It differs from {ideal:g} by no more than Monte Carlo error."]
    return [f"It is clearly {', and '.join(clauses)}."]


def _rejecting_cells(view: View, rows: pd.DataFrame) -> list[str]:
    alpha = round(1 - view.level, 12)
    margin = threshold(len(rows)) * (alpha * (1 - alpha) / rows["n"]) ** 0.5
    cells = rows.loc[rows["value"] > alpha + margin, "cell"].unique()
    if not len(cells) or len(cells) > _LISTED:
        return []
    return [f"It is clearly above {alpha:g} at {'; '.join(map(view.cell_label, cells))}."]


def about_the_integral(view: View, estimand: Estimand) -> list[str]:
    """In each cell, the most precise mean that has no note; all of them, if they disagree."""
    rows = view.of(estimand, "mean").dropna(subset=["value", "mcse"])
    sound = rows[rows["note"].isna()]
    best = sound.loc[sound.groupby("cell")["mcse"].idxmin()]
    both = rows.merge(best, on="cell", suffixes=("", "_best"))
    margin = threshold(len(rows) or 1) * np.hypot(both["mcse"], both["mcse_best"])
    if best.empty or ((both["value"] - both["value_best"]).abs() > margin).any():
        told = about(view, estimand, "mean")
        return told if best.empty else [*told, "The methods differ by more than their errors."]
    return _told(view, estimand, "the integral's mean estimate", best, None)


def about_the_spread(view: View, estimand: Estimand) -> list[str]:
    """For one method in one cell."""
    ends = [view.of(estimand, name).dropna(subset="mcse") for name in ("q0.025", "q0.975")]
    if any(len(rows) != 1 for rows in ends):
        return []
    low, high = (with_error(*rows[["value", "mcse"]].iloc[0]) for rows in ends)
    is_heavy = view.of(estimand, "empirical_se")["note"].str.contains("heavy tails", na=False).any()
    tails = ", and the tails beyond are heavy" if is_heavy else ""
    return [f"The middle 95% of the estimates lie from {low} to {high}{tails}."]
