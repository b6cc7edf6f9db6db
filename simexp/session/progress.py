"""A progress bar with the time left, on a terminal only."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

_DELAY = 0.5


class Progress:
    def __init__(self, name: str) -> None:
        self._name = name
        self._bar: rich.progress.Progress | None = None
        self._began = time.monotonic()
        self._enabled = sys.stderr.isatty()

    def show(self, finished: int, total: int) -> None:
        if not self._enabled or time.monotonic() - self._began < _DELAY:
            return
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                "left",
                console=console.Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._bar.add_task(self._name, total=total, completed=finished)
            self._bar.start()
        self._bar.update(self._task, completed=finished, total=total, refresh=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
