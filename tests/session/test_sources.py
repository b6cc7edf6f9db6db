"""A folder keeps the user's source files, and an edit that no fingerprint sees is still caught."""

import json
import runpy
import shutil
import sqlite3
import subprocess
import sys
import warnings
import weakref
from pathlib import Path

import numpy as np
import pytest
from support import executed, run, script, snapshot, write

import simexp
from simexp.engine.usercode.inventory import meaning

STUDY = """
import sys, warnings
import simexp
import simexp.session.reuse

simexp.session.reuse.SECONDS_FOR_PROOF = float(sys.argv[2])
warnings.showwarning = lambda message, *where: print("warned:", message)
{definitions}
if __name__ == "__main__":
    try:
        run = simexp.run(
            model="iid(5)", estimators={{"fit": lambda data: min(data["x"].max(), cap())}},
            replicates=300, out="o", workers=int(sys.argv[1]), report=False,
        )
        print("checked", run.manifest.get("checked", {{}}).get("replicates"))
    except simexp.StoreError as error:
        print("refused:", error)
"""
LAZY = "def cap():\n    sys.path.append('lib')\n    return __import__('hel' + sys.argv[3]).CAP"
BY_TEXT = "CAP = 3.25\ndef cap():\n    return vars(sys.modules[__name__])['CAP']"


def launch(workers=1, seconds=30, name="s.py"):
    return script(name, workers, seconds, "per")


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def test_a_module_that_only_a_worker_imported_is_kept_and_watched():
    write("s.py", STUDY.format(definitions=LAZY))
    write("lib/helper.py", "CAP = 3.25")
    launch(workers=2)
    copies = {path.name[11:]: path.read_text() for path in Path("o/source").iterdir()}
    assert copies == {"s.py": Path("s.py").read_text(), "helper.py": "CAP = 3.25"}
    before = snapshot("o")
    edit("lib/helper.py", "3.25", "3.0")
    said = launch()
    assert "gives other rows" in said
    assert f"{Path('lib/helper.py')} has changed" in said
    assert snapshot("o") == before


def test_an_edit_costs_all_rows_or_a_warning_and_comments_and_arguments_cost_neither():
    write("s.py", STUDY.format(definitions=BY_TEXT))
    launch()
    edit("s.py", "CAP = 3.25", "CAP = (\n    3.25  # rare\n)")
    edit("s.py", "replicates=300", "replicates=400, description='longer'")
    Path("s.py").rename("t.py")
    assert launch(name="t.py") == "checked 6\n"
    edit("t.py", "import sys,", "import os, sys,")
    assert launch(name="t.py") == "checked 400\n"
    edit("t.py", "3.25", "3.24")
    said = launch(seconds=0, name="t.py")
    assert "t.py has changed\nComputing 8 of 400 stored replicates again (2%)" in said
    assert simexp.load("o").manifest["unproven"][0]["share_checked"] == 0.02


def test_each_distribution_of_a_namespace_package_has_its_version():
    for name in "ab":
        write(f"lib/acme/{name}/__init__.py", "CAP = 3.25")
        write(f"lib/acme_{name}-1.dist-info/METADATA", f"Name: Acme_{name}\nVersion: 1")
        write(f"lib/acme_{name}-1.dist-info/RECORD", f"acme/{name}/__init__.py,,")
    write("lib/acme/a/__init__.py", "def cap():\n    from acme import b\n    return b.CAP")
    write("s.py", STUDY.format(definitions="sys.path.append('lib')\nfrom acme.a import cap"))
    launch()
    libraries = simexp.load("o").manifest["libraries"]
    assert (libraries["acme-a"], libraries["acme-b"]) == ("1", "1")
    assert libraries["numpy"] == np.__version__
    edit("lib/acme/b/__init__.py", "3.25", "3.0")
    edit("lib/acme_b-1.dist-info/METADATA", "Version: 1", "Version: 2")
    assert "gives other rows" in launch()


def test_a_notebook_keeps_its_cells():
    call = "r = simexp.run(model='iid(5)', estimators=[fit], replicates={}, out='o', workers=1)"
    cells = [
        "import simexp, sys\nCAP = 3.25\n%time pass",
        "def fit(data): return min(data['x'].max(), vars(sys.modules['__main__'])['CAP'])",
        call.format(300),
        "r.summary",
        call.format(400),
        "print('checked', r.manifest['checked']['replicates'])",
        "CAP = 3.0",
        call.format(400),
    ]
    driver = (
        "import json, sys, IPython\nshell = IPython.InteractiveShell.instance(ipython_dir='.')\n"
        "for cell in json.loads(sys.argv[1]): shell.run_cell(cell, store_history=True)"
    )
    command = [sys.executable, "-c", driver, json.dumps(cells)]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "checked 6\n" in said
    assert "the code of the notebook has changed" in said
    assert all("CAP = 3.25" in copy.read_text() for copy in Path("o/source").iterdir())


