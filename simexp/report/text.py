"""Formatting for people: numbers rounded to their errors, and users' text made safe to show."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import pandas as pd

from simexp.errors import harmless

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?( \(\d+\.?\d*(e[-+]?\d+)?\))?\*?")


def printable(value: object) -> str:
    """Any label or message as one harmless line."""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.12g}"
    return "" if value is None else harmless(re.sub(r"\s*\n\s*", " ", str(value)))


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def listed(names: Iterable[object], most: int = 6) -> str:
    """The distinct names as a phrase: `a, b and c`, or `a, b and 7 more`."""
    unique = list(dict.fromkeys(map(str, names)))
    if len(unique) > most + 1:
        unique[most:] = [f"{len(unique) - most:,} more"]
    return " and ".join(filter(None, (", ".join(unique[:-1]), *unique[-1:])))


def rounded(value: float, mcse: float) -> tuple[str, str]:
    """A value and its error. The error keeps two digits, and the value ends at the same place."""
    if math.isnan(value):
        return "", ""
    if not (math.isfinite(value) and math.isfinite(mcse) and mcse > 0):
        return f"{value:.6g}", "0" if mcse == 0 else ""
    mcse = float(f"{mcse:.1e}")
    last = math.floor(math.log10(mcse)) - 1
    first = math.floor(math.log10(max(abs(value), mcse)))
    if first - last > 14:
        return f"{value:.12g}", f"{mcse:.1e}"
    if first < -5 or first > 7:
        return f"{value / 10**first:z.{first - last}f}e{first:+03d}", f"{mcse:.1e}"
    decimals = max(-last, 0)
    return f"{round(value, -last):z.{decimals}f}", f"{mcse:.{decimals}f}"


def with_error(value: float, mcse: float) -> str:
    shown, error = rounded(value, mcse)
    return f"{shown} ({error})" if error else shown


def escape_formula(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@"):
        return value if _PLAIN_NUMBER.fullmatch(value) else f"'{value}"
    return value


def to_csv(frame: pd.DataFrame) -> str:
    safe = frame.copy()
    for position, kind in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            column = frame.iloc[:, position].astype(object)
            changed = {text: escape_formula(text) for text in column.dropna().unique()}
            safe.isetitem(position, column.map(changed))
    return safe.rename(columns=escape_formula).to_csv(index=False, lineterminator="\r\n")
