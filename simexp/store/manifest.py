"""A run's manifest: its state, its counts, and what it was computed with."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

from simexp.config.grid import Factors
from simexp.store.files import FORMAT
from simexp.tables.data import DataOrigin

State = Literal["running", "complete", "stopped", "interrupted", "damaged", "partial"]
Versions = dict[str, str]

_NEEDED = ("name", "state", "replicates", "until", "summary", "counts", "versions", "timing")


class Counts(TypedDict, total=False):
    """Work is counted in replicates over all cells and methods. Only a sweep has `jobs`."""

    jobs: int
    cells: int
    planned: int
    finished: int
    reused: int


class Timing(TypedDict, total=False):
    started: str
    updated: str
    seconds: float


class SummaryOptions(TypedDict):
    reference: str | None
    level: float


class Checked(TypedDict):
    """The last check of stored rows: how many were computed again, and which terms could not be."""

    replicates: int
    left_out: dict[str, list[str]]
    share: NotRequired[float]
    """Of the stored replicates, those that came out the same."""


class SourceRecord(TypedDict):
    copy: str
    """Its name among the folder's copies."""
    edited_under: NotRequired[str]


class Reuse(TypedDict):
    """A time when stored rows were kept without proof that the code still gives them."""

    time: str
    despite: list[str]
    share_checked: NotRequired[float]


class SolutionRecord(TypedDict):
    """What `solve` found for one method in one cell of the grid. None is no answer."""

    factors: Factors
    method: str
    term: str
    value: float | None
    conf_low: float | None
    conf_high: float | None
    note: str | None


class Status(NamedTuple):
    """What changes at a checkpoint."""

    state: State
    counts: Counts
    timing: Timing
    imprecise: list[Factors] | None


@dataclass(kw_only=True)
class Manifest:
    """The content of manifest.json."""

    name: str
    description: str = ""
    state: State
    seed: int | None = None
    replicates: int
    until: dict[str, Any] | None
    summary: SummaryOptions
    counts: Counts = field(default_factory=Counts)
    versions: Versions = field(default_factory=dict)
    plugins: dict[str, str] = field(default_factory=dict)
    """`kind name` -> its provider and version."""
    data: list[DataOrigin] = field(default_factory=list)
    timing: Timing
    # The rest are left out of the file while they are None.
    build: str | None = None
    """A hash of the processor's features and simexp's numerical code."""
    folder: str | None = None
    """Where the run was when it was last written."""
    checked: Checked | None = None
    reuse: list[Reuse] | None = None
    """With `reuse=true`."""
    unproven: list[Reuse] | None = None
    """Since checking all would have taken too long."""
    libraries: Versions | None = None
    """Every distribution that a process of the run had imported."""
    sources: dict[str, SourceRecord] | None = None
    """The user's own source files, by path."""
    writers: list[str] | None = None
    """The token of each process that has written the folder, if all of them left one."""
    set_aside: bool | None = None
    """Whether these results wait for a successor, and go when that is complete."""
    earlier_versions: list[Versions] | None = None
    imprecise: list[Factors] | None = None
    """The cells that reached the cap before the precision of `until`."""
    focus: dict[str, list[str]] | None = None
    solve: dict[str, Any] | None = None
    """Its settings, with the step that was used."""
    solution: list[SolutionRecord] | None = None
    unfinished: list[str] | None = None
    """A sweep's jobs that lack some of their results."""
    unknown: dict[str, Any] = field(default_factory=dict)
    """Keys that a later version wrote."""

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Manifest | None:
        """The manifest; None if the content lacks a key that every manifest has."""
        if not all(key in content for key in _NEEDED):
            return None
        names = {item.name for item in dataclasses.fields(cls)} - {"unknown"}
        known = {key: value for key, value in content.items() if key in names}
        unknown = {key: value for key, value in content.items() if key not in names}
        return cls(**known, unknown=unknown)

    def to_json(self) -> dict[str, Any]:
        content = {"tool": "simexp", "format": FORMAT, **dataclasses.asdict(self)}
        del content["unknown"]
        for key in list(content):
            if content[key] is None and key not in ("seed", "until"):
                del content[key]
        return {**content, **self.unknown}

    def update(self, status: Status) -> None:
        self.state, self.counts, self.timing, self.imprecise = status

    @property
    def is_complete(self) -> bool:
        return self.state == "complete"

    @property
    def is_sweep(self) -> bool:
        return "jobs" in self.counts

    @property
    def level(self) -> float:
        return float(self.summary["level"])

    @property
    def seconds(self) -> float:
        return self.timing.get("seconds", 0.0)
