import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support import SIMEXP, assert_same, run, write

import simexp


def config(cli, *overrides):
    ended = cli(*overrides, "--cfg", "job")
    assert ended.code == 0, ended.err
    return yaml.safe_load(ended.out)


@pytest.mark.parametrize(
    ("overrides", "sampler"),
    [
        ([], {"name": "t", "df": 2, "loc": 0, "scale": 1}),
        (["model.sampler=normal"], {"name": "normal", "mean": 0, "sd": 1}),
        (["model.sampler.name=normal"], {"name": "normal", "mean": 0, "sd": 1}),
        (["model.sampler={name:normal,sd:3}"], {"name": "normal", "mean": 0, "sd": 3}),
        (["model.sampler.sd=3", "model.sampler=normal"], {"name": "normal", "mean": 0, "sd": 3}),
        (["model.sampler=normal(1, sd=3)"], {"name": "normal", "mean": 1, "sd": 3}),
        (["model.sampler.scale=2"], {"name": "t", "df": 2, "loc": 0, "scale": 2}),
        (["++model.sampler={scale:2}"], {"name": "t", "df": 2, "loc": 0, "scale": 2}),
        (["~model.sampler.df"], {"name": "t", "loc": 0, "scale": 1}),
    ],
)
def test_override_forms(cli, overrides, sampler):
    assert config(cli, *overrides)["model"]["sampler"] == sampler


def test_methods_are_added_replaced_and_removed(cli):
    assert list(config(cli, "estimators.m=median")["estimators"]) == ["mean", "m"]
    assert list(config(cli, "estimators=[median,quantile(p=0.1)]")["estimators"]) == [
        "median",
        "quantile(p=0.1)",
    ]
    assert list(config(cli, "experiment=t2_location", "~estimators.mean")["estimators"]) == [
        "median",
        "trimmed",
    ]


def test_the_default_run_prints_a_summary_that_fits(cli):
    ended = cli("replicates=1_000", "report=false")
    assert ended.code == 0
    assert "empirical_se" in ended.out
    assert max(map(len, ended.out.splitlines())) <= 80
    assert "\x1b" not in ended.out + ended.err
    (folder,) = Path("outputs").iterdir()
    assert {"config.yaml", "manifest.json", "results", "summary.csv"} <= set(os.listdir(folder))
    assert_same(simexp.load(folder).results, run("t2_mean", replicates=1000).results)
    assert "computed 0 more" in cli("replicates=1e3", "report=false").err


def test_a_wide_grid_still_fits(cli):
    grid = [
        "grid.model.sampler=[t(2,0.125,1.5),normal]",
        "grid.generator=[pcg64]",
        "grid.seed=[1,123456789]",
    ]
    ended = cli("experiment=t2_location", *grid, "replicates=60", "report=false")
    assert max(map(len, ended.out.splitlines())) <= 80
    assert "bias" in ended.out


def test_a_users_config_group_and_folders_named_like_keys(cli):
    write("conf/model/small.yaml", "name: iid\nn: 3")
    write("conf/study.yaml", "defaults: [{model: small}, _self_]\nestimators: [mean]")
    assert config(cli, "run", "conf/study.yaml")["model"]["n"] == 3
    assert config(cli, "run", "conf/study.yaml", "model=iid(n=4)")["model"]["n"] == 4
    assert config(cli, "-cd", "conf", "-cn", "study", "model=small")["model"]["n"] == 3


def test_help_version_list_and_show(cli):
    assert "simexp run FILE" in cli("--help").out
    assert cli("--version").out == f"simexp {simexp.__version__}\n"
    assert "trimmed_mean" in cli("list", "estimators").out
    assert "df: number or array, above 0; required" in cli("show", "t").out
    assert "replicates" in cli("show", "config").out
    assert "did you mean 'median'" in cli("show", "medain").err


def test_listing_imports_nothing_heavy():
    script = (
        "import sys; from simexp.cli.main import main; main(['list']);"
        "assert not {'pandas', 'hydra', 'scipy.special', 'joblib'} & set(sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=False).returncode
        == 0
    )


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("simexp exp", ["experiment="]),
        ("simexp experiment=t2_", ["experiment=t2_location", "experiment=t2_mean"]),
        ("simexp model.sampler.s", ["model.sampler.scale="]),
        ("simexp model.sampler=normal model.sampler.s", ["model.sampler.sd="]),
        ("simexp model.sampler=unif", ["model.sampler=uniform"]),
        ("simexp resu", ["resume"]),
        ("simexp show trim", ["trimmed_mean"]),
    ],
)
def test_tab_completion(cli, monkeypatch, line, offered):
    monkeypatch.setenv("COMP_LINE", line)
    assert cli("-sc", "query=bash").out.split() == offered


def test_a_terminal_gets_a_progress_bar_with_the_time_left():
    ours, theirs = pty.openpty()
    arguments = [*SIMEXP, "replicates=1.5e6", "workers=1", "report=false"]
    with subprocess.Popen(
        arguments, stdout=subprocess.DEVNULL, stderr=theirs, env={**os.environ, "TERM": "xterm"}
    ):
        os.close(theirs)
        seen = b""
        while b"Saved in" not in seen:
            seen += os.read(ours, 65536)
    os.close(ours)
    assert b"%" in seen
    assert b" left" in seen
