"""Running a page's blocks, and comparing what they print with what the page shows.

A `python` or `sh` block is run, unless it starts with `# NAME.py`: such a block, or one with
`# NAME.yaml`, is a file. An `output` block holds the standard output of the block before it.
A `text` block is not run.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])(-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?)")
PROGRAMS = {"sh": ["bash", "-euc"], "python": [sys.executable, "-c"]}


def with_outputs(page, folder):
    """The page's text, with each `output` block as it comes from running the page in `folder`."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "COLUMNS": "100"}
    printed = ""

    def run(block):
        nonlocal printed
        language, text = block.groups()
        if language == "output":
            lines = [line.rstrip() for line in printed.strip("\n").splitlines()]
            return "\n".join(["```output", *lines, "```"])
        if named := re.match(r"# (\w+\.(py|yaml))\n", text):
            Path(folder, named[1]).write_text(text, "utf-8")
        elif language != "text":
            ended = subprocess.run(
                [*PROGRAMS[language], text],
                cwd=folder,
                env=environment,
                capture_output=True,
                encoding="utf-8",
                check=False,
            )
            if ended.returncode:
                raise RuntimeError(f"{text}\n{ended.stdout}\n{ended.stderr}")
            printed = ended.stdout
        return block[0]

    return BLOCK.sub(run, page.read_text("utf-8"))


def agree(shown, printed):
    """Whether two outputs have the same words, and numbers that differ only in late digits.

    Spacing and the rules of tables do not count, since they follow the numbers' widths.
    """
    first, second = (NUMBER.split(re.sub(r"-{2,}", "", text)) for text in (shown, printed))
    words = [["".join(part.split()) for part in parts[::2]] for parts in (first, second)]
    return words[0] == words[1] and all(map(_close, first[1::2], second[1::2]))


def _close(first, second):
    """Within 2%, or two units of the last decimal place. P-values under 1e-9 are all alike."""
    a, b = (float(text.replace(",", "")) for text in (first, second))
    return abs(a - b) <= max(0.02 * abs(a), 2.001 * max(map(_last_place, (first, second))), 1e-9)


def _last_place(number):
    digits, _, exponent = number.partition("e")
    decimals = len(digits.partition(".")[2])
    return 10.0 ** (int(exponent or 0) - decimals) if decimals else 0.0
