"""Reading a column of text as dates, in the one way that its values or the user settle."""

from __future__ import annotations

import calendar
import re
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from simexp.base.arrays import Array
from simexp.errors import ConfigError
from simexp.tables.cells import Notes
from simexp.tables.column import Column
from simexp.tables.numbers import is_word
from simexp.tables.settings import ReadOptions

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

# Numbers that are dates, and that would not sort as such: 01.2019, 2019.10 after 2019.9, 31012019.
_DATE_AS_NUMBER = re.compile(r"\d\d?\.\d{4}|\d{4}\.\d\d?|\d{1,4}(19|20)\d\d")
_YEAR_FIRST = re.compile(r"((19|20)\d\d|\d\d(?=\d{4}$))(0[1-9]|1[0-2])([0-3]\d)?")
_ZONE = re.compile(r"(\d:\d\d[\d:.]*) ?[-+]\d\d(:?\d\d)?$")


def _date_readings(texts: Sequence[str], known_forms_only: bool = False) -> dict[str, Array]:
    """Each way to read all of some distinct texts as dates: its description -> the dates."""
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
        dates = _to_dates(
            [_iso(own, year_of) if own else text for text, own in zip(texts, parts, strict=True)]
        )
        if dates is not None:
            found.setdefault(name, dates)
    if is_matched or known_forms_only or not all(map(_is_in_full, texts)):
        return found
    dates = _to_dates(texts)
    return {} if dates is None else {"dates": dates}


def _is_in_full(text: str) -> bool:
    """Whether a date has a year of four digits, and leaves no doubt which part is the day."""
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


def _iso(parts: dict[str, str], year_of: Callable[[str], int]) -> str:
    year = year_of(parts["y"]) if parts.get("y") else _NO_YEAR
    month = parts.get("m") or (3 * int(parts["q"]) - 2 if parts.get("q") else 1)
    month, day = _NAMES.get(str(month).lower()) or int(month), int(parts.get("d") or 1)
    if parts.get("w"):
        start = np.datetime64(f"{year}-01-01") + min(7 * max(int(parts["w"]) - 1, 0), 364)
        return str(start)
    if not (1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]):
        return "invalid"
    return f"{year}-{month:02d}-{day:02d} {(parts.get('t') or '').lstrip(' T,')}".strip()


def _to_dates(texts: Sequence[str], forms: Sequence[str] = ("ISO8601", "mixed")) -> Array | None:
    """The texts as datetime64, by the first of pandas' formats that reads all; else None."""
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


