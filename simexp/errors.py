"""The exceptions that simexp raises, and helpers for wording them."""

from __future__ import annotations

import difflib
import re
import reprlib
from collections.abc import Iterable
from typing import Any


class SimexpError(Exception):
    """Root of every error that names a cause the user can mend."""

    def __str__(self) -> str:
        return harmless_lines(super().__str__())


class SimexpWarning(UserWarning):
    """Category of every warning that simexp gives."""

    def __str__(self) -> str:
        return harmless_lines(super().__str__())


class ConfigError(SimexpError, ValueError):
    """A key or value that breaks a rule. `key` is its dotted path, as far as it is known."""

    def __init__(self, rule: str, key: str = "", shown: str | None = None) -> None:
        super().__init__(rule, key, shown)
        self.rule, self.key, self.shown = rule, key, shown

    @classmethod
    def about(cls, key: str, value: object, rule: str) -> ConfigError:
        """The error that reads `key = value: rule`."""
        return cls(rule, key, show(value))

    def under(self, parent: str) -> ConfigError:
        """The same error, seen from one level further out."""
        return ConfigError(self.rule, ".".join(filter(None, (parent, self.key))), self.shown)

    def __str__(self) -> str:
        subject = " = ".join(filter(None, (self.key, self.shown)))
        return harmless_lines(f"{subject}: {self.rule}" if subject else self.rule)


class StudyError(SimexpError):
    """Raised by a plugin when the study as set up cannot give right answers.

    Any other exception fails one replicate. This one stops the run.
    """


class ShapeError(SimexpError):
    """A plugin returned something other than what its kind must return."""


class StoreError(SimexpError):
    """A run folder cannot be written, read or extended."""


class RunError(SimexpError):
    """A run stopped before its end, or one of its methods never succeeded."""

    run: Any = None
    """The run, with the rows that it got."""


class _Repr(reprlib.Repr):
    def repr_ndarray(self, value: Any, level: int) -> str:
        if value.size > 12:
            return f"an array of shape {value.shape}"
        return self.repr1(value.tolist(), level)

    def repr_float64(self, value: Any, level: int) -> str:
        return repr(float(value))


_REPR = _Repr()
_REPR.maxstring = _REPR.maxother = 70


def show(value: object) -> str:
    """A short form of any value, for a message."""
    return _REPR.repr(value)


def suggest(word: object, choices: Iterable[object]) -> str:
    """The nearest valid name, or failing that the valid names."""
    names = [str(choice) for choice in choices]
    by_lower = {name.lower(): name for name in names}
    near = difflib.get_close_matches(str(word).lower()[:100], by_lower, n=1)
    # hc3 is no slip for hc2, nor x3 for x2.
    if near and (near[0] == str(word).lower() or _no_digits(near[0]) != _no_digits(word)):
        return f"did you mean {by_lower[near[0]]!r}?"
    if not names:
        return "there are none"
    return "choose from " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")


def _no_digits(word: object) -> str:
    return re.sub(r"\d+", "0", str(word).lower())


def counted(count: int, noun: str) -> str:
    """As in `1 replicate` and `2,000 replicates`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def describe(error: BaseException) -> str:
    """`Type: message`, the form in which a failure is stored."""
    text = storable(str(error))
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def out_of_memory(error: MemoryError) -> str:
    return "there is not enough memory" + (f": {error}" if str(error) else "")


def storable(text: str) -> str:
    """A message cut to 1,000 characters and made valid UTF-8."""
    return text[:1000].encode("utf-8", "backslashreplace").decode()


_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def harmless(line: str) -> str:
    """Control characters written out, so that a terminal does not obey them."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), line)


def harmless_lines(text: str) -> str:
    return "\n".join(map(harmless, text.split("\n")))