def test_a_copied_project_is_compared_with_its_own_files_and_loading_runs_nothing(cli):
    code = "open('ran', 'w').close()\ndef fit(data):\n    return data['x'][0]"
    write("p/mine.py", code)
    write("p/s.yaml", "plugins: [mine.py]\nmodel: iid(2)\nestimators: [fit]\nout: o\nworkers: 1")
    cli("run", "p/s.yaml", "replicates=100", "report=false")
    shutil.copytree("p", "q")
    shutil.rmtree("p")
    Path("ran").unlink()
    assert simexp.load("q/o").complete
    assert not Path("ran").exists()
    assert "As a check, 2 of those" in cli("resume", "q/o").err


@pytest.mark.parametrize(
    ("first", "second", "is_same"),
    [
        ("x = 1", "'''Why.'''\nx = (1)  # one", True),
        ("x = 1", "x = 1.0", False),
        ("x = '#a'", "x = '#b'", False),
        ("import simexp as s\nr = s.run(a=1).x", "import simexp as s\nr = s.run(b).x", True),
        ("from simexp import run\nrun(a=1)", "from simexp import run\nrun(a=2)", True),
        ("from subprocess import run\nrun(a=1)", "from subprocess import run\nrun(a=2)", False),
        ("def (", "def  (", False),
    ],
)
def test_what_counts_as_an_edit(first, second, is_same):
    assert (meaning(first.encode()) == meaning(second.encode())) is is_same


def study(fit, **keys):
    keys = {"model": "iid(5)", "replicates": 300, "workers": 1, "report": False, **keys}
    return simexp.run(estimators={"fit": fit}, out="o", **keys)


def test_a_changed_fingerprint_is_accepted_only_if_every_row_agrees():
    text = "import warnings\ndef fit(data):\n    if data['x'].max() > {}: {}\n    return 1"
    study(executed(text.format(9, "return 0"))["fit"])
    again = study(executed(text.format(8, "return 0"))["fit"])
    assert again.manifest["checked"]["share"] == 1
    assert not {"reuse", "unproven"} & again.manifest.keys()
    with pytest.raises(simexp.StoreError, match="gives other rows"):
        study(executed(text.format(3, "return 0"))["fit"])
    with pytest.raises(simexp.StoreError, match=r"\d gave another error or warning.*reuse=true"):
        study(executed(text.format(3, "warnings.warn('large')"))["fit"])


def test_a_file_that_is_run_and_not_imported_is_a_reason_to_check_in_full():
    def fit(data):
        return min(data["x"].max(), runpy.run_path("cap.py")["CAP"])

    write("cap.py", "CAP = 3.25")
    study(fit)
    write("cap.py", "CAP = 3.0")
    with pytest.raises(simexp.StoreError, match="(?s)other rows.*uses `run_path`"):
        study(fit)


def test_what_cannot_be_read_is_checked_in_full_each_time():
    connection = sqlite3.connect(":memory:", check_same_thread=False)
    connection.execute("create table t as select 3.25 as cap")

    def fit(data):
        return min(data["x"].max(), connection.execute("select cap from t").fetchone()[0])

    study(fit)
    assert study(fit).manifest["checked"]["replicates"] == 300
    connection.execute("update t set cap = 3.0")
    with pytest.raises(simexp.StoreError, match="(?s)other rows.*holds a Connection"):
        study(fit)
    connection.close()


class Secretive:
    def __getattribute__(self, name):
        raise RuntimeError(name)


class Dotted(dict):
    __getattr__ = dict.__getitem__


class Unhashable(type):
    __hash__ = None


class Node:
    def __init__(self):
        self.neighbours = set()


def graph():
    nodes = [Node() for _ in range(40)]
    for position, node in enumerate(nodes):
        node.neighbours |= {nodes[position - step] for step in (1, 2, 7)}
    return nodes


def archive():
    np.savez("t.npz", a=np.arange(3))
    with np.load("t.npz") as content:
        return content


AWKWARD = {
    "an archive": archive,
    "an object that answers nothing": Secretive,
    "keys as attributes": lambda: Dotted(a=1),
    "an unhashable class": lambda: Unhashable("Odd", (), {})(),
    "a dead proxy": lambda: weakref.proxy(Node()),
    "a generator": lambda: (number for number in range(3)),
    "a graph of sets": graph,
    "vast integers": lambda: {10**5000},
}


@pytest.mark.parametrize("name", AWKWARD)
def test_no_object_stops_the_inspection(name):
    namespace = executed("def fit(data):\n    return data['x'][0] if [THING] else 0")
    namespace["THING"] = AWKWARD[name]()
    with warnings.catch_warnings():
        warnings.simplefilter("error", simexp.SimexpWarning)
        study(namespace["fit"], replicates=10)
        assert study(namespace["fit"], replicates=20).manifest["counts"]["reused"] == 10


def test_nor_does_a_parameter_with_keys_as_attributes():
    def fit(data, settings=Dotted(shift=1)):  # noqa: B008
        return settings.shift

    assert set(run(model="iid(2)", estimators=[fit], replicates=3).results.estimate) == {1}
