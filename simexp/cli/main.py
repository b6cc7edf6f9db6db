"""The entry point: choosing a command, and turning errors into one message."""

from __future__ import annotations

import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from simexp.cli import collection
from simexp.cli.console import say
from simexp.engine.evaluate.interrupts import interruptible
from simexp.errors import SimexpError, SimexpWarning, out_of_memory, suggest
from simexp.version import __version__

COMMANDS = {
    "run": "studies:run_file",
    "resume": "folders:resume",
    "replay": "folders:replay",
    "report": "summaries:report",
    "summarize": "summaries:summarize",
    "list": "catalog:list_plugins",
    "show": "catalog:show",
    "new-plugin": "authors:new_plugin",
    "check-plugin": "authors:check_plugin",
}
USAGE = """\
simexp: Monte Carlo experiments

  simexp [experiment=NAME] [KEY=VALUE ...]   run a gallery study (default t2_mean)
  simexp run FILE [KEY=VALUE ...]            run your own study file
  simexp -m ... KEY=A,B                      sweep: one job for each combination
  simexp resume DIR [KEY=VALUE ...]          finish or extend a run or a sweep
  simexp replay DIR --replicate I            compute one replicate again
  simexp report DIR [--table FORMAT]         write report.html, or print a table;
                                             it takes focus.terms=[A,B] too
  simexp summarize FILE                      summarise results from any tool
  simexp list [KIND]                         the plugins and the gallery
  simexp show NAME                           a plugin's parameters, an experiment,
                                             or the keys of a `config`
  simexp new-plugin NAME --kind KIND         write a package to start from
  simexp check-plugin NAME                   run the conformance checks

A key is any parameter by its dotted path:

  simexp experiment=t2_mean replicates=1e6 seed=7 workers=2 out=outputs/t2
  simexp experiment=t2_mean model.sampler=normal model.sampler.sd=2
  simexp experiment=t2_mean 'grid.model.n=[10,100,1000]'

  --cfg job       print the config and stop
  --hydra-help    Hydra's other flags
  --version       print the version
  eval "$(simexp -sc install=bash)"          tab completion (also zsh and fish)
"""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        collection.take_over()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            with interruptible():
                code = _dispatch(arguments)
            sys.stdout.flush()
        except SimexpError as error:
            say("\n".join([f"error: {error}", *getattr(error, "__notes__", [])]))
            return 1
        except MemoryError as error:
            say("\n".join([f"error: {out_of_memory(error)}", *getattr(error, "__notes__", [])]))
            return 1
        except KeyboardInterrupt as interrupt:
            say("Interrupted. " + "\n".join(getattr(interrupt, "__notes__", [])))
            return 143 if type(interrupt).__name__ == "Terminated" else 130
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        finally:
            collection.resume()
    return code


def _dispatch(arguments: list[str]) -> int:
    first = arguments[0] if arguments else ""
    if "--version" in arguments:
        print(f"simexp {__version__}")
        return 0
    has_own_help = first in COMMANDS and first != "run"
    asks_for_help = "-h" in arguments or "--help" in arguments
    if first == "help" or (asks_for_help and not has_own_help):
        print(USAGE, end="")
        return 0
    if first in COMMANDS:
        target, arguments = COMMANDS[first], arguments[1:]
    elif first and first[0] not in "-~" and "=" not in first:
        is_file = first.endswith((".yaml", ".yml"))
        hint = f"did you mean `simexp run {first}`?" if is_file else suggest(first, COMMANDS)
        raise SimexpError(f"there is no command {first!r}; {hint}")
    else:
        target = "studies:run_gallery"
    module, function = target.split(":")
    command = getattr(importlib.import_module(f"simexp.cli.{module}"), function)
    if module not in ("studies", "catalog"):  # a study resumes it once its config is read
        collection.resume()
    code: int = command(arguments)
    return code


def _show_warning(
    message: Warning | str, category: type[Warning], *where: object, **more: object
) -> None:
    kind = "warning" if issubclass(category, SimexpWarning) else category.__name__
    say(f"{kind}: {message}")
