"""Timing a case beside its peer in the same run, and printing the ratio against its target."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

PEERS = Path(__file__).parent / "peers"
SIMEXP = [sys.executable, "-m", "simexp"]
REPEATS = int(os.environ.get("REPEATS", "3"))

for package in ("simexp", "plugins"):  # as an installed copy is, and as the peers' libraries are
    compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)


class Cost(NamedTuple):
    seconds: float
    cpu: float = float("nan")
    megabytes: float = float("nan")


def process(*command):
    """A case that runs a whole process in an empty folder."""

    def case():
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
            began = time.perf_counter()
            child = subprocess.Popen(list(map(str, command)), cwd=folder, stdout=log, stderr=log)
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - began
            child.returncode = status
            if status:
                log.seek(0)
                sys.exit(f"{command} failed:\n{log.read().decode()}")
        return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)

    return case


def call(function, warm_up=True):
    """A case that calls a function in this process, by default after one call to warm up."""
    if warm_up:
        function()

    def case():
        began, cpu = time.perf_counter(), time.process_time()
        function()
        return Cost(time.perf_counter() - began, time.process_time() - cpu)

    return case


def side_by_side(*cases, repeats=REPEATS):
    """The median cost of each case. They take turns, so that a slow spell hits all alike."""
    rounds = [[case() for case in cases] for _ in range(repeats)]
    return [
        Cost(*map(statistics.median, zip(*costs, strict=True)))
        for costs in zip(*rounds, strict=True)
    ]


def report(name, value, *, at_least=None, at_most=None, detail=""):
    if at_least is None and at_most is None:
        verdict = ""
    elif at_most is None:
        verdict = f"target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    else:
        verdict = f"target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{name:<52} {value:>9.2f}  {verdict:<24} {detail}", flush=True)


def times(ours, peer):
    return f"{ours.seconds:.3g} s against {peer.seconds:.3g} s"
