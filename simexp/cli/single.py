"""Running one study from the command line, and telling how it went."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable
from pathlib import Path

from simexp.base.identity import call_form, digest
from simexp.cli import collection, console
from simexp.config.study import Study
from simexp.config.tree import Tree
from simexp.errors import RunError, counted
from simexp.report import overview
from simexp.report.terminal import wrapped
from simexp.session.finish import check_something_worked
from simexp.session.reuse import Mismatch
from simexp.session.run import state_of
from simexp.session.runner import Runner
from simexp.session.state import RunState
from simexp.store.files import is_portable
from simexp.store.names import FAILURES, REPORT
from simexp.store.writer import traceback_name
from simexp.summary.failures import MessageGroup, pattern

_SHOWN_TROUBLES = 8
_VERBS = {"error": "failed", "warning": "warned", "non-finite": "was not finite"}


def in_default_folder(name: str, content: object, work: Callable[[Path], int]) -> int:
    """Do `work` in a folder named by the study's content, so that the command resumes.

    Code may change in ways that its fingerprint does not show. Then the next name is tried.
    """
    stem = f"{re.sub(r'[^A-Za-z0-9_.-]+', '_', name)}-{digest(content).hex()[:8]}"
    if not is_portable(stem):
        stem = f"_{stem}"
    folder, number = Path("outputs", stem), 1
    while True:
        try:
            return work(folder)
        except Mismatch as error:
            console.say(f"Not using {folder}: {error.reason}.")
        number += 1
        folder = Path("outputs", f"{stem}-{number}")


def content_of(runner: Runner) -> list[object]:
    """All that is known to decide a run's rows."""
    cells = [repr(cell.to_json()) for cell in runner.rows.cells]
    content = [cells, runner.manifest.replicates, runner.manifest.until]
    return [*content, runner.manifest.solve] if runner.manifest.solve else content


def run_and_print(config: Tree, name: str) -> int:
    study = Study.read(config)
    unused = [Runner(study, name)]
    if study.settings.out:
        return _run_in(Path(study.settings.out).expanduser(), unused.pop())

    def work(folder: Path) -> int:
        return _run_in(folder, unused.pop() if unused else Runner(study, name))

    return in_default_folder(name, content_of(unused[0]), work)


def _run_in(out: Path, runner: Runner) -> int:
    with runner.saying_what_is_kept(out, f"simexp resume {shlex.quote(str(out))}"):
        try:
            run = runner.run(out, tell=_print_outcome)
        except RunError as error:
            if error.run is not None:
                print_troubles(state_of(error.run))
            raise
        print_place(run)
        if runner.settings.on_error != "continue":
            check_something_worked(run)
    return 0


def _print_outcome(run: RunState) -> None:
    counts, checked = run.manifest.counts, run.manifest.checked
    if counts["reused"] and checked:
        new = counts["finished"] - counts["reused"]
        console.say(
            f"Kept {counts['reused']:,} stored replicates and computed {new:,} more. "
            f"As a check, {checked['replicates']:,} of those kept were computed again."
        )
    print_run(run)
    collection.pause()  # only the report is left


def print_run(run: RunState) -> None:
    console.out(overview.as_text(run.view, console.width()))
    print_troubles(run)


def print_place(run: RunState) -> None:
    if run.path is None:
        return
    report = f"; open {run.path / REPORT}" if (run.path / REPORT).exists() else ""
    console.say(f"\nSaved in {run.path}{report}")
    if not run.view.is_single_fit and run.view.choice.left_out:
        folder = shlex.quote(str(run.path))
        console.say(f"For every term: simexp report {folder} 'focus.terms=[*]'")


def print_troubles(run: RunState) -> None:
    troubles = run.troubles
    for trouble in troubles[:_SHOWN_TROUBLES]:
        what = _VERBS[trouble.kind]
        count = counted(trouble.count, "replicate")
        lines = ["", f"{trouble.method!r} {what} in {count}:", *wrapped(trouble.text, 80, "  ")]
        file = _traceback_file(run, trouble) if trouble.kind == "error" else None
        if file:
            lines.append(f"  traceback: {file}")
        if run.path and trouble.kind != "warning":
            lines.append(f"  replay:    {_replay_command(run.path, trouble)}")
        console.say("\n".join(lines))
    if len(troubles) > _SHOWN_TROUBLES:
        console.say(f"\n... and {len(troubles) - _SHOWN_TROUBLES:,} more messages, in the results.")


def _traceback_file(run: RunState, trouble: MessageGroup) -> Path | None:
    name = traceback_name(trouble.method, pattern(trouble.message))
    files = (owner.path / FAILURES / name for owner in run.jobs or [run] if owner.path)
    return next((file for file in files if file.exists()), None)


def _replay_command(path: Path, trouble: MessageGroup) -> str:
    words = ["simexp", "replay", str(path), "--replicate", str(trouble.replicate)]
    if trouble.method.startswith("-"):
        words.append(f"--method={trouble.method}")
    else:
        words += ["--method", trouble.method]
    for name, level in trouble.cell.factors.items():
        words += ["--cell", f"{name}={call_form(level)}"]
    return shlex.join(words)
