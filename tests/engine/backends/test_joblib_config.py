"""What an enclosing `joblib.parallel_config` sets."""

import importlib
import multiprocessing
import os

import joblib
import pytest
from joblib.externals.loky.backend import get_context
from support import run, write

import simexp

needs_options = pytest.mark.skipif(
    not hasattr(joblib.parallel.LokyBackend(), "backend_kwargs"),
    reason="this joblib takes no initializer",
)


def estimates(method, **keys):
    keys = {"model": "iid(5)", "replicates": 6, "workers": None, **keys}
    return set(run(estimators=[method], **keys).results["estimate"])


@pytest.mark.parametrize(
    ("config", "keys", "is_here"),
    [
        ({"require": "sharedmem"}, {}, True),
        ({"require": "sharedmem", "backend": "loky"}, {}, True),
        ({"prefer": "threads"}, {}, True),
        ({"prefer": "threads", "backend": "loky"}, {}, False),
        ({"prefer": "threads"}, {"timeout": 60}, False),
        ({"prefer": "threads"}, {"backend": "loky", "workers": 1}, False),
        ({"prefer": "processes"}, {}, False),
    ],
)
def test_hints_and_constraints(config, keys, is_here):
    caller = os.getpid()
    with joblib.parallel_config(n_jobs=2, **config):
        assert estimates(lambda data: os.getpid() == caller, **keys) == {is_here}


@pytest.mark.parametrize(
    ("config", "keys", "message"),
    [
        ({}, {"timeout": 60}, "parallel_config chose that backend"),
        ({"prefer": "processes"}, {}, "inconsistent"),
    ],
)
def test_what_cannot_be_met_is_refused(config, keys, message):
    with (
        joblib.parallel_config(require="sharedmem", **config),
        pytest.raises(simexp.ConfigError, match=message),
    ):
        estimates("mean", **keys)


@needs_options
@pytest.mark.parametrize(
    ("backend", "context"), [("loky", get_context()), ("multiprocessing", multiprocessing)]
)
def test_an_initializer_sets_up_each_worker(backend, context, own_modules):
    source = """
    VALUE = 0

    def prepare(value, lock):
        global VALUE
        with lock:
            VALUE = value

    def read(data):
        return VALUE
    """
    write("prepared.py", source)
    module = importlib.import_module("prepared")
    options = {"initializer": module.prepare, "initargs": (7, context.Lock())}
    with joblib.parallel_config(backend, n_jobs=2, **options):
        assert estimates(module.read) == {7}
    assert module.VALUE == 0


@needs_options
def test_an_initializer_that_fails_is_named():
    with (
        joblib.parallel_config("loky", n_jobs=1, initializer=lambda: 1 / 0),
        pytest.raises(simexp.RunError, match="initializer failed in a worker: ZeroDivisionError"),
    ):
        estimates("mean")


def test_inner_threads_apply_to_all_but_blas_and_openmp():
    def limits(data):
        return {name: int(os.environ[f"{name}_NUM_THREADS"]) for name in ("OMP", "NUMBA")}

    with (
        joblib.parallel_config("loky", n_jobs=1, inner_max_num_threads=3),
        pytest.warns(simexp.SimexpWarning, match="inner_max_num_threads=3"),
    ):
        rows = simexp.run(model="iid(5)", estimators=[limits], replicates=1).results
    assert dict(zip(rows["term"], rows["estimate"], strict=True)) == {"OMP": 1, "NUMBA": 3}
