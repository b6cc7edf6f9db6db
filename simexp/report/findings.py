"""What a run found, in plain sentences: the answer to its question, and further findings."""

from __future__ import annotations

import math
from collections import Counter
from statistics import NormalDist

import numpy as np
import pandas as pd

from simexp.base.charts import conclusions
from simexp.base.outputs import UNNAMED_TERM
from simexp.engine.plan.cells import DIAGNOSTICS
from simexp.report import solved
from simexp.report.choice import INTEGRAL, is_informative_power
from simexp.report.text import listed, with_error
from simexp.report.view import Estimand, View
from simexp.summary.caveats import FEW
from simexp.summary.differences import RowScores, difference

_MAX_IN_ANSWER = 3
_FAMILYWISE_ERROR = 0.01
_MAX_LISTED = 5
_WORDS = {
    "rejection_rate": "the rejection rate",
    "empirical_se": "the spread (empirical_se)",
    "ci_width": "the intervals' width",
    "familywise_error": "the familywise error",
    "false_discovery_rate": "the false discovery rate",
    "variance_ratio": "the gain in precision (variance_ratio)",
    "failure_rate": "the failure rate",
    **{n: f"the {n}" for n in ("bias", "coverage", "mean", "median", "share", "mse", "rmse")},
}


def leading_measures(view: View, estimand: Estimand) -> list[str]:
    """The measures of an estimand that the answer reports."""
    return view.leading_measures(estimand)[:_MAX_IN_ANSWER]


def answer(view: View) -> list[str]:
    """The sentences that answer the study's question, as far as that can be told."""
    if view.manifest.solve:
        return solved.sentences(view)
    if view.is_single_fit:
        return _describe_checks(view) or _describe_fit(view)
    sentences: list[str] = []
    for estimand in _answered_estimands(view):
        names = leading_measures(view, estimand)
        if estimand.title == INTEGRAL and not view.choice.measures:
            sentences += _describe_integral(view, estimand)
        elif names in (["bias"], ["mean"]) and not view.choice.measures:
            sentences += _describe_spread(view, estimand)
        for name in names:
            sentences += _describe_measure(view, estimand, name)
        if "rejection_rate" in names:
            sentences += _most_power(view, estimand)
        if {"bias", "empirical_se", "mse", "rmse", "variance_ratio"} & set(names):
            sentences += _least_mse(view, estimand)
    for estimand in [] if view.choice.terms else view.estimands:
        if estimand.members == ((DIAGNOSTICS, "ess_bulk"),):
            sentences += _describe_measure(view, estimand, "mean")
    return sentences


def _answered_estimands(view: View) -> list[Estimand]:
    """The leading estimand, and the next ones if they have methods that it lacks."""
    chosen: list[Estimand] = []
    told = {DIAGNOSTICS}
    for estimand in view.main_estimands():
        methods = {method for method, _ in estimand.members}
        if not chosen or methods - told:
            chosen.append(estimand)
            told |= methods
    return chosen[:_MAX_IN_ANSWER]


def findings(view: View) -> list[str]:
    """The sentences after the answer: other measures, heavy tails, failures and warnings."""
    sentences: list[str] = []
    if not view.is_single_fit and not view.manifest.solve:
        for estimand in view.main_estimands(4):
            sentences += _describe_estimand(view, estimand)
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
        count = sum(trouble.count for trouble in failed)
        sentences.append(f"{count:,} results of {methods} failed; see Failures.")
    if warned := [trouble for trouble in view.troubles if trouble.kind == "warning"]:
        sentences.append(f"{warned[0].method} warned: {warned[0].text}")
    return sentences


def _describe_estimand(view: View, estimand: Estimand) -> list[str]:
    needed, optional = view.choice.columns(estimand.members)
    usual = [name for name in optional if name in ("bias", "coverage", "false_discovery_rate")]
    rates = view.measure_rows(estimand, "rejection_rate")["value"]
    if "rejection_rate" in optional and is_informative_power(rates):
        usual.append("rejection_rate")
    names = [name for name in (*needed, *usual) if name != "failure_rate"]
    sentences = [text for name in names for text in _describe_measure(view, estimand, name)]
    if not view.choice.measures or {"mse", "rmse"} & set(names):
        found = _least_mse(view, estimand)
        is_first = estimand in _answered_estimands(view)
        sentences += found if is_first else [f"{estimand.title}: {text}" for text in found]
    return sentences


def _describe_fit(view: View) -> list[str]:
    """A sentence with a single fit's estimates of the leading term."""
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


def _describe_checks(view: View) -> list[str]:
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


