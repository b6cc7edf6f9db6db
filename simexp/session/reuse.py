"""Deciding whether a study may reuse the rows that a folder holds."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import NoReturn

from simexp.compat.folders import unseeded_rows
from simexp.errors import SimexpWarning, StoreError, counted
from simexp.session import recheck
from simexp.session.recheck import Compute, Recheck, Rechecked, describe_column
from simexp.session.records import Records, now
from simexp.session.repeatability import CAUSES, phrase
from simexp.store.code_changes import CodeChanges
from simexp.store.compatibility import Conflict, match_cells, same_method, useful_methods
from simexp.store.folder import Folder
from simexp.store.lost_specs import adopt_specs
from simexp.store.manifest import Manifest, Reuse
from simexp.store.rows import CellRecord
from simexp.store.sources import SourceChanges

_LISTED = 5
SECONDS_FOR_PROOF = 30.0
"""Where the code may have changed, all stored rows are computed again if they fit in this."""


class Mismatch(StoreError):
    """A folder holds results that are not, or may not be, this study's."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason or message
        """The first cause, without the advice."""


def take_up(path: Path, records: Records, compute: Compute, reuse: bool, quick: bool) -> Folder:
    """Give the records the stored rows that the study shares, or refuse. Nothing is written.

    With `quick`, only as much is computed again as a refusal could depend on.
    """
    stored = Folder.read(path)
    code = CodeChanges(stored.code, records.prints.parts, records.prints.corrections)
    try:
        if stored.lost_cells:
            adopt_specs(stored, records.rows.cells, records.config)
        matches = match_cells(stored.rows.cells, records.rows.cells, records.manifest.replicates)
    except Conflict as conflict:
        _refuse(path, list(conflict.args))
    _hand_over(stored, matches, records, code)
    if code.corrected:
        _refuse(path, list(code.corrected))

    sources = SourceChanges(path, stored.manifest, records.inventory)
    unseen = _unseen(records, sources)
    has_upgrades = code.has_upgrades or bool(sources.upgrades)
    same_build = _is_same_build(stored.manifest, records.manifest) and not has_upgrades
    if quick:
        needs_proof = bool(code.changed) and not reuse
    else:
        needs_proof = bool(code.changed or unseen or code.lacks_corrections)
    rechecked = Recheck(records.cells, records.rows.cells, compute, same_build).run(
        0.0 if quick else recheck.SHARE_CHECKED, SECONDS_FOR_PROOF if needs_proof else 0.0
    )
    doubts = [] if rechecked.is_proof else list(code.changed)
    doubts += _excuse_unseeded(rechecked, records, code)
    if rechecked.differing:
        examples = list(rechecked.differing.values())[:3]
        _refuse(path, [*examples, *(code.changed or unseen), *_upgrades(stored, records)])
    if doubts and not reuse:
        _offer_reuse(path, doubts, rechecked)
    if _adds_rows(stored, records) and (unsafe := _unsafe_to_add_to(rechecked, records)):
        if not reuse:
            _refuse_to_add(path, unsafe)
        doubts += unsafe
    unproven = [] if rechecked.is_proof or doubts else unseen
    _record(stored.manifest, records.manifest, rechecked, doubts, unproven)
    if rechecked.replicates and not same_build:
        _record_versions(stored.manifest, records.manifest)
    _tell(path, rechecked, unproven)
    return stored


def _unseen(records: Records, sources: SourceChanges) -> list[str]:
    """Why an unchanged fingerprint proves nothing, as phrases."""
    pairs = zip(records.cells, records.rows.cells, strict=True)
    if not any(cell.has_own_code and record.segments for cell, record in pairs):
        return []
    return [*sources.edits, *sources.upgrades, *records.prints.blind_spots]


def _adds_rows(stored: Folder, records: Records) -> bool:
    was, asked = stored.manifest, records.manifest
    held = [cell.held(label).count for cell in records.rows.cells for label in cell.methods]
    if not (asked.until or asked.solve):
        return min(held) < asked.replicates
    is_same = (was.replicates, was.until) == (asked.replicates, asked.until)
    return not (is_same and was.is_complete and all(held) and not stored.remnants)


def _unsafe_to_add_to(rechecked: Rechecked, records: Records) -> list[str]:
    found = []
    for label, drift in rechecked.drifts.items():
        if drift.draws_stored_rows_again(records.rows.cells):
            found.append(f"new rows of {label!r} would duplicate stored ones")
        elif drift.faults and not drift.has_repeating_term:
            columns = ", ".join(map(describe_column, list(drift.fresh)[:3]))
            found.append(
                f"no term of {label!r} repeats in full: {columns} changed between two tries"
            )
    return found


