"""The names that other tools give to the fields of a result."""

from __future__ import annotations

import re

_SPELLINGS = {
    "estimate": "estimate est coef coefficient params",
    "std_error": "stderror stderr standarderror se bse secoef",
    "conf_low": "conflow cilow cilower lowerci lower low",
    "conf_high": "confhigh cihigh ciupper upperci upper high",
    "p_value": "pvalue pvalues pval p pt pz prt prz",
    "df": "df dof",
    "error": "error",
    "warning": "warning",
}
_FIELDS = {word: field for field, words in _SPELLINGS.items() for word in words.split()}


def field_named(name: object) -> str | None:
    """The field of an `Estimate` that a column's name stands for, as `std.error` or `P>|t|` do."""
    text = str(name).lower()
    if re.fullmatch(r"\[0\.\d+|coef lower [\d.]+%", text):
        return "conf_low"
    if re.fullmatch(r"0\.\d+\]|coef upper [\d.]+%", text):
        return "conf_high"
    return _FIELDS.get(re.sub(r"[\W_]", "", text))
