"""What comes back from a piece of work."""

from __future__ import annotations

from dataclasses import dataclass, field

from simexp.execution.batch import Batch
from simexp.plan.schedule import Piece


@dataclass(frozen=True)
class Failure:
    cell: int
    method: str
    replicate: int
    message: str
    traceback: str


class Stop(Exception):
    """Carries a failure that ends the run out of the loops."""


@dataclass
class Evaluated:
    piece: Piece
    reached: int
    seconds: float
    block_seconds: float
    batches: list[Batch]
    failures: list[Failure]
    """One example of each message."""
    strays: bool = False
    """Whether random numbers came from anywhere but `rng`."""
    own_generators: list[str] = field(default_factory=list)
    """The names of the user's own generators among those sources."""
    modules: dict[str, str] = field(default_factory=dict)
    """The file of each module that its process holds and has not yet told of, by name."""
