"""A user's calls, for mypy and pyright. They are never run.

Each wrong call has a `type: ignore`, and both checkers fail on one that is not needed.
"""

# pyright: reportUnnecessaryTypeIgnoreComment=error

from pathlib import Path
from typing import assert_type

import numpy as np
from matplotlib.figure import Figure

import simexp


def normal(rng: np.random.Generator, n: int) -> simexp.Array:
    return rng.normal(size=n)


def midrange(data: simexp.Array) -> float:
    return float(data.min() + data.max()) / 2


run = simexp.run("t2_mean", replicates=1e4, seed=7, out=Path("outputs/t2"), on_error="raise")
assert_type(run, simexp.Run)
simexp.run(model=normal, estimators={"mine": midrange}, grid={"model.n": [20, 50]}, truth=0)
simexp.run(data={"dataset": "MASS/geyser"}, estimators=["mean", midrange], fail_on=[UserWarning])
study = {"model": "iid", "estimators": ["mean"], "replicates": 10}
simexp.run(study, backend={"name": "dask"})
simexp.run(**study)
assert_type(simexp.run("t2_mean", **{"model.n": 50}), simexp.Run)
simexp.run("t2_mean", replicates=10, **{"model.n": 50, "model.sampler": "t(3)"})

simexp.run("t2_mean", replicats=10)  # type: ignore
simexp.run("t2_mean", replicates="many")  # type: ignore
simexp.run("t2_mean", on_error="skip")  # type: ignore
simexp.run("t2_mean", model=3)  # type: ignore

assert_type(simexp.plots.measures(run, names=["bias"]), Figure)
simexp.plots.distributions(run, cell={"model.n": 100}).savefig("estimates.pdf")
simexp.plots.measure(run)  # type: ignore
simexp.plots.measures("outputs/t2")  # type: ignore

assert_type(simexp.load("outputs/t2", focus={"terms": ["mean"]}), simexp.Run)
assert_type(simexp.table(run.summary, "latex", ["bias"]), str)
assert_type(simexp.integrate(np.sin, (0, np.pi), integrator="sobol", draws=1024), simexp.Estimate)
simexp.summarize(run.results, by=["size"], estimate="b", truth=0)
