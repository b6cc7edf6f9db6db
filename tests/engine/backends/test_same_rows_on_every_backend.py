"""Whole rows, with errors and warnings, under habits that change the state of a process."""

import importlib
import logging
import pickle
import threading
import time
import warnings
from unittest import mock

import cloudpickle
import numpy as np
import pytest
import threadpoolctl
from support import assert_same, run, write

import simexp
from simexp.engine.evaluate.python_internals import THREADS_CAN_HAVE_OWN_WARNINGS

HABITS = {
    "ignore": "warnings.filterwarnings('ignore')",
    "error": "warnings.simplefilter('error')",
    "once": "warnings.simplefilter('once')",
    "reset": "warnings.resetwarnings()",
    "show": "warnings.showwarning = lambda *arguments: None",
    "warn": "warnings.warn = lambda *arguments, **keywords: None",
    "logging": "logging.captureWarnings(True)",
    "record": "warnings.catch_warnings(record=True).__enter__()",
    "quiet_numpy": "np.seterr(all='ignore')",
    "strict_numpy": "np.seterr(all='raise')",
}
IMPORTS = "import importlib, logging, time, warnings\nimport numpy as np\n"
STUDY = f"""{IMPORTS}
warnings.warn("on import")
warnings.filterwarnings("ignore")
logging.captureWarnings(True)
np.seterr(all="ignore")

def model(rng):
    return rng.normal(size=3)

def plain(data):
    time.sleep(1e-5)  # lets another thread in
    if data[0] > 0:
        warnings.warn("did not converge")
    return np.log(data[1])

def scoped(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return plain(data)

def strict(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return plain(data)

def counting(data):
    with warnings.catch_warnings(record=True) as seen:
        plain(data)
    return len(seen)

def importing(data, habit):
    importlib.import_module("lazy_" + habit)
    return plain(data)

def leaving(data, habit):
    estimate = plain(data)
    if data[2] > 0:
        exec(habit)
    return estimate

def logging_first(data):
    logging.captureWarnings(True)
    return plain(data)
"""
BACKENDS = {
    "loky": {"backend": "loky", "workers": 2},
    "threading": {"backend": "threading", "workers": 3},
    "multiprocessing": {"backend": "multiprocessing", "workers": 2},
    "dask": {"backend": "dask", "workers": 1},
}


@pytest.fixture
def rows_of(own_modules):
    """Runs the study as a new process would: with none of its lazy modules imported."""
    write("habits.py", STUDY)
    for name, habit in HABITS.items():
        write(f"lazy_{name}.py", f"{IMPORTS}warnings.warn('on import')\nnp.log(0)\n{habit}\n")

    def rows(**keys):
        own_modules()
        with warnings.catch_warnings(record=True), np.errstate():
            study = importlib.import_module("habits")
            names = ("plain", "scoped", "strict", "counting", "logging_first")
            methods = {name: getattr(study, name) for name in names}
            for name, habit in HABITS.items():
                methods[f"same_{name}"] = {"name": study.leaving, "habit": habit}
                methods[f"same_lazy_{name}"] = {"name": study.importing, "habit": name}
            try:
                keys = {"replicates": 40, "seed": 1, "fail_on": ["converge"], **keys}
                return run(model=study.model, estimators=methods, **keys).results
            finally:
                logging.captureWarnings(False)

    return rows


def test_a_habit_lasts_for_its_own_call_alone(rows_of):
    by_method = {
        label: rows[["estimate", "error", "warning"]].reset_index(drop=True)
        for label, rows in rows_of().groupby("method", observed=True)
    }
    plain = by_method["plain"]
    assert 10 < plain["error"].str.contains("did not converge").sum() < 30
    assert plain["warning"].str.contains("invalid value").any()
    for label, rows in by_method.items():
        if label.startswith("same_") or label == "logging_first":
            assert_same(rows, plain)
    warned = plain["error"].notna() | plain["warning"].notna()
    assert by_method["scoped"][["error", "warning"]].isna().all(axis=None)
    assert by_method["strict"]["error"].notna().equals(warned)
    assert (by_method["counting"]["estimate"] > 0).equals(warned)


@pytest.mark.parametrize("backend", BACKENDS)
def test_every_backend_gives_the_same_rows(backend, rows_of):
    if backend == "threading" and not THREADS_CAN_HAVE_OWN_WARNINGS:
        pytest.skip("threads share their warning filters here, and the run says so")
    assert_same(rows_of(**BACKENDS[backend]), rows_of())


def settings_of_the_process():
    counts = {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
    hooks = importlib._bootstrap._find_and_load, logging._showwarning
    return [
        type(warnings),
        list(warnings.filters),
        dict(vars(warnings)),
        hooks,
        np.geterr(),
        counts,
    ]


@pytest.mark.parametrize("keys", [{}, BACKENDS["threading"]])
def test_the_caller_gets_its_settings_back(keys):
    def untidy(data):
        for habit in HABITS.values():
            exec(habit, {"warnings": warnings, "logging": logging, "np": np})
        return 1

    run(model="iid(5)", estimators=["mean"], replicates=4)  # its imports add filters
    before = settings_of_the_process()
    run(model="iid(5)", estimators=[untidy], replicates=4, **keys)
    assert settings_of_the_process() == before


def test_threads_still_work_side_by_side_and_can_pickle_the_warnings_module():
    inside, most = [], [0]

    def waits(data):
        with warnings.catch_warnings():
            inside.append(0)
            time.sleep(0.002)
            most[0] = max(most[0], len(inside))
            inside.pop()
        return pickle.loads(cloudpickle.dumps(warnings)) is warnings

    ran = run(model="iid(5)", estimators=[waits], replicates=400, **BACKENDS["threading"])
    assert ran.results["estimate"].eq(1).all()
    assert most[0] > 1


def test_threads_that_must_share_their_filters_are_announced():
    with (
        mock.patch("simexp.engine.backends.selection.THREADS_CAN_HAVE_OWN_WARNINGS", False),
        pytest.warns(simexp.SimexpWarning, match="threads share their warning filters"),
    ):
        simexp.run(model="iid(5)", estimators=["mean"], replicates=4, backend="threading")


@pytest.mark.parametrize("keys", [{}, BACKENDS["threading"], BACKENDS["loky"]])
def test_blas_and_openmp_have_one_thread(keys, own_modules):
    pytest.importorskip("sklearn")
    source = """
    import sklearn.cluster, threadpoolctl
    threadpoolctl.threadpool_limits(2)

    def threads(data):
        return {p["user_api"]: p["num_threads"] for p in threadpoolctl.threadpool_info()}
    """
    write("pools.py", source)
    with threadpoolctl.threadpool_limits():
        method = importlib.import_module("pools").threads
        rows = run(model="iid(5)", estimators=[method], replicates=6, **keys).results
        assert method(None) == {"blas": 2, "openmp": 2}
    assert set(rows["term"]) == {"blas", "openmp"}
    assert rows["estimate"].eq(1).all()


def test_a_run_in_another_thread_keeps_its_warnings():
    def warns(data):
        warnings.warn("mine", stacklevel=1)
        return 1

    def study():
        rows.append(
            simexp.run(model="iid(5)", estimators=[warns], replicates=20, workers=1).results
        )

    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        thread = threading.Thread(target=study)
        thread.start()
        thread.join()
    assert rows[0]["warning"].eq("UserWarning: mine").all()
