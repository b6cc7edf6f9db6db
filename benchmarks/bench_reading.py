"""Reading data files, against pandas. Each case is a process of its own."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
from harness import process, report, side_by_side, times
from openpyxl.styles import PatternFill

TIMED = """
import sys, time
{imports}
began = time.perf_counter()
{reading}
open(sys.argv[2], "a").write(f"{{time.perf_counter() - began}}\\n")
"""
OURS = TIMED.format(
    imports="import simexp.reading.formats; from simexp.tables.data import Data",
    reading="Data(sys.argv[1]).table",
)
PANDAS = TIMED.format(imports="import pandas", reading="pandas.read_csv(sys.argv[1])")
WRITE = """
import sys, numpy as np, pandas as pd
rng, n = np.random.default_rng(1), 10**6
columns = {"id": np.arange(n), "g": np.array(["a", "b"])[rng.integers(2, size=n)]}
columns |= {name: rng.normal(size=n).round(5) for name in "xyz"}
pd.DataFrame(columns).to_csv(sys.argv[1], index=False)
"""
RUN = "import simexp, sys; simexp.run(data=sys.argv[1], estimators=['ols(y, [x])'])"

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    path = folder / "million.csv"
    process(sys.executable, "-c", WRITE, path)()  # a child's peak memory starts from its parent's
    ours, peer, whole = side_by_side(
        process(sys.executable, "-c", OURS, path, folder / "ours"),
        process(sys.executable, "-c", PANDAS, path, folder / "peer"),
        process(sys.executable, "-c", RUN, path),
        repeats=5,
    )
    own, other = (np.median(np.loadtxt(folder / name)) for name in ("ours", "peer"))
    report(
        "CSV of 10^6 rows: time over pandas'",
        own / other,
        at_most=3,
        detail=f"{own:.2f} s against {other:.2f} s",
    )
    report(
        "  a whole run with ols and imports, over pandas'",
        whole.seconds / peer.seconds,
        detail=times(whole, peer),
    )
    report(
        "  that run's peak memory, over pandas'",
        whole.megabytes / peer.megabytes,
        at_most=3,
        detail=f"{whole.megabytes:.0f} MB against {peer.megabytes:.0f} MB",
    )

    def workbook(path, has_far_cells):
        book = openpyxl.Workbook()
        book.active.append(["x", "y"])
        for row in range(2, 10_002):
            book.active.append([row, row % 7])
            if has_far_cells:
                book.active.cell(row, 16_384).fill = PatternFill("solid", fgColor="FFFF00")
        book.save(path)
        return process(sys.executable, "-c", RUN, path)

    far, plain = side_by_side(workbook(folder / "a.xlsx", True), workbook(folder / "b.xlsx", False))
    report(
        "workbook with formatted far cells, over one without",
        far.seconds / plain.seconds,
        detail=times(far, plain),
    )
