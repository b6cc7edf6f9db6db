"""Overwriting, moving and damaging a folder lose nothing that can be kept."""

import os
import shutil
import stat
from pathlib import Path

import psutil
import pytest
from omegaconf import OmegaConf
from support import assert_same, command, quietly, run, snapshot, write

import simexp

STUDY = """
    plugins: [mine.py]
    model: iid(10)
    estimators: {fit: good, mean: mean}
    replicates: 100
    report: false
    workers: 1
"""
CODE = """
    def good(data):
        return data["x"][0] if data["x"][0] < 99 else 0

    def typo(data):
        return data["xx"][0]

    def typo_for_large(data):
        return data["x" if data["x"].size < 20 else "xx"][0]
"""
USERS = ["notes.txt", "charts/figure.json", "results/part-mine.parquet", "failures/a", ".tmp-mine"]
SWEEP = ["-m", "model.n=10,20"]


@pytest.fixture(autouse=True)
def project(in_empty_folder):
    write("mine.py", CODE)
    write("s.yaml", STUDY)


@pytest.mark.parametrize(
    "more", [[], ["replicates=1e6"], ["replicates=3"], ["on_error=continue"], SWEEP], ids=str
)
def test_a_typo_does_not_replace_good_results(cli, more):
    assert cli("run", "s.yaml", "out=o", *(SWEEP if more is SWEEP else [])).code == 0
    before = snapshot("o")
    ended = cli("run", "s.yaml", "out=o", "overwrite=true", "estimators.fit=typo", *more)
    assert ended.code == 1
    assert "stored results are kept" in ended.err
    assert "KeyError" in ended.err
    assert snapshot("o") == before


def test_nor_does_a_typo_in_one_cell_unless_that_is_asked_for():
    keys = {"grid": {"model.n": [10, 20]}, "out": "o", "overwrite": True}
    run("s.yaml", **keys)
    before, keys["estimators.fit"] = snapshot("o"), "typo_for_large"
    with pytest.raises(simexp.RunError, match="every replicate of one cell"):
        run("s.yaml", **keys)
    assert snapshot("o") == before
    run("s.yaml", **keys, on_error="continue")
    assert simexp.load("o").results.error.count() == 100


def test_a_sweep_keeps_the_old_results_of_a_job_that_fails(cli):
    cli("run", "s.yaml", "out=o", *SWEEP)
    old = simexp.load("o/model.n=20").results
    again = ["run", "s.yaml", "out=o", "overwrite=true", "seed=2", *SWEEP]
    for _ in range(2):
        assert "kept in o/replaced" in cli(*again, "estimators.fit=typo_for_large").err
        assert_same(simexp.load("o/replaced/model.n=20").results, old)
    assert cli(*again).code == 0
    assert not Path("o/replaced").exists()


@pytest.mark.parametrize(("sweep", "folder"), [([], "o"), (SWEEP, "o/model.n=10")])
def test_overwriting_deletes_only_what_simexp_wrote(cli, sweep, folder):
    cli("run", "s.yaml", "out=o", *sweep)
    files = [write(Path(folder, name), "mine") for name in USERS]
    leftover = write(Path(folder, "results/.tmp-part-0000007.parquet"), "cut short by a kill")
    assert cli("run", "s.yaml", "out=o", "overwrite=true", "seed=2", *sweep).code == 0
    assert [file.read_text() for file in files] == ["mine"] * len(USERS)
    assert not leftover.exists()
    assert_same(simexp.load(folder).results, run("s.yaml", seed=2).results)


def test_no_open_file_is_deleted(cli, monkeypatch):
    """NFS renames such a file, and its folder then cannot be removed."""
    unlink, deleted = os.unlink, []

    def unlink_if_closed(path, **options):
        deleted.append(os.path.abspath(path))
        assert deleted[-1] not in [file.path for file in psutil.Process().open_files()]
        unlink(path, **options)

    monkeypatch.setattr(os, "unlink", unlink_if_closed)
    cli("run", "s.yaml", "out=o", *SWEEP)
    assert cli("run", "s.yaml", "out=o", "-m", "model.n=5,10", "overwrite=true").code == 0
    assert "no column" in cli("run", "s.yaml", "out=new", "estimators.mean.column=y").err
    assert os.path.abspath("new/.lock") in deleted
    assert not Path("new").exists()
    assert not Path("o/model.n=20").exists()


