"""What a run found, in a few plain sentences."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import pandas as pd

from simexp.report.text import with_error
from simexp.report.view import Estimand, View
from simexp.values.charts import conclusions

_FALSE_ALARMS = 0.01


def findings(view: View) -> list[str]:
    sentences: list[str] = []
    if view.is_single_fit:
        sentences += _about_checks(view)
    else:
        for estimand in view.main_estimands(4):
            sentences += _about(view, estimand)
        heavy = view.measures[view.measures["note"].fillna("").str.contains(r"heavy tails \(")]
        if len(heavy):
            sentences.append(
                f"The estimates of {_listed(heavy['method'])} have heavy tails. Their spread and "
                "mean squared error cannot be trusted; their quantiles can."
            )
    sentences += conclusions(view.charts)[:6]
    if failed := [trouble for trouble in view.troubles if trouble.kind != "warning"]:
        methods = _listed(pd.Series([trouble.method for trouble in failed]))
        sentences.append(
            f"{sum(t.count for t in failed):,} results of {methods} failed; see Failures."
        )
    if warned := [trouble for trouble in view.troubles if trouble.kind == "warning"]:
        sentences.append(f"{warned[0].method} warned: {warned[0].text}")
    return sentences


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
        f"{verdict} at the {alpha:.3g} level: {_listed(found)}."
        for verdict, found in groups.items()
        if len(found)
    ]


def _listed(names: pd.Series) -> str:
    unique = list(dict.fromkeys(names))
    first = ", ".join(unique[:6])
    return f"{first} and others" if len(unique) > 6 else first


def _shown(view: View, row: Any) -> str:
    cell = view.cell_label(row["cell"])
    text = f"{with_error(row['value'], row['mcse'])} for {row['method']}"
    return f"{text} at {cell}" if cell else text


def _span(view: View, rows: pd.DataFrame) -> str:
    low, high = rows.loc[rows["value"].idxmin()], rows.loc[rows["value"].idxmax()]
    if len(rows) == 1:
        return f"is {_shown(view, low)}"
    return f"runs from {_shown(view, low)} to {_shown(view, high)}"


def _about(view: View, estimand: Estimand) -> Iterator[str]:
    def rows(measure: str) -> pd.DataFrame:
        return view.of(estimand, measure).dropna(subset="value")

    parts = []
    bias = rows("bias").dropna(subset="mcse")
    mean, coverage = rows("mean"), rows("coverage")
    rejections, errors = rows("rejection_rate"), rows("rmse")
    if len(bias):
        # Bonferroni's threshold, so that a large grid does not show bias by chance.
        threshold = NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / len(bias))
        clear = bias[bias["value"].abs() > threshold * bias["mcse"] + 1e-12]
        if len(clear):
            worst = _shown(view, clear.loc[clear["value"].abs().idxmax()])
            parts.append(
                f"Bias stands out from Monte Carlo error for {_listed(clear['method'])}; the "
                f"largest is {worst}."
            )
        else:
            parts.append("No bias stands out from Monte Carlo error.")
    elif not estimand.is_test and len(mean):
        parts.append(f"The mean {_span(view, mean)}.")
    if len(coverage):
        parts.append(f"Coverage {_span(view, coverage)}.")
    elif len(rejections):
        parts.append(f"The rejection rate {_span(view, rejections)}.")
    if len(estimand.members) > 1 and len(errors):
        wins = errors.loc[errors.groupby("cell")["value"].idxmin(), "method"].value_counts()
        where = f" in {wins.iloc[0]} of {wins.sum()} cells" if wins.sum() > 1 else ""
        parts.append(f"The smallest rmse is that of {wins.index[0]}{where}.")
    if parts:
        if len(view.main_estimands(2)) > 1:
            parts.insert(0, f"{estimand.title}:")
        yield " ".join(parts)