def _likely_readings(options: dict[str, Array], day_first: bool | None) -> dict[str, Array]:
    """The readings that agree with `day_first`, and with the dates' order and spacing.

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


def _may_be_short_dates(texts: Sequence[str]) -> bool:
    """Whether distinct numbers, in the file's order, may be dates such as 991231 or 311299, and
    would then sort otherwise.
    """
    if len(texts) < 3 or not all(re.fullmatch(r"\d{5,6}", text) for text in texts):
        return False
    padded, numbers = [text.zfill(6) for text in texts], np.array(texts, dtype=np.int64)
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", text) for text in padded):
        return False
    found = [_to_dates(padded, [form]) for form in ("%y%m%d", "%d%m%y", "%m%d%y")]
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


class Dated:
    """A column of text that is to be read as dates. `where` names a row's place, for messages."""

    def __init__(
        self, column: Column, name: str, options: ReadOptions, where: Callable[[int], str]
    ) -> None:
        self.texts, self._name, self._options, self._where = column.values, name, options, where
        self._codes, distinct = pd.factorize(column.values)
        self._distinct: list[str] = list(distinct)

    def column(self) -> Column:
        """The dates, at the clock time written whatever its zone, with NaT for a missing one."""
        first, *others = self._readings(self._without_zones()).values()
        if any(not np.array_equal(first, other) for other in others):
            raise self._ambiguous()
        notes = []
        if self._distinct and not re.search(r"\d{4}", self._distinct[0]):
            notes.append(f"took {self._distinct[0]!r} as {str(first[0])[:10]} in {{}}")
        return Column(self._by_row(first), "date", notes=notes)

    def order_unless_numbers(self, notes: Notes) -> Array | None:
        """The rows in order of date; None for numbers that are no dates, or sort as dates do."""
        is_stated = self._options.type_of(self._name) is not None
        are_numbers = not is_stated and not any(map(is_word, self._distinct[:50]))
        if are_numbers and not self._hide_dates():
            if _may_be_short_dates(self._distinct):
                notes.add(
                    f"ordered by {self._name} as numbers (if {self._distinct[0]!r} is a date, give "
                    "its format in `types`)"
                )
            return None
        readings = self._readings(self._distinct)
        if (self._codes < 0).any():
            raise ConfigError(
                f"{self._where(int(self._codes.argmin()))}: is missing, so the row has no place in "
                "the order; list its line in `skip`"
            )
        first, *others = (np.argsort(self._by_row(own), kind="stable") for own in readings.values())
        if any(not np.array_equal(first, other) for other in others):
            raise self._ambiguous()
        how, has_year = next(iter(readings)), re.search(r"\d{4}", self._distinct[0])
        if not others and (are_numbers or (how in (MONTHS, DAYS) and not has_year)):
            notes.add(f"ordered by {self._name} as dates, with {self._distinct[0]!r} as {how}")
        return first

    def _without_zones(self) -> list[str]:
        if "%" in (self._options.type_of(self._name) or ""):
            return self._distinct
        return [_ZONE.sub(r"\1", text) for text in self._distinct]

    def _hide_dates(self) -> bool:
        """Whether the numbers are dates that do not sort as numbers, such as 01.2019."""
        texts = self._distinct
        if not texts or not all(map(_DATE_AS_NUMBER.fullmatch, texts)):
            return False
        if all(map(_YEAR_FIRST.fullmatch, texts)):
            return False
        if re.match(r"\d{4}\.", texts[0]):  # 2019.5 may be half way through the year
            months = {text.partition(".")[2] for text in texts}
            if not (months & {"10", "11", "12"} and months & set("23456789")):
                return False
        elif texts[0].isdigit() and len({text[-4:] for text in texts}) < 2:
            return False
        return bool(_date_readings(texts, known_forms_only=True))

    def _by_row(self, distinct: Array) -> Array:
        return np.asarray(np.append(distinct, np.datetime64("NaT", "s"))[self._codes])

    def _readings(self, texts: list[str]) -> dict[str, Array]:
        form = self._options.type_of(self._name) or ""

        def read(texts: list[str]) -> dict[str, Array]:
            if "%" not in form:
                return _date_readings(texts)
            found = _to_dates(texts, [form])
            return {} if found is None else {form: found}

        if found := read(texts):
            return _likely_readings(found, self._options.day_first)
        # The first one that no reading fits together with those before it.
        good, bad = 0, len(texts)
        while bad - good > 1:
            middle = (good + bad) // 2
            good, bad = (middle, bad) if read(texts[:middle]) else (good, middle)
        row = int((self._codes == good).argmax())
        raise ConfigError(
            f"{self._where(row)}: {self.texts[row]!r} is not a date like the others, nor a number; "
            f"give the format in `types`, as in {{{self._name}: '%d %m %Y'}}, or text to "
            "sort by letters"
        )

    def _ambiguous(self) -> ConfigError:
        ways = list(self._readings(self._distinct))
        remedy = f"give the format in `types`, as in {{{self._name}: '%b-%y'}}"
        if set(ways) == {DAY_FIRST, MONTH_FIRST}:
            remedy = "set day_first to true or false"
        elif YEAR_FIRST in ways:
            remedy = remedy.replace("%b-%y", "%y/%m/%d")
        return ConfigError(
            f"{self._where(0)}: dates such as {self._distinct[0]!r} may have {' or '.join(ways)}; "
            f"{remedy}"
        )
