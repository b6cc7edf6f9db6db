"""How the code behind stored rows differs from a study's, by their fingerprints."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TypedDict

from simexp.engine.usercode import fingerprint
from simexp.engine.usercode.fingerprint import BUILT_IN, OWN, Parts
from simexp.store.rows import CellRecord


class CodeEntry(TypedDict, total=False):
    parts: Parts
    left: str
    """What the fingerprint had become when its run ended."""


CodeFile = dict[str, CodeEntry]
"""The content of code.json, by fingerprint."""


class CodeChanges:
    """Collects, method by method, how the fingerprints differ from those of stored rows."""

    def __init__(
        self,
        stored: CodeFile,
        parts: Mapping[str, Parts],
        corrections: Mapping[str, tuple[str, ...]],
    ) -> None:
        self._stored, self._parts, self._corrections = stored, parts, corrections
        self.corrected: dict[str, None] = {}
        """Built-ins whose old rows are known to be wrong, as phrases."""
        self.changed: dict[str, None] = {}
        """Any other difference, as phrases. The rows may or may not be affected."""
        self.has_upgrades = False
        self.lacks_corrections = False
        """Whether the rows are from before built-ins declared their corrections."""
        self.is_from_first_release = False
        """Whether some of the user's code has a fingerprint that cannot be compared."""

    def differs(self, old: CellRecord, new: CellRecord, label: str) -> bool:
        return any(True for _ in self._pairs(old, new, label))

    def note(self, old: CellRecord, new: CellRecord, label: str) -> None:
        for name, was, current in self._pairs(old, new, label):
            self.lacks_corrections |= not was.startswith((OWN, BUILT_IN))
            if current.startswith(BUILT_IN) and not was.startswith(OWN):
                self._note_built_in(name, was, current)
            elif not was.startswith((OWN, BUILT_IN)):
                self.is_from_first_release = True
            else:
                before, after = self._stored.get(was, {}).get("parts"), self._parts.get(current)
                self.changed.update(dict.fromkeys(fingerprint.changes(name, before, after)))
                self.has_upgrades |= bool(fingerprint.upgrades(before or {}, after or {}))

    def _note_built_in(self, name: str, was: str, current: str) -> None:
        made = self._corrections[current]
        known = int(was.rpartition(":")[2]) if was.startswith(BUILT_IN) else 0
        if known < len(made):
            what = "; ".join(made[known:])
            self.corrected[f"the built-in {name} has been corrected since ({what})"] = None
        elif known > len(made):
            self.corrected[f"it was computed by a later simexp, which corrects {name}"] = None

    def _pairs(
        self, old: CellRecord, new: CellRecord, label: str
    ) -> Iterator[tuple[str, str, str]]:
        """The name and the two fingerprints of each piece of code that differs."""
        codes = [(old.code, new.code), (old.methods[label]["code"], new.methods[label]["code"])]
        for before, after in codes:
            is_current = any(value.startswith((OWN, BUILT_IN)) for value in before.values())
            for name, current in after.items():
                was = before.get(name, OWN if is_current else "")
                if current not in (was, self._stored.get(was, {}).get("left")):
                    yield name, was, current
