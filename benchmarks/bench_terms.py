"""The CPU time for a method of 10,000 terms, against that for one of 1,000."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import call, report, side_by_side

import simexp
from simexp.report.page import page
from simexp.session.run import state_of


def each_draw(data):
    return simexp.Estimate(data["x"], std_error=np.ones(len(data["x"])))


def study(terms, **keys):
    return simexp.run(
        model=f"iid({terms})",
        estimators={"draws": each_draw},
        truth={"*": 0},
        replicates=20,
        workers=1,
        report=False,
        **keys,
    )


def on_stored_run(use, folder):
    """A case that uses a run just loaded, so that nothing is left from the turn before."""
    return lambda: call(partial(use, simexp.load(folder)), warm_up=False)()


def compare(name, cases):
    cases[0]()
    few, many = side_by_side(*cases)
    detail = f"{many.cpu:.3g} s against {few.cpu:.3g} s"
    report(f"{name}: ten times the terms", many.cpu / few.cpu, at_most=15, detail=detail)


SIZES = (1_000, 10_000)
USES = {
    "print(run)": repr,
    "In a notebook": lambda run: run._repr_html_(),
    "simexp.table": lambda run: simexp.table(run.summary),
    "report.html": lambda run: page(state_of(run).view),
    "run.results": lambda run: run.results,
}
with tempfile.TemporaryDirectory() as home:
    folders = [study(terms, out=Path(home, str(terms))).path for terms in SIZES]
    for name, use in USES.items():
        compare(name, [on_stored_run(use, folder) for folder in folders])
    compare("simexp.load", [call(partial(simexp.load, f), warm_up=False) for f in folders])
compare("The run and its summary", [call(partial(study, k), warm_up=False) for k in SIZES])