def _bonferroni_z(comparisons: int) -> float:
    """The two-sided normal critical value for so many comparisons, at a familywise 1%."""
    return NormalDist().inv_cdf(1 - _FAMILYWISE_ERROR / 2 / comparisons)


def _describe_measure(view: View, estimand: Estimand, measure: str) -> list[str]:
    rows = view.measure_rows(estimand, measure).dropna(subset="value")
    if rows.empty:
        return []
    if measure != "rejection_rate":
        words = _WORDS.get(measure, f"the measure {measure}")
        target = {"bias": 0.0, "coverage": view.level}.get(measure)
        return _describe_rows(view, estimand, words, rows, target)
    kinds = view.kinds_of(rows).fillna("rejection rate")
    sentences = []
    for kind in ("power", "size", "rejection rate"):
        target = round(1 - view.level, 12) if kind == "size" else None
        if (kinds == kind).any():
            of_kind = rows[kinds == kind]
            pairs = set(zip(of_kind["method"], of_kind["term"], strict=True))
            is_known = kind == "rejection rate" or all(map(view.null_is_known, pairs))
            words = f"the {kind}" if is_known else f"the {kind} (if the null value is 0)"
            sentences += _describe_rows(view, estimand, words, of_kind, target)
    return sentences


def _describe_rows(
    view: View, estimand: Estimand, words: str, rows: pd.DataFrame, target: float | None
) -> list[str]:
    labels = {pair: label for label, _, pair in view.series(estimand)}
    pairs = zip(rows["method"], rows["term"], strict=True)
    rows = rows.assign(label=[labels[pair] for pair in pairs])
    is_one = len(labels) == 1
    title = view.title_of(estimand)
    if is_one and len(view.methods) > 1 and title in ("", *labels.values()):
        title = next(iter(labels.values()))
    if title not in ("", UNNAMED_TERM, INTEGRAL) and rows["term"].nunique() == 1:
        words = f"for {title}, {words}"

    def at(row: pd.Series) -> str:
        cell = view.cell_label(row["cell"])
        who = "" if is_one else f" for {row['label']}"
        return f"{with_error(row['value'], row['mcse'])}{who}" + (f" at {cell}" if cell else "")

    if len(rows) == 1 or (len(rows) <= _MAX_LISTED and rows["cell"].nunique() == 1):
        span = f"is {listed(at(row) for _, row in rows.iterrows())}"
    else:
        low, high = rows.loc[rows["value"].idxmin()], rows.loc[rows["value"].idxmax()]
        span = f"runs from {at(low)} to {at(high)}"
        if low["value"] == high["value"]:
            span = f"is {with_error(low['value'], low['mcse'])} throughout"
    sentences = [f"{words[0].upper()}{words[1:]} {span}."]
    if target is not None:
        own = rows["note"].fillna("").str.extract(r"its own level of ([\d.]+)%", expand=False)
        targets = (own.astype(float) / 100).round(12).fillna(target)
        for each, group in rows.groupby(targets, sort=False):
            sentences += _compare_with_target(group, each, is_one, len(group) < len(rows))
    elif estimand.is_test and rows["cell"].nunique() > 1 and "rejection" in words:
        sentences += _rejecting_cells(view, rows)
    if rows["note"].fillna("").str.contains("heavy tails|replicates failed|too few").any():
        sentences.append("See the notes on these figures.")
    return [" ".join(sentences)]


def _compare_with_target(
    rows: pd.DataFrame, target: float, is_one: bool, is_part: bool
) -> list[str]:
    """Say which methods clearly miss the target. A proportion's error is taken at the target."""
    errors = (target * (1 - target) / rows["n"]) ** 0.5 if target else rows["mcse"]
    if errors.isna().all():
        return []
    margin = _bonferroni_z(len(rows)) * errors + 1e-12
    sides = {"above": rows["value"] > target + margin, "below": rows["value"] < target - margin}
    clauses = []
    for side, is_off in sides.items():
        everywhere = is_off.groupby(rows["label"], sort=False).all()
        somewhere = is_off.groupby(rows["label"], sort=False).any() & ~everywhere
        for labels, where in ((everywhere, ""), (somewhere, " in some cells")):
            if labels.any():
                who = "" if is_one else f" for {listed(labels.index[labels])}"
                clauses.append(f"{side} {target:g}{who}{where}")
    if not clauses:
        subject = f"For {listed(rows['label'].unique())}, it" if is_part else "It"
        return [f"{subject} differs from {target:g} by no more than Monte Carlo error."]
    return [f"It is clearly {', and '.join(clauses)}."]


