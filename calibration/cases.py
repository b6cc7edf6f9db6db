"""One method on one case: its study, and the verdict on what that gives."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import simexp

NOMINAL = 0.05
CHANCE = 1e-4
"""A sound cell fails this often by chance. There are over a thousand."""
SEARCHES = 200

HOLDS, CAUTIOUS, WARNS, KNOWN, FAILS = "holds", "cautious", "warns", "known to miss", "FAILS"


@dataclass(frozen=True)
class Case:
    kind: str
    plugin: str
    """With `kind`, its entry in the registry."""
    name: str
    study: Mapping[str, Any]
    measure: Literal["coverage", "size", "law"] = "coverage"
    terms: tuple[str, ...] = ()
    """Those to judge. By default, all that have the measure."""
    is_easy: bool = False
    """Whether it is so well behaved that a warning is a false alarm."""
    known: str = ""
    """Why the textbook method misses here."""
    diverges: bool = False
    variant: str = ""
    root: float | None = None
    """For a study with `solve`, the exact answer. A whole search then counts as a replicate."""

    @property
    def method(self) -> str:
        return self.variant or self.plugin

    @property
    def key(self) -> str:
        return f"{self.kind} {self.method}: {self.name}"


class Verdict(NamedTuple):
    outcome: str
    missed: float
    """The share of replicates that missed or rejected, for the term where that is largest."""
    warned: float
    replicates: int
    seconds: float = 0.0
    remark: str = ""


def examine(case: Case, seed: int) -> Verdict:
    began = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if case.root is None:
                rows = simexp.run(case.study, seed=seed, workers=1, on_error="continue").results
            else:
                rows = _searches(case, seed)
    except Exception as error:
        return Verdict(FAILS, np.nan, np.nan, 0, remark=f"it did not run: {error!r}")
    return judge(case, rows[rows["method"] != "model"])._replace(
        seconds=time.perf_counter() - began
    )


def _searches(case: Case, seed: int) -> pd.DataFrame:
    seeds = range(seed * SEARCHES, (seed + 1) * SEARCHES)
    rows = pd.concat([simexp.run(case.study, seed=s, workers=1).solution for s in seeds])
    rows = rows.rename(columns={"value": "estimate", "note": "warning"}).reset_index(drop=True)
    return rows.assign(replicate=seeds, term="root", truth=case.root, std_error=np.nan, error=None)


def judge(case: Case, rows: pd.DataFrame) -> Verdict:
    """A replicate whose method failed or warned has been told, whatever it then gives."""
    count = rows["replicate"].nunique()
    is_told = (rows["warning"].notna() | rows["error"].notna()).groupby(rows["replicate"]).any()
    warned = float(is_told.mean())
    misses = _misses(case, rows)
    if not misses:
        cause = next(iter(rows["error"].dropna()), "no term has an interval and a truth")
        return Verdict(FAILS, np.nan, warned, count, remark=cause)
    worst = max(misses, key=lambda missed: missed.mean())
    unwarned = max(int((missed & ~is_told[missed.index]).sum()) for missed in misses)

    def verdict(outcome: str, remark: str = "") -> Verdict:
        return Verdict(outcome, float(worst.mean()), warned, count, remark=remark)

    if case.is_easy and _too_many(int(is_told.sum()), count):
        return verdict(
            FAILS, f"false alarms: {rows['warning'].fillna(rows['error']).dropna().iloc[0]}"
        )
    if case.measure == "law" and (warned or _combined_p_value(rows) < CHANCE / 10):
        return verdict(FAILS, "the draws do not follow the law")
    if not _too_many(int(worst.sum()), len(worst)):
        too_few = stats.binom.cdf(worst.sum(), len(worst), NOMINAL) < CHANCE
        return verdict(CAUTIOUS if too_few else HOLDS)
    if not _too_many(unwarned, count):
        return verdict(WARNS)
    if case.known:
        return verdict(KNOWN, case.known)
    return verdict(FAILS, f"{unwarned / count:.0%} of replicates miss with no warning")


def _too_many(events: int, count: int) -> bool:
    if count == 1:  # a rule that is not random has no chance to blame
        return events > 0
    return bool(stats.binom.sf(events - 1, count, NOMINAL) < CHANCE)


def _misses(case: Case, rows: pd.DataFrame) -> list[pd.Series]:
    """For each term, by replicate: whether its interval missed, or its test rejected."""
    found = []
    for term, own in rows.set_index("replicate").groupby("term"):
        if case.terms and term not in case.terms:
            continue
        if case.measure != "coverage":
            missed = own["p_value"].dropna() <= NOMINAL
        elif case.diverges:
            missed = own["conf_high"].dropna() < np.inf
        else:
            half = stats.norm.isf(NOMINAL / 2) * own["std_error"]
            low = own["conf_low"].fillna(own["estimate"] - half)
            high = own["conf_high"].fillna(own["estimate"] + half)
            missed = ~((low <= own["truth"]) & (own["truth"] <= high))
            missed = missed[low.notna() & own["truth"].notna()]
        if len(missed):
            found.append(missed)
    return found


def _combined_p_value(rows: pd.DataFrame) -> float:
    """Fisher's, which sees a small fault that no one replicate shows."""
    return float(stats.combine_pvalues(rows["p_value"].clip(lower=1e-300)).pvalue)