def test_each_rename_is_followed_by_a_sync_of_its_folder(monkeypatch):
    events, replace, fsync = [], os.replace, os.fsync

    def noting_replace(source, target):
        replace(source, target)
        events.append(("rename", os.stat(Path(target).parent).st_ino))

    def noting_fsync(descriptor):
        if stat.S_ISDIR((status := os.fstat(descriptor)).st_mode):
            events.append(("sync", status.st_ino))
        fsync(descriptor)

    monkeypatch.setattr(os, "replace", noting_replace)
    monkeypatch.setattr(os, "fsync", noting_fsync)
    run("s.yaml", out="o")
    renames = [position for position, (kind, _) in enumerate(events) if kind == "rename"]
    assert len(renames) >= 5
    assert all(events[position + 1] == ("sync", events[position][1]) for position in renames)


@pytest.mark.parametrize("sweep", [[], ["-m", "seed=1,2"]], ids=["run", "sweep"])
@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_moved_or_copied_project_resumes_with_its_own_files(cli, carry, sweep):
    write("p/data/d.csv", "x\n1\n2\n4\n")
    write("p/mine.py", "from pathlib import Path\nHERE = Path(__file__).parent\n"
          "def fit(data):\n    return data['x'][0] + len(list(HERE.glob('*.py')))")  # fmt: skip
    write("p/s.yaml", "plugins: [mine.py]\ndata: data/d.csv\nestimators: [fit]\nout: runs/o")
    assert cli("run", "p/s.yaml", "workers=1", "report=false", *sweep).code == 0
    carry("p", "q")
    if Path("p").exists():
        write("p/data/d.csv", "x\n9\n")
    ended = cli("resume", "q/runs/o", "replicates=2")
    assert ended.code == 0, ended.err
    assert f"{os.path.abspath('q/data/d.csv')} is taken for" in ended.err
    assert set(simexp.load("q/runs/o").results.estimate) == {2}


@pytest.mark.parametrize(
    ("names", "content"),
    [
        ("manifest", ""),
        ("manifest", "{}"),
        ("cells", "[{"),
        ("code", "1"),
        ("manifest cells", None),
    ],
)
def test_damaged_records_are_rebuilt(cli, names, content):
    grid = {"model.n": [10, 20], "model.sampler": ["normal", "t(3)"]}
    whole = run("s.yaml", grid=grid, out="o").results
    for name in names.split():
        file = Path(f"o/{name}.json")
        file.unlink() if content is None else file.write_text(content)
    assert_same(quietly(simexp.load, "o").results, whole)
    assert content is not None or cli("report", "o").code == 0
    assert "Kept 800 stored" in cli("resume", "o", "replicates=120").err
    assert_same(simexp.load("o").results, run("s.yaml", grid=grid, replicates=120).results)


def test_rebuilt_cells_let_no_change_through():
    run("s.yaml", out="o")
    Path("o/cells.json").unlink()
    with pytest.raises(simexp.StoreError, match="not the one in its config.yaml.*simexp resume o"):
        run("s.yaml", out="o", **{"estimators.mean.hypothesis": 1})
    write("mine.py", CODE.replace("99", "1"))
    with pytest.raises(simexp.StoreError, match="the code of 'good'"):
        run("s.yaml", out="o")
    assert run("s.yaml", out="o", overwrite=True).complete


@pytest.mark.parametrize(("sweep", "file"), [([], "config.yaml"), (SWEEP, "sweep.json")])
def test_what_cannot_be_rebuilt_names_the_way_forward(cli, sweep, file):
    cli("run", "s.yaml", "out=o", *sweep)
    parts = {path: content for path, content in snapshot("o").items() if "part-" in path}
    write(f"o/{file}", "[")
    assert "own command" in cli("resume", "o").err
    assert cli("run", "s.yaml", "out=o", *sweep).code == 0
    assert parts.items() <= snapshot("o").items()
    assert cli("resume", "o").code == 0


def test_a_folder_resumes_without_its_scripts_resolvers():
    OmegaConf.register_new_resolver("times", lambda a, b: a * b, replace=True)
    model = {"name": "iid", "n": "${times:${k},${base}}", "sampler": {"name": "t", "df": "${k}"}}
    config = {"k": 1, "base": "${times:1,2}", "model": model, "estimators": "mean"}
    try:
        run(config, grid={"k": [2, 3]}, replicates=2, out="o")
        whole = run(config, grid={"k": [2, 3]}, replicates=4).results
    finally:
        OmegaConf.clear_resolver("times")
    ended = command("resume", "o", "replicates=4")
    assert ended.returncode == 0, ended.stderr
    assert_same(simexp.load("o").results, whole)


def test_a_method_that_changes_the_working_folder_does_not_move_the_run():
    def wandering(data):
        os.makedirs("scratch", exist_ok=True)
        os.chdir("scratch")
        return data["x"][0]

    here = Path.cwd()
    for count in (3, 5):
        run(model="iid(2)", estimators=[wandering], replicates=count, out="o")
    assert Path.cwd() == here
    assert len(simexp.load("o").results) == 5
