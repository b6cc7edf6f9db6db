"""The cost of many cells, and the speed-up of a few slow replicates."""

import sys
import tempfile

from harness import PEERS, call, process, report, side_by_side, times
from peers import slow_replicates

import simexp


def study(**keys):
    with tempfile.TemporaryDirectory() as folder:
        simexp.run("t2_mean", out=folder, workers=1, report=False, **keys)


many, one = side_by_side(
    call(lambda: study(replicates=100, grid={"model.sampler.loc": range(1000)})),
    call(lambda: study(replicates=100_000)),
)
allowed = 3 * one.seconds + 0.005 * 1000
report(
    "1,000 cells: time over (3 x one cell + 5 ms a cell)",
    many.seconds / allowed,
    at_most=1,
    detail=times(many, one),
)

two, one = side_by_side(
    *(call(lambda w=w: slow_replicates.study(w), False) for w in (2, 1)), repeats=1
)
report(
    "40 replicates of 0.5 s: speed-up of two workers",
    one.seconds / two.seconds,
    at_least=1.8,
    detail=times(two, one),
)
SLOW = [sys.executable, PEERS / "slow_replicates.py"]
two, one = side_by_side(process(*SLOW, 2), process(*SLOW, 1), repeats=1)
report(
    "  the same with Python's start and imports",
    one.seconds / two.seconds,
    at_least=1.8,
    detail=times(two, one),
)
