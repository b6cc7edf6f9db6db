"""Whole processes: 10^7 replicates of the mean of 100 draws, with results and summary written."""

import sys

from harness import PEERS, SIMEXP, process, report, side_by_side, times

STUDY = [*SIMEXP, "experiment=t2_mean", "replicates=1e7", "report=false"]
BY_HAND = [sys.executable, PEERS / "numpy_blocks.py"]

one, two, peer = side_by_side(
    process(*STUDY, "workers=1"), process(*STUDY, "workers=2"), process(*BY_HAND, "t", 1e7)
)
report(
    "t(2), one worker: speed-up on NumPy",
    peer.seconds / one.seconds,
    at_least=1.8,
    detail=times(one, peer),
)
report("  the same in CPU time", peer.cpu / one.cpu)
report(
    "two workers: speed-up on one", one.seconds / two.seconds, at_least=1.5, detail=times(two, one)
)
report("peak memory, GB", one.megabytes / 1024, at_most=1)

ours, peer = side_by_side(
    process(*STUDY, "workers=1", "model.sampler=normal"), process(*BY_HAND, "normal", 1e7)
)
report(
    "normal, one worker: time over NumPy's",
    ours.seconds / peer.seconds,
    at_most=1.3,
    detail=times(ours, peer),
)
report("  the same in CPU time", ours.cpu / peer.cpu)

PLAIN = [sys.executable, PEERS / "plain_functions.py"]
ours, peer = side_by_side(process(*PLAIN, "simexp", 1e6), process(*PLAIN, "loop", 1e6))
report(
    "plain functions, 10^6: time over a loop's",
    ours.seconds / peer.seconds,
    at_most=1.5,
    detail=times(ours, peer),
)

ours, peer = side_by_side(
    process(*SIMEXP, "list"),
    process(sys.executable, "-c", "import numpy, pandas, hydra"),
    repeats=9,
)
report(
    "simexp list: time over three imports",
    ours.seconds / peer.seconds,
    at_most=1,
    detail=times(ours, peer),
)
