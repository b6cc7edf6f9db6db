"""Writing to the terminal: results to standard output, all else to standard error."""

from __future__ import annotations

import argparse
import shutil
import sys
from typing import NoReturn, TextIO

from simexp.errors import SimexpError, harmless_lines


def width() -> int:
    return max(shutil.get_terminal_size().columns, 60) if sys.stdout.isatty() else 80


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    safe = harmless_lines(text)
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def out(text: str) -> None:
    _write(sys.stdout, text)


def say(text: str) -> None:
    _write(sys.stderr, text)


class Parser(argparse.ArgumentParser):
    def __init__(self, command: str, description: str) -> None:
        super().__init__(f"simexp {command}", description=description, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise SimexpError(f"{message} (see `{self.prog} --help`)")
