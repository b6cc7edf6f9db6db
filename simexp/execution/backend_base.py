"""What the coordinator asks of any backend."""

from __future__ import annotations

import threading
from collections.abc import Callable

from simexp.execution.tasks import Outcome, Task

Done = Callable[[Outcome | BaseException], None]


class Backend:
    """Takes tasks from the coordinator's thread, and calls back from any thread."""

    width = 1
    """How many tasks run at once."""

    def submit(self, task: Task, done: Done) -> None:
        raise NotImplementedError

    def serve(self, finished: threading.Event) -> None:
        """Called in the caller's own thread, to work or wait until the run is finished."""
        while not finished.wait(0.25):
            pass

    def consider(self, elapsed: float, seconds_left: Callable[[], float | None]) -> None:
        """Called now and then, for a backend that adapts to the job or to its cluster."""

    def close(self) -> None:
        pass
