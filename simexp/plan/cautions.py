"""What is wrong with putting a method to a subject, where that is known before any replicate."""

from __future__ import annotations

from simexp.config.schema import Design
from simexp.formulas.formula import Formula
from simexp.inspection.plugin_parts import is_built_in_method, parts_of
from simexp.interfaces.methods import Method
from simexp.values.outputs import CHAIN_COLUMN, joined

ASSUMES_INDEPENDENCE = (
    "the rows are the draws of Markov chains, and this method takes them as independent, so its "
    "errors and p-values may be far too small; use `mean`, or `bootstrap` with a `block_length`"
)
CLOSED_GAPS = (
    "rows with missing values were dropped from inside the series, so its lags span the gaps; "
    "set data.missing to keep"
)


def cautions(design: Design) -> dict[str, str]:
    """By label."""
    table = design.data.table if design.data else None
    if table:
        has_chains = CHAIN_COLUMN in table.content
    else:
        has_chains = bool(design.model and design.model._has_chains)
    found = {}
    for label, method in design.methods.items():
        texts = []
        if has_chains and is_built_in_method(method) and not method._allows_dependence:
            texts.append(ASSUMES_INDEPENDENCE)
        if table and table.has_closed_gaps and _takes_lags(method):
            texts.append(CLOSED_GAPS)
        if text := joined(*texts):
            found[label] = text
    return found


def _takes_lags(method: Method) -> bool:
    for part in parts_of(method):
        if isinstance(part, Method) and part._is_serial:
            return True
        if isinstance(part, Formula) and part.is_serial:
            return True
    return False
