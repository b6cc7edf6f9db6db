"""Failures and warnings, grouped by message."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simexp.store.rows import CellRecord, Rows

Kind = Literal["error", "warning", "non-finite"]
_NUMBER = re.compile(r"(?<![\w.])[-+]?(0x[0-9a-f]+|\d+\.?\d*(e[-+]?\d+)?)")


@dataclass
class MessageGroup:
    """A method's messages that differ only in their numbers, and the first replicate with one."""

    kind: Kind
    method: str
    message: str
    count: int
    cell: CellRecord
    position: int
    replicate: int
    varies: bool = False

    @property
    def text(self) -> str:
        """The message, marked as an example where the group's messages hold different numbers."""
        return f"for example, {self.message}" if self.varies else self.message


def pattern(message: str) -> str:
    """A message less its numbers, so that those which differ only in a value are one group."""
    return _NUMBER.sub("#", message)


def troubles(rows: Rows) -> list[MessageGroup]:
    """A run's message groups: errors, non-finite estimates, then warnings, each by frequency."""
    groups: dict[tuple[str, str, str], MessageGroup] = {}
    for position, cell in enumerate(rows.cells):
        for method in cell.methods:
            counted: dict[tuple[str, str, str], set[int]] = {}  # a replicate's terms count once
            for (kind, message), replicates in _messages(cell, method).items():
                first = MessageGroup(kind, method, message, 0, cell, position, min(replicates))
                key = (kind, method, pattern(message))
                group, seen = groups.setdefault(key, first), counted.setdefault(key, set())
                group.count += len(replicates - seen)
                seen |= replicates
                group.varies |= message != group.message
    return sorted(groups.values(), key=lambda trouble: (trouble.kind, -trouble.count))


def _messages(cell: CellRecord, method: str) -> dict[tuple[Kind, str], set[int]]:
    found: dict[tuple[Kind, str], set[int]] = {}
    kinds: tuple[Kind, Kind] = ("error", "warning")
    for segment in cell.segments.get(method, []):
        for term, slab in segment.slabs.items():
            for kind in kinds:
                if kind not in slab.names:
                    continue
                replicates = segment.read(term, "replicate").tolist()
                for replicate, message in zip(replicates, segment.read(term, kind), strict=True):
                    if message:
                        found.setdefault((kind, message), set()).add(replicate)
            if slab.non_finite:
                failed = segment.read(term, "error").astype(bool)
                bad = ~np.isfinite(segment.read(term, "estimate")) & ~failed
                key: tuple[Kind, str] = ("non-finite", f"the estimate of {term!r} is not finite")
                found.setdefault(key, set()).update(segment.read(term, "replicate")[bad].tolist())
    return {key: members for key, members in found.items() if members}
