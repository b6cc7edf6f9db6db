"""A progress bar with the time left, on a terminal or in a notebook."""

from __future__ import annotations

import datetime
import html
import sys
import time
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import rich.progress

_DELAY = 0.5


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class Progress:
    """A bar that appears once the work has lasted long enough to want one."""

    def __init__(self, name: str) -> None:
        self._began = time.monotonic()
        self._bar: _NotebookBar | _TerminalBar | None = None
        if in_notebook():
            self._bar = _NotebookBar(name)
        elif sys.stderr is not None and sys.stderr.isatty():
            self._bar = _TerminalBar(name)

    def show(self, finished: int, total: int) -> None:
        if self._bar and time.monotonic() - self._began >= _DELAY:
            self._bar.show(finished, total)

    def close(self) -> None:
        if self._bar:
            self._bar.close()


class _NotebookBar:
    """Plain HTML, which needs no widgets."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._handle: Any = None
        self._first: tuple[float, int] | None = None
        self._shown_at = 0.0

    def show(self, finished: int, total: int) -> None:
        from IPython.display import display

        now = time.monotonic()
        if now - self._shown_at < _DELAY:
            return
        self._shown_at, self._first = now, self._first or (now, finished)
        text = f"{self._name}: {finished / max(total, 1):.0%}"
        if finished > self._first[1]:
            left = (total - finished) * (now - self._first[0]) / (finished - self._first[1])
            text += f", {datetime.timedelta(seconds=round(left))} left"
        bar = f'<progress value="{finished}" max="{total}"></progress> {html.escape(text)}'
        content = {"text/plain": text, "text/html": bar}
        if self._handle is None:
            self._handle = display(content, raw=True, display_id=True)  # type: ignore[no-untyped-call]
        else:
            self._handle.update(content, raw=True)

    def close(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


class _TerminalBar:
    def __init__(self, name: str) -> None:
        self._name = name
        self._bar: rich.progress.Progress | None = None

    def show(self, finished: int, total: int) -> None:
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
