"""Signals, and the processes that a method starts."""

import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from support import assert_same, quietly, run, script, wait_for, write

import simexp


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class TimeLimit(RuntimeError):
    pass


@pytest.fixture
def time_limit():
    """A handler as submitit's is, when a job may not be requeued."""

    def handler(number, frame):
        raise TimeLimit

    usual = signal.signal(signal.SIGUSR2, handler)
    yield
    assert signal.signal(signal.SIGUSR2, usual) is handler


@pytest.mark.parametrize("swallows", [Exception, BaseException])
def test_a_launchers_exception_is_an_interruption_and_no_row(time_limit, swallows):
    def fit(data):
        try:
            if data["x"][0] > 2.5 and Path("due").exists():
                signal.raise_signal(signal.SIGUSR2)
        except swallows:
            return -1.0
        return data["x"][0]

    keys = {"model": "iid(2)", "estimators": [fit], "replicates": 2000}
    write("due", "")
    with pytest.raises(TimeLimit):
        run(**keys, out="o")
    Path("due").unlink()
    assert quietly(simexp.load, "o").manifest["state"] == "interrupted"
    assert_same(run(**keys, out="o").results, run(**keys).results)


POOLED = """
    import multiprocessing
    import numpy as np
    import simexp

    def noisy(value):
        return value + np.random.random()

    def pooled(data):
        with multiprocessing.Pool(1) as pool:
            return sum(pool.map(noisy, [0, 0]))

    if __name__ == "__main__":
        multiprocessing.set_start_method("fork")
        for keys in ({"workers": 1, "out": "o", "report": False}, {"backend": "loky"}):
            run = simexp.run(model="iid(2)", estimators=[pooled], replicates=30, **keys)
            print(run.results.estimate.nunique(), run.results.estimate.sum())
"""


def test_a_method_may_have_a_process_pool():
    here, in_worker = script(write("pooled.py", POOLED)).splitlines()
    assert here == in_worker
    assert here.startswith("30 ")


FORKING = """
    import os
    import numpy as np
    import simexp
    from simexp.execution import isolation

    isolation._SLOW_CALL = 60  # so that no call is seeded for being slow
    own = np.random.default_rng(1)

    def in_a_child(draw):
        reader, writer = os.pipe()
        if not (child := os.fork()):
            os.write(writer, repr(draw()).encode())
            os._exit(0)
        os.waitpid(child, 0)
        os.close(writer)
        with os.fdopen(reader) as pipe:
            return float(pipe.read())

    def forking(data):
        return {"shared": in_a_child(np.random.random), "own": in_a_child(own.random)}

    for _ in range(2):
        run = simexp.run(model="iid(2)", estimators=[forking], replicates=30, workers=1)
        print(run.results.estimate.nunique(), run.results.estimate.sum())
"""


def test_what_a_quick_methods_forked_child_draws_does_not_repeat():
    first, second = script(write("forking.py", FORKING)).splitlines()
    assert first == second
    assert first.startswith("60 ")


def test_a_timeout_ends_the_programs_that_a_method_started():
    def external(data):
        orphan = subprocess.check_output(["sh", "-c", "sleep 60 >/dev/null & echo $!"], text=True)
        apart = subprocess.Popen(["/bin/sleep", "60"], env={}, start_new_session=True)
        Path("pids").write_text(f"{orphan} {apart.pid}")
        return apart.wait()

    rows = run(model="iid(2)", estimators=[external], replicates=1, timeout=1, on_error="continue")
    assert rows.results.error[0].startswith("Timeout")

    pids = [int(word) for word in Path("pids").read_text().split()]
    assert os.getpid() not in pids
    wait_for(lambda: all(map(is_gone, pids)), 5)


def test_a_pool_that_a_method_leaves_open_ends_with_the_run():
    def nested(data):
        import joblib

        return joblib.Parallel(2)(joblib.delayed(os.getpid)() for _ in range(2))[0]

    rows = run(model="iid(2)", estimators=[nested], replicates=1, backend="loky").results
    wait_for(lambda: is_gone(int(rows.estimate[0])), 5)
