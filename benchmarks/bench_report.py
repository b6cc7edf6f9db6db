"""The report of a large run, against that of 10^5 rows in one cell."""

import tempfile
from pathlib import Path

from harness import SIMEXP, process, report, side_by_side, times

import simexp

GRID = {
    "model.n": range(10, 110, 10),
    "model.sampler.df": range(2, 12),
    "model.sampler.loc": range(10),
}
with tempfile.TemporaryDirectory() as home:
    folders = {name: Path(home, name) for name in ("small", "10^7 rows", "1,000 cells")}
    studies = [{}, {"replicates": 1e7}, {"replicates": 100, "grid": GRID}]
    for folder, keys in zip(folders.values(), studies, strict=True):
        simexp.run("t2_mean", out=folder, report=False, **keys)
    small, *large = side_by_side(*(process(*SIMEXP, "report", f) for f in folders.values()))
    for name, cost in zip(list(folders)[1:], large, strict=True):
        report(
            f"{name}: time over the small report's",
            cost.seconds / small.seconds,
            at_most=15,
            detail=times(cost, small),
        )
        report(f"{name}: MB", (folders[name] / "report.html").stat().st_size / 1e6, at_most=5)
