"""Run the check of the released promises, allowing only the differences listed here."""

from __future__ import annotations

import subprocess
import sys

ALLOWED: dict[str, str] = {}
"""A line that the check prints -> the correction that explains it. None has moved a value."""

_TOTAL = "differences from the release"


def main(check: str) -> int:
    done = subprocess.run([sys.executable, check], stdout=subprocess.PIPE, text=True)
    print(done.stdout, end="")
    lines = done.stdout.splitlines()
    if not lines or not lines[-1].endswith(_TOTAL):
        print("the check did not finish")
        return 1
    found = set(lines[:-1])
    for line in sorted(ALLOWED.keys() - found):
        print(f"allowed, but no longer a difference: {line}")
    return int(found != ALLOWED.keys())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
