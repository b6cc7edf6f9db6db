"""Letting formulas and calls be typed as they are in an override.

Hydra's grammar reads `t(df=2)` as one of its own functions and rejects `x>0`. Such values are
quoted here, item by item, so that lists and sweeps of them work too. So is a Windows path, some of
whose backslashes Hydra would read as escapes.
"""

from __future__ import annotations

import re

_HYDRA_FUNCTIONS = {"range", "choice", "interval", "glob", "sort", "shuffle", "tag"}
_HYDRA_FUNCTIONS |= {"int", "float", "str", "bool"}
_UNQUOTED = re.compile(r"[\w/:\-+.\\$%*@?| ]*", re.ASCII)
_ESCAPE = re.compile(r"\\([\\()\[\]{}:=, \t]|\$\{|$)")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def quote_override(override: str) -> str:
    key, equals, value = override.partition("=")
    return f"{key}={_quote_items(value)}" if equals else override


def _quote_items(text: str) -> str:
    return ",".join(_quote(item.strip()) for item in split_items(text))


def _quote(item: str) -> str:
    if not item or (item[0] in "'\"" and item[-1] == item[0]):
        return item
    # One backslash that escapes nothing shows that none was meant to.
    is_literal = "\\" in _ESCAPE.sub("", item)
    if not is_literal and (_UNQUOTED.fullmatch(item) or "${" in item):
        return item
    if is_literal and item.startswith("choice(") and item.endswith(")"):
        return f"choice({_quote_items(item.removeprefix('choice(')[:-1])})"
    if item.partition("(")[0] in _HYDRA_FUNCTIONS:
        return item
    if item[0] + item[-1] == "[]":
        return f"[{_quote_items(item[1:-1])}]"
    if item[0] + item[-1] == "{}":
        pairs = [pair.partition(":") for pair in split_items(item[1:-1]) if pair.strip()]
        entries = (f"{key.strip()}{colon}{_quote(value.strip())}" for key, colon, value in pairs)
        return "{" + ",".join(entries) + "}"
    # Within quotes, Hydra unescapes only the backslashes before a quote.
    return "'" + re.sub(r"\\+(?='|$)", r"\g<0>\g<0>", item).replace("'", "\\'") + "'"


def split_items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, start = [], 0
    closers: list[str] = []
    for position, character in enumerate(text):
        if closers and character == closers[-1]:
            closers.pop()
        elif closers and closers[-1] in "'\"`":
            continue
        elif character in "'\"`([{":
            closers.append(_CLOSERS.get(character, character))
        elif character == "," and not closers:
            items.append(text[start:position])
            start = position + 1
    return [*items, text[start:]]