def _hand_over(
    stored: Folder, matches: dict[int, CellRecord], records: Records, code: CodeChanges
) -> None:
    """Move the stored segments to the cells that they match, and note how their code differs."""
    unused = 1 + max((cell.id for cell in stored.rows.cells), default=-1)
    for offset, cell in enumerate(records.rows.cells):
        cell.id = unused + offset
    # A method that failed everywhere is tried again, on the same streams: the cause may be mended.
    working = {label for cell in stored.rows.cells for label in useful_methods(cell)}
    for old in stored.rows.cells:
        if (new := matches.get(old.id)) is None:
            continue
        new.id = old.id
        useful = useful_methods(old)
        for label, group in old.segments.items():
            if label not in working or not same_method(old, new, label):
                continue
            if label in useful:
                code.note(old, new, label)
            elif group[-1].stop > records.manifest.replicates or code.differs(old, new, label):
                continue
            if kept := stored.without_passing_failures(group):
                new.segments[label] = kept
            for key in ("unchecked", "origin"):
                if key in old.methods[label]:
                    new.methods[label][key] = old.methods[label][key]


def _is_same_build(stored: Manifest, current: Manifest) -> bool:
    if stored.earlier_versions is not None:
        return False
    return stored.versions == current.versions and stored.build == current.build


def _excuse_unseeded(rechecked: Rechecked, records: Records, code: CodeChanges) -> list[str]:
    """Mark as unchecked the rows that 0.1 drew from outside `rng`, and say which."""
    if not code.is_from_first_release:
        return []
    doubts = []
    for label in sorted(rechecked.strays & rechecked.differing.keys()):
        del rechecked.differing[label]
        doubts.append(unseeded_rows(label))
        for cell in records.rows.cells:
            if label in cell.segments:
                cell.methods[label]["unchecked"] = cell.held(label).end
    return doubts


def _upgrades(stored: Folder, records: Records) -> list[str]:
    was, current = stored.manifest.versions, records.manifest.versions
    return [
        f"it was computed with {name} {was[name]}, and this is {name} {version}"
        for name, version in current.items()
        if was.get(name, version) != version and name != "pyarrow"
    ]


def _listed(problems: list[str]) -> str:
    lines = [f"\n  - {problem}" for problem in problems[:_LISTED]]
    if len(problems) > _LISTED:
        lines.append(f"\n  - and {len(problems) - _LISTED:,} more")
    return "".join(lines)


def _refuse(path: Path, problems: list[str]) -> NoReturn:
    raise Mismatch(
        f"out = '{path}' holds results that this study cannot be added to:{_listed(problems)}\n"
        "Choose another `out`, or replace those results with overwrite=true.",
        problems[0],
    )


def _offer_reuse(path: Path, doubts: list[str], rechecked: Rechecked) -> NoReturn:
    raise Mismatch(
        f"out = '{path}' holds results that may not be this study's:{_listed(doubts)}\n"
        f"{_extent(rechecked)} If no result is affected, keep them with reuse=true. If not, "
        "choose another `out`, or replace them with overwrite=true.",
        doubts[0],
    )


def _refuse_to_add(path: Path, problems: list[str]) -> NoReturn:
    raise Mismatch(
        f"out = '{path}' holds results of code that does not repeat:{_listed(problems)}\n"
        f"{CAUSES}; then start again with overwrite=true. To add rows all the same, give "
        "reuse=true.",
        problems[0],
    )


def _extent(rechecked: Rechecked) -> str:
    """What was checked, and why that is no proof."""
    percent = math.floor(1000 * rechecked.replicates / max(rechecked.stored, 1)) / 10
    text = (
        f"Computing {rechecked.replicates:,} of {counted(rechecked.stored, 'stored replicate')} "
        f"again ({percent:g}%) changed no number"
    )
    gaps = []
    if rechecked.replicates < rechecked.stored:
        gaps.append("a sample can miss a rare case")
    if rechecked.unconfirmed:
        gaps.append(f"{rechecked.unconfirmed:,} gave another error or warning")
    if rechecked.unsteady:
        gaps.append(f"{phrase(rechecked.unsteady)} cannot be compared")
    return f"{text}, but {', and '.join(gaps)}." if gaps else f"{text}."


def _record(
    stored: Manifest,
    manifest: Manifest,
    rechecked: Rechecked,
    doubts: list[str],
    unproven: list[str],
) -> None:
    manifest.timing = {**manifest.timing, **stored.timing}
    manifest.checked = {
        "replicates": rechecked.replicates,
        "left_out": rechecked.unsteady,
        "share": rechecked.share,
    }
    manifest.reuse, manifest.unproven = stored.reuse, stored.unproven
    entry: Reuse = {"time": now(), "despite": doubts or unproven, "share_checked": rechecked.share}
    if doubts:
        manifest.reuse = [*(stored.reuse or []), entry]
    if unproven:
        manifest.unproven = [*(stored.unproven or []), entry]


def _record_versions(stored: Manifest, manifest: Manifest) -> None:
    manifest.earlier_versions = list(stored.earlier_versions or [])
    if stored.versions not in manifest.earlier_versions:
        manifest.earlier_versions.append(stored.versions)


def _tell(path: Path, rechecked: Rechecked, unproven: list[str]) -> None:
    if rechecked.unsteady:
        message = (
            f"left out of the check of the stored rows: {phrase(rechecked.unsteady)}, since two "
            "fresh computations differ. That is as it should be for a timing; anything else "
            "should depend on the data and `rng` alone"
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)
    if unproven:
        message = (
            f"the rows in {path} are kept without proof that the code still gives them:"
            f"{_listed(unproven)}\n{_extent(rechecked)} If any could be affected, replace them "
            "with overwrite=true."
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)
