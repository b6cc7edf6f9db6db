"""Decoding text files as editors and spreadsheets save them."""

from __future__ import annotations

import codecs
import re
from typing import NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Decoded(NamedTuple):
    text: str
    guessed: bool
    """True where the bytes were not sound Unicode. Unless most were, they are taken as cp1252."""


def decode(raw: bytes, encoding: str | None = None) -> Decoded:
    """The text, with every line ending as a newline."""
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text, guessed = raw.decode(encoding or "utf-8", "replace"), True
        sound = sum(c > "\x7f" for c in text[:100_000]) - text[:100_000].count("\ufffd")
        if encoding is None and sound <= text[:100_000].count("\ufffd"):  # not just a stray byte
            text = raw.decode("cp1252", "replace")
    text = text.lstrip("\ufeff")
    return Decoded(re.sub(r"\r+\n?", "\n", text) if "\r" in text else text, guessed)
