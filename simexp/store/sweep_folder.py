"""A sweep's folder: an index of jobs, and one run folder for each."""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simexp.core.errors import StoreError
from simexp.core.identity import call_form
from simexp.store.files import FORMAT, read_marker, write_json

INDEX = "sweep.json"


@dataclass(frozen=True)
class Job:
    factors: dict[str, Any]
    config: dict[str, Any]

    @property
    def folder(self) -> str:
        """Named by its factors, not its position, so that a longer sweep finds it again."""
        pairs = sorted(self.factors.items())
        exact = ",".join(f"{key}={call_form(value)}" for key, value in pairs) or "job"
        safe = re.sub(r"[^a-z0-9_.,=+-]+", "_", exact.lower())[:100]
        if safe == exact and not any(isinstance(v, str) and v[:1].isdigit() for _, v in pairs):
            return safe
        return f"{safe}-{hashlib.sha256(json.dumps(pairs).encode()).hexdigest()[:8]}"


def write_index(folder: Path, name: str, jobs: list[Job]) -> None:
    entries = [{"folder": job.folder, **vars(job)} for job in jobs]
    content = {"tool": "simexp", "format": FORMAT, "name": name, "jobs": entries}
    write_json(folder / INDEX, content, indent=1)


def read_index(folder: Path) -> tuple[str, list[Job]] | None:
    """The sweep's name and jobs; None if the folder is not a sweep."""
    content = read_marker(folder / INDEX)
    if content is None:
        return None
    try:
        return content["name"], [Job(job["factors"], job["config"]) for job in content["jobs"]]
    except (KeyError, TypeError):
        raise StoreError(f"{folder / INDEX} is damaged") from None
