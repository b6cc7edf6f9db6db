"""What a run shows in a log, a terminal and a notebook."""

import logging
import os
import queue
import time
from pathlib import Path
from unittest import mock

import pytest
from jupyter_client.manager import start_new_kernel
from support import command, run, wait_for

import simexp


def talkative(data):
    log = logging.getLogger("study")
    log.debug("unwanted")
    log.info("fitted %d values", len(data["x"]), extra={"unpicklable": lambda: 0})
    return 1


@pytest.mark.parametrize("keys", [{"workers": 1}, {"workers": 2, "backend": "loky"}])
def test_log_records_reach_the_callers_handlers_once(keys, caplog):
    caplog.set_level(logging.INFO, "study")
    run(model="iid(5)", estimators=[talkative], replicates=3, **keys)
    records = [record for record in caplog.records if record.name == "study"]
    calls = 3 + 1  # one replicate is computed again, to see that it repeats
    assert [record.getMessage() for record in records] == ["fitted 5 values"] * calls


def test_dasks_log_stays_out_of_the_terminal():
    ended = command("backend=dask", "workers=1", "replicates=20", "report=false")
    assert ended.returncode == 0
    assert "distributed" not in ended.stdout + ended.stderr


def test_minus_one_workers_are_all_the_cores():
    def meet_the_others(data):
        Path(f"{os.getpid()}.seen").touch()
        time.sleep(0 if len(list(Path().glob("*.seen"))) > 1 else 1)
        return os.getpid()

    keys = {"model": "iid(5)", "estimators": [meet_the_others], "replicates": 60}
    with mock.patch("simexp.engine.backends.selection.usable_cores", return_value=2):
        assert run(**keys, workers=-1).results["estimate"].nunique() == 2
    with pytest.raises(simexp.ConfigError, match="or -1 for every core"):
        run(**keys, workers=0)


STUDY = """
import pathlib, time, simexp

def slow(data):
    time.sleep(0.02)
    return data["x"].mean()

simexp.run(model="iid(5)", estimators=[slow], replicates=10**5, workers=2, out="o")
"""


def test_a_notebook_shows_progress_and_a_short_interruption():
    kernel, client = start_new_kernel()
    messages = []

    def has_sent(kind):
        try:
            while True:
                messages.append(client.get_iopub_msg(timeout=0.05))
        except queue.Empty:
            return [m["content"] for m in messages if m["msg_type"] == kind]

    try:
        client.execute(STUDY)
        wait_for(lambda: has_sent("update_display_data") and any(Path("o").glob("results/*")))
        kernel.interrupt_kernel()
        (error,) = wait_for(lambda: has_sent("error"))
        bar = has_sent("display_data")[0]["data"]["text/html"]
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert "<progress" in bar
    (line,) = error["traceback"]
    with pytest.warns(simexp.SimexpWarning):
        kept = len(simexp.load("o").results)
    assert f"Interrupted. Finished work is kept ({kept:,} of 100,000 replicates" in line
