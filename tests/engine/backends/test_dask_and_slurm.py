import json
import os
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import IID, SIMEXP, assert_same, command, run, wait_for, write

import simexp

HELPER = "def jitter(rng):\n    return rng.random()"
PLUGINS = """
    import os, time
    from dataclasses import dataclass
    import simexp
    from cluster_helper import jitter

    @dataclass(frozen=True)
    class Slow(simexp.Estimator):
        shift: float = simexp.param("Added.", default=0.0, at_least=0)

        def estimate(self, data, rng):
            if pause := os.environ.get("PAUSE"):
                open("busy", "w").close()
                time.sleep(float(pause))
            return self.replace(shift=1).shift + data["x"][0] + jitter(rng)
"""
STUDY = """
    plugins: [mine.py]
    model: iid(20, t(2))
    estimators: [mean, slow]
    replicates: 600
    report: false
"""


@pytest.fixture
def study():
    write("home/cluster_helper.py", HELPER)
    write("home/mine.py", PLUGINS)
    return write("home/study.yaml", STUDY)


def test_a_local_dask_cluster_survives_a_deadly_replicate():
    serial = run(model=IID, estimators={"f": lambda data: data["x"][0]}, replicates=30).results
    fatal = serial.estimate[7]
    deadly = {"f": lambda data: os._exit(3) if data["x"][0] == fatal else data["x"][0]}
    rows = run(model=IID, estimators=deadly, replicates=30, backend="dask", workers=2).results
    assert rows.error.dropna().to_dict() == {7: "WorkerDied: its process exited with code 3"}
    assert_same(rows.drop(7), serial.drop(7))


def test_a_running_cluster_with_no_shared_disk_and_a_worker_killed(study):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(folder, *arguments):
        Path(folder).mkdir()
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *loopback],
            cwd=folder,
            env={**os.environ, "PAUSE": "0.01"},
            stderr=subprocess.DEVNULL,
        )

    processes = [
        start("scheduler", "scheduler", "--port", str(port)),
        start("a", "worker", address, "--nthreads", "1", "--no-nanny"),
        start("b", "worker", address, "--nthreads", "1"),
    ]

    def kill_once_busy():
        wait_for(Path("a/busy").exists)
        processes[1].kill()

    try:
        killer = threading.Thread(target=kill_once_busy, daemon=True)
        killer.start()
        rows = run(study, backend="dask", workers=None, **{"backend.address": address}).results
        killer.join(5)
        assert processes[1].wait(5) == -signal.SIGKILL
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait(30)
    assert_same(rows, run(study).results)


SLURM = ["-m", "hydra/launcher=submitit_slurm", "hydra.launcher.cpus_per_task=1", "out=sweep"]


@pytest.mark.slurm
def test_a_sweep_runs_as_a_slurm_array(study):
    ended = command("run", study, *SLURM, "model.n=5,10", "model.sampler.df=2,5", timeout=200)
    assert ended.returncode == 0, ended.stderr
    grid = {"model.n": [5, 10], "model.sampler.df": [2, 5]}
    assert_same(simexp.load("sweep").results, run(study, grid=grid).results)
    assert not list(Path("sweep").rglob("*.pkl"))


@pytest.mark.slurm
def test_a_requeued_job_resumes(study):
    process = subprocess.Popen(
        [*SIMEXP, "run", str(study), *SLURM, "model.n=5,10", "overwrite=true"],
        env={**os.environ, "PAUSE": "0.02"},
    )
    try:
        manifest = Path("sweep/model.n=5/manifest.json")
        wait_for(lambda: manifest.exists() and json.loads(manifest.read_text())["counts"])
        job = subprocess.check_output(["squeue", "-h", "-o", "%F"], text=True).split()[0] + "_0"
        subprocess.run(["scontrol", "requeue", job], check=True)
        waiting = ["squeue", "-h", "-j", job, "-o", "%T"]
        wait_for(lambda: subprocess.check_output(waiting, text=True).strip() == "PENDING")
        subprocess.run(["scontrol", "update", f"job={job}", "StartTime=now"], check=True)
        assert process.wait(200) == 0
    finally:
        process.kill()
    assert 0 < json.loads(manifest.read_text())["counts"]["reused"] < 1200
    assert_same(simexp.load("sweep").results, run(study, grid={"model.n": [5, 10]}).results)
