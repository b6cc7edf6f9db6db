"""Whether a study may be added to a stored run, and which of its cells are already there."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence

from simexp.base.identity import call_form, digest
from simexp.store.rows import CellRecord

_DEFAULT = object()


class Conflict(Exception):
    """The differences that would mix results, each as a phrase."""


def match_cells(
    stored: Sequence[CellRecord], wanted: Sequence[CellRecord], replicates: int
) -> dict[int, CellRecord]:
    """The wanted cell for each stored cell that holds results, by the stored cell's id.

    A method that has only ever failed has no results to protect.
    """
    if not stored:
        return {}
    shared = [name for name in stored[0].factors if name in wanted[0].factors]
    by_factors: dict[str, list[CellRecord]] = {}
    by_spec: dict[tuple[str, bytes], list[CellRecord]] = {}
    renamed: dict[bytes, list[CellRecord]] = {}  # version 0.1 labelled objects by their hash
    stored_keys = {json.dumps([old.factors[name] for name in shared]) for old in stored}
    for cell in wanted:
        key = json.dumps([cell.factors[name] for name in shared])
        if key not in stored_keys:
            renamed.setdefault(digest(cell.spec), []).append(cell)
        by_factors.setdefault(key, []).append(cell)
        by_spec.setdefault((key, digest(cell.spec)), []).append(cell)

    matches: dict[int, CellRecord] = {}
    taken: set[int] = set()
    problems: dict[str, None] = {}
    for old in stored:
        key = json.dumps([old.factors[name] for name in shared])
        near = by_spec.get((key, digest(old.spec))) or by_factors.get(key, [])[:1]
        if not near:
            near = [
                cell
                for cell in renamed.get(digest(old.spec), [])
                if all(same_method(old, cell, label) for label in old.methods)
            ]
        free = [cell for cell in near if id(cell) not in taken]
        found, match = _nearest(old, free, replicates)
        if match is not None and not found:
            matches[old.id] = match
            taken.add(id(match))
        elif useful_methods(old):
            problems.update(dict.fromkeys(found))
    if problems:
        raise Conflict(*problems)
    return matches


def _nearest(
    old: CellRecord, cells: list[CellRecord], replicates: int
) -> tuple[list[str], CellRecord | None]:
    """How the cell that is most like a stored one differs from it, and that cell."""
    if not cells:
        return [f"it holds the cell {describe_cell(old.factors)}, which this config lacks"], None

    def distance(option: tuple[list[str], CellRecord]) -> tuple[int, int, bool]:
        found, cell = option
        other_methods = sum(not same_method(old, cell, label) for label in old.methods)
        return len(found), other_methods, _code_of(old) != _code_of(cell)

    options = [(list(_differences(old, cell, replicates)), cell) for cell in cells]
    return min(options, key=distance)


def _code_of(cell: CellRecord) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    return cell.code, {label: method["code"] for label, method in cell.methods.items()}


def describe_cell(factors: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={call_form(value)}" for name, value in factors.items())


def useful_methods(cell: CellRecord) -> list[str]:
    return [label for label, group in cell.segments.items() if any(s.succeeded for s in group)]


def same_method(old: CellRecord, new: CellRecord, label: str) -> bool:
    if label not in new.methods:
        return False
    return json.dumps(old.methods[label]["spec"]) == json.dumps(new.methods[label]["spec"])


def _differences(old: CellRecord, new: CellRecord, replicates: int) -> Iterator[str]:
    yield from _changes("", old.spec, new.spec)
    for label in useful_methods(old):
        was, now = old.methods[label], new.methods.get(label)
        if now is None:
            yield f"it holds the method {label!r}, which this config lacks"
            continue
        yield from _changes(f"{was['kind']}s.{label}", was["spec"], now["spec"])
        level = was.get("level", now["level"])
        if level and now["level"] and level != now["level"] and _has_intervals(old, label):
            yield f"the intervals of {label!r} are at the level {level}, not {now['level']}"
        end = old.held(label).end
        if end > replicates:
            yield f"it holds {end:,} replicates, more than the {replicates:,} asked for"


def _has_intervals(cell: CellRecord, label: str) -> bool:
    return any("conf_low" in slab.names for s in cell.segments[label] for slab in s.slabs.values())


def _changes(path: str, old: object, new: object) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict) and old.get("name") == new.get("name"):
        if (
            old == new
            and list(old) != list(new)
            and "name" not in old
            and not path.endswith("truth")
        ):
            yield f"the order of {path} has changed"
        for key in {**old, **new}:
            yield from _changes(
                f"{path}.{key}".lstrip("."), old.get(key, _DEFAULT), new.get(key, _DEFAULT)
            )
    elif old != new:
        was, now = ("its default" if v is _DEFAULT else call_form(v) for v in (old, new))
        yield f"{path} was {was} and is now {now}"
