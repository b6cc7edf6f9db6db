"""Characters that cannot be seen in a YAML text, and that YAML does not take for a space."""

from __future__ import annotations

import bisect
import re
import unicodedata
from typing import NamedTuple

import yaml

_SPACES = "\t\xa0\u1680\u2000-\u200a\u202f\u205f\u2800\u3000\u3164"
_NO_WIDTH = "\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\xad\u200b\u2060-\u2064\ufeff"
_IN_SCRIPTS = "\u200c-\u200f\u202a-\u202e\u2066-\u2069"
"""Joiners and marks of direction, which some scripts and emoji need within a word."""
INVISIBLE = re.compile(f"[{_SPACES}{_NO_WIDTH}{_IN_SCRIPTS}]")
_ANY = INVISIBLE.pattern
_STRAY = re.compile(f"^{_ANY}|{_ANY}(?=#|$)|[{_NO_WIDTH}]|(?<=[!-~])[{_IN_SCRIPTS}]")


class Stray(NamedTuple):
    position: int
    is_fatal: bool
    """Whether it changes a key or the structure, and not just a value."""

    def describe(self, text: str) -> str:
        character = text[self.position]
        name = "tab" if character == "\t" else unicodedata.name(character, "control character")
        line = text.count("\n", 0, self.position) + 1
        column = self.position - text.rfind("\n", 0, self.position)
        remedy = "type spaces instead" if _visible(character) else "delete it"
        return (
            f"line {line}: column {column} has an invisible {name.lower()} "
            f"(U+{ord(character):04X}); {remedy}, or put the text in quotes if it is meant"
        )


class _Structure(NamedTuple):
    events: list[type]
    problem: str | None = None
    reach: float = float("inf")
    """The line of the problem."""


def find_stray(text: str) -> Stray | None:
    """One that changes how the text is read. In quotes, comments and prose they do no harm."""
    positions = [found.start() for found in INVISIBLE.finditer(text)]
    if not positions:
        return None
    actual, meant = _structure(text), _structure(_visible(text))
    if actual != meant and meant.reach >= actual.reach:

        def matters(position: int) -> bool:
            return _structure(text[: position + 1] + _visible(text[position + 1 :])) != meant

        return Stray(positions[bisect.bisect_left(positions, True, key=matters)], True)
    return None if actual.problem else _in_scalars(text)


def _visible(text: str) -> str:
    return INVISIBLE.sub("", re.sub(f"[{_SPACES}]", " ", text))


def _structure(text: str) -> _Structure:
    try:
        return _Structure([type(event) for event in yaml.parse(text, yaml.SafeLoader)])
    except yaml.MarkedYAMLError as error:
        return _Structure([], error.problem, error.problem_mark.line if error.problem_mark else 0)
    except yaml.YAMLError:
        return _Structure([], "a character that is not allowed", 0)


def _in_scalars(text: str) -> Stray | None:
    """The first in a key that has no quotes, or else in such a value."""
    strays, is_key = [], False
    for token in yaml.scan(text, yaml.SafeLoader):
        if isinstance(token, yaml.ScalarToken) and token.plain:
            start = token.start_mark.index
            if found := _STRAY.search(text[start : token.end_mark.index]):
                strays.append(Stray(start + found.start(), is_key))
        is_key = isinstance(token, yaml.KeyToken)
    return max(strays, key=lambda stray: stray.is_fatal, default=None)
