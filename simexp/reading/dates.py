"""Reading a column of text as dates, in each way that fits all of it."""

from __future__ import annotations

import calendar
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simexp.values.arrays import Array

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "the day first", "the month first", "the year first"
MONTHS, DAYS = "a month and its year", "a month and its day"
_NAMES = {
    name.lower(): k
    for k, name in enumerate(
        ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"], 1
    )
}
_MONTH = r"(?P<m>" + "|".join(_NAMES) + r")[a-z]*\.?"
_YEAR = r"(?P<y>(?:1[6-9]|2[01])\d\d)"
_SHORT = r"'?(?P<y>\d\d)"
_ANY_YEAR = r"(?P<y>\d{4}|\d\d)"
_REST = r"(?P<t>\b.*)"
_FORMS: list[tuple[str, str]] = [
    (DAY_FIRST, rf"(?P<d>\d\d?)([./-])(?P<m>\d\d?)\2{_ANY_YEAR}{_REST}"),
    (MONTH_FIRST, rf"(?P<m>\d\d?)([./-])(?P<d>\d\d?)\2{_ANY_YEAR}{_REST}"),
    (YEAR_FIRST, rf"(?P<y>\d\d)([./-])(?P<m>\d\d)\2(?P<d>\d\d){_REST}"),
    (DAY_FIRST, rf"(?P<d>\d\d?)[- ]?{_MONTH}[- ]?(?P<y>\d\d){_REST}"),
    (DAY_FIRST, rf"(?P<d>\d\d?)(?P<m>\d\d){_YEAR}"),
    (MONTH_FIRST, rf"(?P<m>\d\d?)(?P<d>\d\d){_YEAR}"),
    (MONTHS, rf"(?P<m>\d\d?)[./ -]?{_YEAR}"),
    (MONTHS, rf"{_YEAR}(?:[./: -]|[ -]?m)(?P<m>\d\d?)"),
    (MONTHS, rf"{_MONTH}[./ -]?{_SHORT}"),
    (MONTHS, rf"(?P<y>\d\d)[./ -]?{_MONTH}"),
    (MONTHS, r"(?P<m>\d\d?)[/-](?P<y>\d\d)"),
    (DAYS, rf"{_MONTH}[./ -]?(?P<d>\d\d?)"),
    (DAYS, rf"(?P<d>\d\d?)[./ -]*{_MONTH}"),
    (DAYS, r"(?P<m>\d\d?)[/-](?P<d>\d\d?)"),
    ("a day and its month", r"(?P<d>\d\d?)[/-](?P<m>\d\d?)"),
    ("quarters", rf"{_YEAR}[ :/-]?q(?P<q>[1-4])"),
    ("quarters", rf"q(?P<q>[1-4])[ /-]?'?{_ANY_YEAR}"),
    ("quarters", rf"(?P<q>[1-4])q[ /-]?{_ANY_YEAR}"),
    ("weeks", rf"{_YEAR}[ -]?w(?P<w>\d\d?)"),
    ("months", _MONTH),
    ("times", r"(?P<t>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?)"),
]
_PATTERNS = [(name, re.compile(form, re.IGNORECASE)) for name, form in _FORMS]
_NO_YEAR = 2000
"""A leap year."""


def readings(texts: Sequence[str], known_forms_only: bool = False) -> dict[str, Array]:
    """For distinct texts, each way to read them all, by its description. There may be none."""
    found: dict[str, Array] = {}
    is_matched = False
    for name, pattern in _PATTERNS:
        if not any(pattern.fullmatch(text) for text in texts[:50]):
            continue
        parts = [match and match.groupdict() for match in map(pattern.fullmatch, texts)]
        # Others may stand among them if they are written in full, as an ISO date is.
        others = [text for text, own in zip(texts, parts, strict=True) if not own]
        if others and (
            known_forms_only
            or name not in (DAY_FIRST, MONTH_FIRST)
            or not all(map(_is_in_full, others))
        ):
            continue
        is_matched = True
        year_of = _years([own["y"] for own in parts if own and own.get("y")])
        dates = parsed(
            [_iso(own, year_of) if own else text for text, own in zip(texts, parts, strict=True)]
        )
        if dates is not None:
            found.setdefault(name, dates)
    if is_matched or known_forms_only or not all(map(_is_in_full, texts)):
        return found
    dates = parsed(texts)
    return {} if dates is None else {"dates": dates}


