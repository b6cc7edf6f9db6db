"""Checking, before a run, what its settings ask of the summary."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from simexp.config.schema import Focus, Settings
from simexp.errors import ConfigError, suggest
from simexp.summary.custom import check_measures
from simexp.summary.measures import MEASURES


def check_measure_names(settings: Settings) -> None:
    check_measures(settings.measures)
    known = [*MEASURES, *settings.measures]
    if settings.until:
        require_measures("until.measure", [settings.until.measure], known)
    if settings.solve:
        require_measures("solve.measure", [settings.solve.measure], known)
    if settings.focus:
        require_measures("focus.measures", settings.focus.measures, known)


def require_measures(key: str, names: Iterable[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            is_a_test = name in ("power", "size")
            hint = "that is rejection_rate" if is_a_test else suggest(name, known)
            raise ConfigError.about(key, name, f"no such measure; {hint}")


def focus_record(focus: Focus | None) -> dict[str, list[str]] | None:
    return {"terms": list(focus.terms), "measures": list(focus.measures)} if focus else None
