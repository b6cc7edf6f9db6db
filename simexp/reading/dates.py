"""Reading a column of text as dates."""

from __future__ import annotations

import re
import warnings

import pandas as pd

_NUMERIC = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})\b(.*)")


def readings(texts: pd.Series) -> dict[bool | None, pd.Series]:
    """Each way to read every text as a date: by day first (True), month first (False), or None.

    Empty texts are missing. No reading at all means that the column does not hold dates.
    """
    parts = {text: _NUMERIC.fullmatch(text) for text in texts.unique() if text}
    if not any(parts.values()):
        written_out = all(
            re.search(r"\d{4}|[A-Za-z]{3}.*\d|\d.*[A-Za-z]{3}", text) for text in parts
        )
        dates = _parsed(texts) if written_out else None
        return {} if dates is None else {None: dates}
    found: dict[bool | None, pd.Series] = {}
    for day_first in (True, False):
        iso = {text: _iso(match, day_first) if match else text for text, match in parts.items()}
        if (dates := _parsed(texts.map({**iso, "": ""}))) is not None:
            found[day_first] = dates
    return found


def _iso(match: re.Match[str], day_first: bool) -> str:
    day, month = (match[1], match[3]) if day_first else (match[3], match[1])
    year = int(match[4])
    if year < 69:
        year += 2000
    elif year < 100:
        year += 1900
    return f"{year}-{int(month):02d}-{int(day):02d}{match[5]}" if int(month) <= 12 else "invalid"


def _parsed(texts: pd.Series) -> pd.Series | None:
    for form in ("ISO8601", "mixed"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return pd.to_datetime(texts, format=form, utc=True).dt.tz_localize(None)
            except (ValueError, OverflowError):
                continue
    return None