def _is_in_full(text: str) -> bool:
    """With a year of four digits, and with no doubt as to which part is the day."""
    has_year = re.search(r"\d{4}", text)
    return bool(has_year and (re.match(r"\d{4}", text) or re.search("[A-Za-z]{3}", text)))


def _years(written: Sequence[str]) -> Callable[[str], int]:
    """Years of two digits lie in 1969 to 2068, unless a run of them crosses that edge, or all of
    them would lie past 2040.
    """
    short = sorted({int(year) for year in written if len(year) == 2})
    first = 69
    if short:
        gaps = np.diff(short, prepend=short[-1] - 100)
        after_the_widest = short[int(gaps.argmax())]
        if short[0] < 69 <= short[-1] or after_the_widest > short[0] or short[0] > 40:
            first = after_the_widest
    base = 1900 if first > 30 else 2000

    def year_of(text: str) -> int:
        return int(text) if len(text) > 2 else base + int(text) + 100 * (int(text) < first)

    return year_of


def _iso(parts: dict[str, Any], year_of: Callable[[str], int]) -> str:
    year = year_of(parts["y"]) if parts.get("y") else _NO_YEAR
    month = parts.get("m") or (3 * int(parts["q"]) - 2 if parts.get("q") else 1)
    month, day = _NAMES.get(str(month).lower()) or int(month), int(parts.get("d") or 1)
    if parts.get("w"):
        start = np.datetime64(f"{year}-01-01") + min(7 * max(int(parts["w"]) - 1, 0), 364)
        return str(start)
    if not (1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]):
        return "invalid"
    return f"{year}-{month:02d}-{day:02d} {(parts.get('t') or '').lstrip(' T,')}".strip()


def parsed(texts: Sequence[str], forms: Sequence[str] = ("ISO8601", "mixed")) -> Array | None:
    if "invalid" in texts:
        return None
    for form in forms:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                dates = pd.to_datetime(pd.Series(texts, dtype=object), format=form, utc=True)
            except (ValueError, OverflowError):
                continue
        return np.asarray(dates.dt.tz_localize(None).to_numpy())
    return None


def likely(options: dict[str, Array], day_first: bool | None) -> dict[str, Array]:
    """The readings that are left once the user's word and the dates' own pattern are heard.

    Each has the dates in the order of the file.
    """
    chosen = {True: (DAY_FIRST, "a day and its month"), False: (MONTH_FIRST, DAYS)}
    for name in () if day_first is None else chosen[day_first]:
        if name in options and (name != DAYS or "a day and its month" in options):
            return {name: options[name]}
    if YEAR_FIRST in options and len(options) > 1:
        # It is rare, so it counts only if it alone puts the file in order.
        others = {name: dates for name, dates in options.items() if name != YEAR_FIRST}
        if not _is_in_order(options[YEAR_FIRST]) or any(map(_is_in_order, others.values())):
            return others
    if MONTHS in options and len(options) > 1:
        for test in (_is_regular, _is_in_order):
            fitting = {name: dates for name, dates in options.items() if test(dates)}
            if len(fitting) == 1:
                return fitting
    return options


def may_be_short(texts: Sequence[str]) -> bool:
    """Whether distinct numbers, in the file's order, may be dates such as 991231 or 311299, and
    would then sort otherwise.
    """
    if len(texts) < 3 or not all(re.fullmatch(r"\d{5,6}", text) for text in texts):
        return False
    padded, numbers = [text.zfill(6) for text in texts], np.array(texts, dtype=np.int64)
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", text) for text in padded):
        return False
    found = [parsed(padded, [form]) for form in ("%y%m%d", "%d%m%y", "%m%d%y")]
    valid = [dates for dates in found if dates is not None]
    differ = [dates for dates in valid if (np.argsort(dates) != np.argsort(numbers)).any()]
    return bool(differ) and (len(differ) == len(valid) or any(map(_is_in_order, differ)))


def _is_in_order(dates: Array) -> bool:
    steps = np.diff(dates).astype(np.int64)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_regular(dates: Array) -> bool:
    """Whether no gap is over four times another, as over a long weekend."""
    steps = np.diff(np.unique(dates)).astype(np.int64)
    return len(steps) > 1 and bool(steps.max() <= 4 * steps.min())
