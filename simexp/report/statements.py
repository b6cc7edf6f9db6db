"""One measure of one estimand, in a sentence or two."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any

import pandas as pd

from simexp.report.text import listed, with_error
from simexp.report.view import Estimand, View
from simexp.values.outputs import UNNAMED_TERM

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
    places = zip(rows["cell"], rows["method"], rows["term"], strict=True)
    kinds = pd.Series([view.test_kind(*place) or "rejection rate" for place in places], rows.index)
    sentences = []
    for kind in ("power", "size", "rejection rate"):
        ideal = round(1 - view.level, 12) if kind == "size" else None
        if (kinds == kind).any():
            sentences += _told(view, estimand, f"the {kind}", rows[kinds == kind], ideal)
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
    if title not in ("", UNNAMED_TERM, "integral") and rows["term"].nunique() == 1:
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
        if is_off.any():
            who = "" if is_one else f" for {listed(rows.loc[is_off, 'label'])}"
            of_them = rows["label"].isin(rows.loc[is_off, "label"])
            where = "" if is_off[of_them].all() else " in some cells"
            clauses.append(f"{side} {ideal:g}{who}{where}")
    if not clauses:
        return [f"It differs from {ideal:g} by no more than Monte Carlo error."]
    return [f"It is clearly {', and '.join(clauses)}."]
