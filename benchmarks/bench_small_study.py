"""How quick a small study feels, against the start of Python with the libraries that it needs."""

import sys
import tempfile
import time
from pathlib import Path

from harness import SIMEXP, Cost, process, report, side_by_side, times

import simexp

POWER = """
replicates: 10000
model:
  name: chain
  parameters: {d: 0.5}
  variables: {arm: i % 2, y: "normal(d * arm, 1)"}
estimators: {t: "ols(y, [arm])"}
truth: {arm: d}
grid:
  model.n: [100, 200, 210, 300]
"""
START = "import numpy, pandas, hydra, scipy.special, pyarrow.parquet"

with tempfile.TemporaryDirectory() as home:
    study, folder = Path(home, "power.yaml"), Path(home, "power")
    study.write_text(POWER)
    simexp.run(study, out=folder, report=False)
    start, small, bare, whole, drawn = side_by_side(
        process(sys.executable, "-c", START),
        process(*SIMEXP, "run", study, "replicates=100", "report=false"),
        process(*SIMEXP, "run", study, "report=false"),
        process(*SIMEXP, "run", study),
        process(*SIMEXP, "report", folder),
        repeats=15,
    )
name = "100 replicates, no report: time over the start"
report(name, small.seconds / start.seconds, at_most=1.3, detail=times(small, start))
added = Cost(whole.seconds - bare.seconds)
name = "what the report adds to a run: time over the start"
report(name, added.seconds / start.seconds, at_most=2, detail=times(added, start))
report("simexp report: time over the start", drawn.seconds / start.seconds)

UNIT_ROOT = {
    "model": {"name": "chain", "n": 101, "variables": {"e": "normal", "y": "cumsum(e)"}},
    "estimators": {"df": "ols(diff(y), [lag(y)])"},
    "replicates": 50_000,
    "workers": 1,
}
QUANTILES = {f"q{p}": f"quantile(estimate / std_error, {p / 100})" for p in (1, 5, 10)}


def timed(measures):
    def case():
        began = time.perf_counter()
        simexp.run(UNIT_ROOT, measures=measures).summary  # noqa: B018
        return Cost(time.perf_counter() - began)

    return case


timed(QUANTILES)()
plain, own = side_by_side(timed({}), timed(QUANTILES), repeats=7)
added = Cost(own.seconds - plain.seconds)
name = "three formula measures: time over the simulation's"
report(name, added.seconds / plain.seconds, at_most=1, detail=times(added, plain))
