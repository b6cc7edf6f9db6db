"""What is particular to the run folders that version 0.1 wrote."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path


def half_deleted(run: Path, folder: str, pattern: str) -> Iterator[tuple[Path, list[Path]]]:
    """Each folder that 0.1 had renamed to delete it, with its files that match the pattern."""
    for renamed in run.glob(f".tmp-{folder}-*"):
        if renamed.is_dir() and renamed.name.rpartition("-")[2].isdigit():
            files = renamed.iterdir()
            yield renamed, [f for f in files if re.fullmatch(pattern, f.name.removeprefix(".tmp-"))]


def nearer_namesake(path: str, run: str) -> str | None:
    """A file like `path` that is nearer to the run folder, as in a copy of the project.

    Version 0.1 did not record where a folder was written, so it cannot be known which is meant.
    """
    for above in Path(run).parents:
        if Path(path).is_relative_to(above):
            return None
        for start in range(1, len(Path(path).parts)):
            candidate = above.joinpath(*Path(path).parts[start:])
            if candidate.is_file():
                return str(candidate)
    return None


def unseeded_rows(label: str) -> str:
    """Why a method's rows cannot be computed again, for a message."""
    return (
        f"the rows of {label!r} cannot be checked: they come from random numbers other than "
        "`rng`'s, which simexp 0.1 did not seed, and which it could repeat across workers"
    )
