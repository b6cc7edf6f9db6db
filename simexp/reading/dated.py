"""A column of text as dates, where its values or the user settle how to read them."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from simexp.errors import ConfigError
from simexp.reading import dates
from simexp.reading.column import Column
from simexp.reading.numbers import is_word
from simexp.reading.settings import Reading
from simexp.reading.written_cells import Notes
from simexp.values.arrays import Array

# Numbers that are dates, and that would not sort as such: 01.2019, 2019.10 after 2019.9, 31012019.
_DATE_AS_NUMBER = re.compile(r"\d\d?\.\d{4}|\d{4}\.\d\d?|\d{1,4}(19|20)\d\d")
_YEAR_FIRST = re.compile(r"((19|20)\d\d|\d\d(?=\d{4}$))(0[1-9]|1[0-2])([0-3]\d)?")
_ZONE = re.compile(r"(\d:\d\d[\d:.]*) ?[-+]\d\d(:?\d\d)?$")


class Dated:
    def __init__(
        self, column: Column, name: str, options: Reading, where: Callable[[int], str]
    ) -> None:
        self.texts, self._name, self._options, self._where = column.values, name, options, where
        self._codes, distinct = pd.factorize(column.values)
        self._distinct: list[str] = list(distinct)

    def column(self) -> Column:
        """Times are those on the clock as written, whatever their zone. NaT is a missing one."""
        first, *others = self._readings(self._without_zones()).values()
        if any(not np.array_equal(first, other) for other in others):
            raise self._ambiguous()
        notes = []
        if self._distinct and not re.search(r"\d{4}", self._distinct[0]):
            notes.append(f"took {self._distinct[0]!r} as {str(first[0])[:10]} in {{}}")
        return Column(self._by_row(first), "date", notes=notes)

    def order_unless_numbers(self, notes: Notes) -> Array | None:
        """None for a column of numbers, unless they are dates that do not sort as numbers."""
        is_stated = self._options.type_of(self._name) is not None
        are_numbers = not is_stated and not any(map(is_word, self._distinct[:50]))
        if are_numbers and not self._hide_dates():
            if dates.may_be_short(self._distinct):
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
        if not others and (are_numbers or (how in (dates.MONTHS, dates.DAYS) and not has_year)):
            notes.add(f"ordered by {self._name} as dates, with {self._distinct[0]!r} as {how}")
        return first

    def _without_zones(self) -> list[str]:
        if "%" in (self._options.type_of(self._name) or ""):
            return self._distinct
        return [_ZONE.sub(r"\1", text) for text in self._distinct]

    def _hide_dates(self) -> bool:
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
        return bool(dates.readings(texts, known_forms_only=True))

    def _by_row(self, distinct: Array) -> Array:
        return np.asarray(np.append(distinct, np.datetime64("NaT", "s"))[self._codes])

    def _readings(self, texts: list[str]) -> dict[str, Array]:
        form = self._options.type_of(self._name) or ""

        def read(texts: list[str]) -> dict[str, Array]:
            if "%" not in form:
                return dates.readings(texts)
            found = dates.parsed(texts, [form])
            return {} if found is None else {form: found}

        if found := read(texts):
            return dates.likely(found, self._options.day_first)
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
        if set(ways) == {dates.DAY_FIRST, dates.MONTH_FIRST}:
            remedy = "set day_first to true or false"
        elif dates.YEAR_FIRST in ways:
            remedy = remedy.replace("%b-%y", "%y/%m/%d")
        return ConfigError(
            f"{self._where(0)}: dates such as {self._distinct[0]!r} may have {' or '.join(ways)}; "
            f"{remedy}"
        )
