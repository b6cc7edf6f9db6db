"""Workers, and a sweep's jobs, run what the caller had."""

import importlib
import os
from pathlib import Path

import numpy as np
import pytest
from support import assert_same, command, quietly, run, write

import simexp
from simexp.config.study import Study
from simexp.engine.plan.cells import cells_of
from simexp.engine.usercode.packing import Packer

SETTINGS = """
    import ctypes, functools, os, threading
    EFFECT = 0.0
    TABLE = {"effect": 0.0}
    LOCK, LIBC = threading.Lock(), ctypes.CDLL(None)
    os.environ["SET_ON_IMPORT"] = str(os.getpid())

    class Options:
        effect = 0.0

    def direct(data):
        with LOCK:
            return EFFECT + LIBC.abs(0)

    def replaced():
        return 0.0

    @functools.cache
    def cached():
        return 0.0 + EFFECT
"""


def test_workers_run_what_is_in_memory(own_modules):
    write("settings.py", SETTINGS)
    settings = importlib.import_module("settings")

    def imports(data):
        from settings import EFFECT

        return EFFECT

    methods = {
        "attribute": lambda data: settings.EFFECT,
        "global": settings.direct,
        "inside": imports,
        "table": lambda data: settings.TABLE["effect"],
        "function": lambda data: settings.replaced(),
        "cached": lambda data: settings.cached(),
        "import ran": lambda data: 5.0 * (os.environ["SET_ON_IMPORT"] == str(os.getpid())),
    }

    def check():
        rows = run(model="iid(2)", estimators=methods, replicates=2, backend="loky").results
        assert rows.groupby("method").estimate.mean().to_dict() == dict.fromkeys(methods, 5)

    settings.EFFECT = settings.TABLE["effect"] = 5.0
    settings.replaced = lambda: 5.0
    check()
    settings.Options.effect = 5.0
    methods["class"] = lambda data: settings.Options().effect
    write("settings.py", SETTINGS.replace("0.0", "100.0").replace("abs(0)", "abs(1)"))
    check()


def test_a_file_that_no_longer_imports_does_not_matter(own_modules):
    write("package/__init__.py", "")
    write("package/inner.py", "K = 5.0")
    write("package/outer.py", "def fit(data):\n    from .inner import K\n    return K")
    fit = importlib.import_module("package.outer").fit
    importlib.import_module("package.inner")
    write("package/__init__.py", "def (")
    assert set(run(model="iid(2)", estimators=[fit], backend="loky").results.estimate) == {5}


def test_what_differs_and_cannot_be_sent_is_named(own_modules):
    write("settings.py", "import threading\nTABLE = {'effect': 0, 'lock': threading.Lock()}")
    settings = importlib.import_module("settings")
    settings.TABLE["effect"] = 5
    with pytest.raises(simexp.RunError, match="`settings.TABLE` is not as its file makes it"):
        run(model="iid(2)", estimators=[lambda data: settings.TABLE["effect"]], backend="loky")


def test_a_view_keeps_its_strides_and_so_its_last_digits():
    column = np.random.default_rng(0).normal(size=(999, 3))[::-1, 1]
    methods = [lambda data: {"dot": data["x"] @ column, "stride": column.strides[0]}]
    keys = {"model": "iid(999)", "estimators": methods, "replicates": 20}
    assert_same(run(**keys, backend="loky").results, run(**keys).results)


def test_an_array_that_cells_share_is_packed_once():
    held, given = np.zeros(10**5), np.ones(10**5)
    model = {"name": lambda rng, n, given: held[:n], "given": given}
    config = {"model": model, "estimators": "mean", "grid": {"model.n": range(30)}}
    packer = Packer(cells_of(Study.read(config)))
    shipment = packer.shipment()
    sizes = [*map(len, shipment.buffers), *(len(variant.content) for variant in shipment.variants)]
    sizes += [len(packer.payload(index)) for index in range(30)]
    assert held.nbytes + given.nbytes < sum(sizes) < 1.2 * (held.nbytes + given.nbytes)


def test_a_dask_worker_with_other_versions_is_refused_by_name(monkeypatch):
    import distributed

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        (address,) = client.run(lambda: setattr(np, "__version__", "1.0.0"))
        backend = {"name": "dask", "address": cluster.scheduler_address}
        with pytest.raises(simexp.RunError, match=f"{address} .*numpy 1.0.0 there and 2"):
            run("t2_mean", backend=backend, out="o")
    assert not Path("o").exists()


EDITED = """
    from pathlib import Path
    import near

    def fit(data):
        import late
        for name in ("mine", "near", "late"):  # this stands for the user's editor
            Path(f"{name}.py").write_text("K = 1000\\ndef fit(data): return (")
        return near.K + late.K
"""


@pytest.mark.parametrize(
    "launcher", [[], ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]], ids=["basic", "joblib"]
)
def test_a_sweep_runs_the_files_as_they_were_at_its_launch(launcher):
    write("mine.py", EDITED)
    write("near.py", "K = 1")
    write("late.py", "K = 2")
    write("s.yaml", "plugins: [mine.py]\nmodel: iid(5)\nestimators: [fit]\nreplicates: 2")
    ended = command("run", "s.yaml", "-m", "model.n=2,3,4", "out=o", "report=false", *launcher)
    assert ended.returncode == 0, ended.stderr
    assert simexp.load("o").results.estimate.tolist() == [3] * 6


def test_a_sweep_says_when_its_data_changed_between_jobs(cli):
    write("d.csv", "x\n1\n2\n")
    write("m.py", "def fit(data):\n    return open('d.csv', 'a').write('3\\n')")
    write("s.yaml", "plugins: [m.py]\ndata: d.csv\nestimators: [fit]\nworkers: 1\nreport: false")
    said = cli("run", "s.yaml", "-m", "seed=1,2", "out=o").err
    assert "did not all run on the same content of" in said


def test_a_job_whose_rows_prove_stale_is_left_out_of_its_sweep(cli):
    write("m.py", "def fit(data):\n    return min(data['x'][0], float(open('cap.txt').read()))")
    write("s.yaml", "plugins: [m.py]\nmodel: iid(1)\nestimators: [fit]\nworkers: 1\nreport: false")
    sweep = ["run", "s.yaml", "replicates=9000", "out=o", "-m"]
    write("cap.txt", "2")
    cli(*sweep, "seed=1,2")
    write("cap.txt", "1.9")
    assert "gives other rows" in cli(*sweep, "seed=1,2,3").err
    assert quietly(simexp.load, "o").results.estimate.max() == 1.9
