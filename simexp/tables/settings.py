"""What a user may say about a file, to overrule each of the reader's guesses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from simexp.base.datasets import find_name
from simexp.base.parameters import param
from simexp.base.plugin import Record
from simexp.errors import ConfigError, suggest

_T = TypeVar("_T")
TYPES = ("number", "text", "date")
_OTHER_NAMES = {
    **dict.fromkeys(["float", "int", "integer", "numeric"], "number"),
    **dict.fromkeys(["str", "string", "character", "category", "factor"], "text"),
    "datetime": "date",
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Record):
    separator: str | None = param("Between fields, where it cannot be told.", default=None)
    decimal: Literal[".", ","] | None = param(
        "The decimal mark, where it cannot be told.", default=None
    )
    encoding: str | None = param("Of a text file that is neither Unicode nor cp1252.", default=None)
    sheet: str | None = param(
        "The worksheet, the file in a zip, or the table in an R file, if there are several.",
        default=None,
    )
    day_first: bool | None = param("Whether 01/02/2024 is in February.", default=None)
    header: Any = param(
        "The line that names the columns, from 1; false if none does; or a list of names for a "
        "file that has none.",
        default=None,
    )
    skip: Any = param(
        "How many lines to skip at the top; or a list of lines to skip.", default=None
    )
    rows: int | None = param("Read only the first so many rows.", default=None, at_least=1)
    types: dict[str, str] = param(
        "Column -> number, text, date, or a date's format such as %b-%y.", default={}
    )
    na: Any = param(
        "What stands for a missing value: a list, or column -> list. In a column of text, nothing "
        "else then does.",
        default=None,
    )
    quote: str | None = param("The mark around a field; empty if there is none.", default=None)
    comment: str | None = param(
        "What starts a line of comment; empty if nothing does.", default=None
    )
    widths: tuple[int, ...] = param(
        "How many characters each column takes, in a text file with no separator.", default=()
    )

    def validate(self) -> None:
        if any(width < 1 for width in self.widths):
            raise ConfigError.about("widths", list(self.widths), "must each be at least 1")
        if self.widths and self.separator is not None:
            raise ConfigError("takes the place of `separator`; give only one of them", "widths")
        if self.separator is not None and len(self.delimiter or "") != 1:
            raise ConfigError.about("separator", self.separator, "must be one character")
        if self.quote and not (len(self.quote) == 1 and self.quote.isascii()):
            raise ConfigError.about("quote", self.quote, "must be one plain character, or empty")
        is_line = type(self.header) is int and self.header >= 1
        if not (is_line or isinstance(self.header, bool | list | tuple | None)):
            rule = "must be a line's number, from 1; or false; or a list of names"
            raise ConfigError.about("header", self.header, rule)
        lines = self.skip if isinstance(self.skip, list | tuple | range) else [self.skip or 0]
        least = 1 if lines is self.skip else 0
        if not all(type(line) is int and least <= line < 10**8 for line in lines):
            rule = "must be a number of lines, or a list of lines' numbers, from 1"
            raise ConfigError.about("skip", self.skip, rule)
        if is_line and self.header in self.skipped:
            rule = "is a line that is skipped; both count from the top of the file"
            raise ConfigError.about("header", self.header, rule)
        for name, kind in self.types.items():
            if "%" not in kind and _OTHER_NAMES.get(kind, kind) not in TYPES:
                raise ConfigError.about(
                    f"types.{name}", kind, f"is no type; {suggest(kind, TYPES)}"
                )

    @property
    def delimiter(self) -> str | None:
        return "\t" if self.separator in ("\\t", "tab") else self.separator

    @property
    def header_line(self) -> int:
        """The header's line number; 0 unless the user gave one."""
        return self.header if type(self.header) is int else 0

    @property
    def skipped(self) -> range | frozenset[int]:
        if isinstance(self.skip, list | tuple | range):
            return frozenset(self.skip)
        return range(1, (self.skip or 0) + 1)

    def type_of(self, name: str) -> str | None:
        kind = _for_column(self.types, name)
        return kind and _OTHER_NAMES.get(kind, kind)

    def missing_in(self, name: str) -> list[str] | None:
        """The texts that stand for a missing value in a column; None if the user has not said."""
        given = _for_column(self.na, name) if isinstance(self.na, Mapping) else self.na
        if given is None:
            return None
        items = given if isinstance(given, list | tuple | set) else [given]
        return ["null" if item is None else str(item).strip() for item in items]


def _for_column(settings: Mapping[str, _T], name: str) -> _T | None:
    key = find_name(name, map(str, settings))
    return {str(k): value for k, value in settings.items()}.get(key or "")
