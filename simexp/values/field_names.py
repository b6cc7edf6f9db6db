"""The names that other tools give to the fields of a result."""

from __future__ import annotations

import re

_SPELLINGS = {
    "estimate": "estimate est coef coefficient params dydx dyex eydx eyex",
    "std_error": "stderror stderr standarderror se bse secoef",
    "conf_low": "conflow confintlow cilow cilower lowerci lowercl lcl lwr lower low",
    "conf_high": "confhigh confintupp contintupp cihigh ciupper upperci uppercl ucl upr upper high",
    "p_value": "pvalue pvalues pval p pt pz pf pchi2 prt prz prf prchi prchisq lbpvalue",
    "df": "df dof",
    "error": "error",
    "warning": "warning",
}
_FIELDS = {word: field for field, words in _SPELLINGS.items() for word in words.split()}
_SIDE = re.compile(r"(?:coef )?(lower|upper)[ _](\d+(?:\.\d+)?) ?%?")
_TAIL = re.compile(r"\[(0\.\d+)|(0\.\d+)\]|(\d+(?:\.\d+)?) ?%")


def field_named(name: object) -> str | None:
    """The field of an `Estimate` that a column's name stands for, as `std.error` or `P>|t|` do."""
    if (share := _share_below(name)) is not None:
        return "conf_low" if share < 0.5 else "conf_high"
    return _FIELDS.get(re.sub(r"[\W_]", "", str(name).lower()))


def level_named(name: object) -> float | None:
    """The level that the name of an interval's end states, as `[0.025` or `lower 95%` do."""
    share = _share_below(name)
    return None if share is None else abs(1 - 2 * share)


def _share_below(name: object) -> float | None:
    text = str(name).lower()
    if side := _SIDE.fullmatch(text):
        half = float(side[2]) / 200
        return 0.5 - half if side[1] == "lower" else 0.5 + half
    if tail := _TAIL.fullmatch(text):
        share = float(tail[3]) / 100 if tail[3] else float(tail[1] or tail[2])
        return None if share == 0.5 else share
    return None