def _rejecting_cells(view: View, rows: pd.DataFrame) -> list[str]:
    alpha = round(1 - view.level, 12)
    margin = _bonferroni_z(len(rows)) * (alpha * (1 - alpha) / rows["n"]) ** 0.5
    cells = rows.loc[rows["value"] > alpha + margin, "cell"].unique()
    if not len(cells) or len(cells) > _MAX_LISTED:
        return []
    return [f"It is clearly above {alpha:g} at {'; '.join(map(view.cell_label, cells))}."]


def _describe_integral(view: View, estimand: Estimand) -> list[str]:
    """Give each cell's most precise mean that has no note; or all the means, if they disagree."""
    rows = view.measure_rows(estimand, "mean").dropna(subset=["value", "mcse"])
    sound = rows[rows["note"].isna()]
    best = sound.loc[sound.groupby("cell")["mcse"].idxmin()]
    both = rows.merge(best, on="cell", suffixes=("", "_best"))
    margin = _bonferroni_z(len(rows) or 1) * np.hypot(both["mcse"], both["mcse_best"])
    if best.empty or ((both["value"] - both["value_best"]).abs() > margin).any():
        told = _describe_measure(view, estimand, "mean")
        return told if best.empty else [*told, "The methods differ by more than their errors."]
    return _describe_rows(view, estimand, "the integral's mean estimate", best, None)


def _describe_spread(view: View, estimand: Estimand) -> list[str]:
    """Give the middle 95% of the estimates, if there is one method and one cell."""
    ends = [view.measure_rows(estimand, q).dropna(subset="mcse") for q in ("q0.025", "q0.975")]
    if any(len(rows) != 1 for rows in ends):
        return []
    low, high = (with_error(*rows[["value", "mcse"]].iloc[0]) for rows in ends)
    notes = view.measure_rows(estimand, "empirical_se")["note"]
    is_heavy = notes.str.contains("heavy tails", na=False).any()
    tails = ", and the tails beyond are heavy" if is_heavy else ""
    return [f"The middle 95% of the estimates lie from {low} to {high}{tails}."]


def _least_mse(view: View, estimand: Estimand) -> list[str]:
    return _name_best_methods(view, view.measure_rows(estimand, "mse"), "mse", "the smallest mse")


def _most_power(view: View, estimand: Estimand) -> list[str]:
    rows = view.measure_rows(estimand, "rejection_rate")
    negated = rows.assign(value=-rows["value"])[view.kinds_of(rows) == "power"]
    found = _name_best_methods(view, negated, "rejection_rate", "the most power")
    coverage = view.measure_rows(estimand, "coverage")
    margin = _bonferroni_z(len(coverage) or 1) * coverage["mcse"]
    short = listed(coverage.loc[coverage["value"] < view.level - margin, "method"])
    if found and short:
        return [f"{found[0]} The intervals of {short} cover too seldom, which can add power."]
    return found


def _name_best_methods(view: View, rows: pd.DataFrame, measure: str, words: str) -> list[str]:
    """Say which methods have the least `value` by more than Monte Carlo error, and how often."""
    rows = rows.dropna(subset="value")
    cells = [own for _, own in rows.groupby("cell") if own["method"].nunique() == len(own) > 1]
    pairs = sum(len(own) * (len(own) - 1) // 2 for own in cells)
    found = [_best_in_cell(view, own, measure, _bonferroni_z(pairs)) for own in cells]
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
    winners = "; and of ".join(clauses)
    return [f"By more than Monte Carlo error, {words}{among} is that of {winners}."]


def _best_in_cell(view: View, rows: pd.DataFrame, measure: str, z: float) -> tuple[str, ...]:
    """The method that beats all others by z paired errors, with its exact ties; else empty."""
    first, *others = rows.sort_values("value", kind="stable").to_dict("records")
    if "heavy tails" in str(first["note"]) or "replicates failed" in str(first["note"]):
        return ()
    scores = RowScores(view.sample(first["cell"], first["method"], first["term"]), view.level)
    best, sign = [first["method"]], 1 if measure == "mse" else -1
    for other in others:
        theirs = RowScores(view.sample(other["cell"], other["method"], other["term"]), view.level)
        gap = difference(measure, theirs, scores)
        if gap is None or gap.n < FEW or math.isnan(gap.mcse):
            return ()
        if gap.value == gap.mcse == 0 and gap.n == first["n"] == other["n"]:
            best.append(other["method"])
        elif sign * gap.value <= z * gap.mcse:
            return ()
    return tuple(sorted(best, key=view.methods.index))
