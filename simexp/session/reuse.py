"""Deciding whether a study may reuse the rows that a folder holds."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import NoReturn

from simexp.errors import SimexpWarning, StoreError, counted
from simexp.plan import spot_checks
from simexp.session.recheck import Compute, Recheck, Rechecked
from simexp.session.records import Records, now
from simexp.store.code_changes import CodeChanges
from simexp.store.compatibility import Conflict, match_cells, same_method, useful_methods
from simexp.store.folder import Folder
from simexp.store.lost_specs import adopt_specs
from simexp.store.manifest import Manifest
from simexp.store.rows import CellRecord

_LISTED = 5
_SECONDS_WITHOUT_FINGERPRINTS = 30


class Mismatch(StoreError):
    """A folder holds results that are not, or may not be, this study's."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason or message
        """The first cause, without the advice."""


def take_up(path: Path, records: Records, compute: Compute, reuse: bool, quick: bool) -> Folder:
    """Give the records the stored rows that the study shares, or refuse. Nothing is written.

    With `quick`, only one replicate of each method is computed again.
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

    same_build = _is_same_build(stored.manifest, records.manifest) and not code.has_upgrades
    share = 0.0 if quick else _share(stored.manifest, code)
    rechecked = Recheck(records.cells, records.rows.cells, compute, same_build).run(share)
    doubts = [*code.changed, *_excuse_unseeded(rechecked, records, code)]
    if rechecked.differing:
        examples = list(rechecked.differing.values())[:3]
        _refuse(path, [*examples, *code.changed, *_upgrades(stored, records)])
    if doubts and not reuse:
        _offer_reuse(path, doubts, rechecked)
    _record(stored.manifest, records.manifest, rechecked, doubts, same_build)
    _tell(path, rechecked, code.is_from_first_release and share < 1)
    return stored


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


def _share(stored: Manifest, code: CodeChanges) -> float:
    """Where no fingerprint backs the check up, it takes as much as is quick."""
    if not code.lacks_corrections:
        return spot_checks.SHARE
    seconds = max(stored.seconds, 1e-3)
    return min(max(_SECONDS_WITHOUT_FINGERPRINTS / seconds, spot_checks.SHARE), 1.0)


def _excuse_unseeded(rechecked: Rechecked, records: Records, code: CodeChanges) -> list[str]:
    """Version 0.1 seeded `rng` alone, so that what it drew elsewhere cannot be drawn again."""
    if not code.is_from_first_release:
        return []
    doubts = []
    for label in sorted(rechecked.strays & rechecked.differing.keys()):
        del rechecked.differing[label]
        doubts.append(
            f"the rows of {label!r} cannot be checked: they come from random numbers other than "
            "`rng`'s, which simexp 0.1 did not seed, and which it could repeat across workers"
        )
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
    count = counted(rechecked.replicates, "stored replicate")
    apart = f" ({_terms(rechecked)} cannot be compared)" if rechecked.unsteady else ""
    raise Mismatch(
        f"out = '{path}' holds results that may not be this study's:{_listed(doubts)}\n"
        f"Computing {count} again showed no change{apart}, but a sample can miss a rare case. "
        "If no result is affected, keep them with reuse=true. If not, choose another `out`, or "
        "replace them with overwrite=true.",
        doubts[0],
    )


def _terms(rechecked: Rechecked) -> str:
    phrases = []
    for label, terms in rechecked.unsteady.items():
        noun = "terms" if len(terms) > 1 else "term"
        phrases.append(f"the {noun} {', '.join(map(repr, terms))} of {label!r}")
    return "; ".join(phrases)


def _record(
    stored: Manifest, manifest: Manifest, rechecked: Rechecked, doubts: list[str], same_build: bool
) -> None:
    manifest.timing = {**manifest.timing, **stored.timing}
    manifest.checked = {"replicates": rechecked.replicates, "left_out": rechecked.unsteady}
    manifest.reuse = stored.reuse
    if doubts:
        manifest.reuse = [*(stored.reuse or []), {"time": now(), "despite": doubts}]
    if rechecked.replicates and not same_build:
        manifest.earlier_versions = list(stored.earlier_versions or [])
        if stored.versions not in manifest.earlier_versions:
            manifest.earlier_versions.append(stored.versions)


def _tell(path: Path, rechecked: Rechecked, lacks_fingerprints: bool) -> None:
    if rechecked.unsteady:
        message = (
            f"left out of the check of the stored rows: {_terms(rechecked)}, since two fresh "
            "computations differ. That is as it should be for a timing; anything else should "
            "depend on the data and `rng` alone"
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)
    if lacks_fingerprints:
        message = (
            f"{path} was written by simexp 0.1, whose fingerprints of your code cannot be "
            f"compared; it is reused since {rechecked.replicates:,} replicates came out the same"
        )
        warnings.warn(message, SimexpWarning, stacklevel=2)
