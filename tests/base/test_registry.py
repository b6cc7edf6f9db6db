import os
from dataclasses import dataclass

import pytest
from support import command, run, write

import simexp

HOOKED = """
    import simexp

    def {name}(data):
        return 42.0

    @simexp.hookimpl
    def {hook}():
        return [{name}]
"""


def install(name, source):
    """Lay a package out as pip would."""
    write(f"site/{name}.py", source)
    write(
        f"site/{name}-1.0.dist-info/METADATA",
        f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n",
    )
    write(f"site/{name}-1.0.dist-info/entry_points.txt", f"[simexp]\n{name} = {name}\n")
    return {**os.environ, "PYTHONPATH": os.path.abspath("site")}


def test_a_broken_package_is_named_and_the_rest_work():
    install("broken", "raise RuntimeError('no licence server')")
    install("misspelt", HOOKED.format(name="other", hook="simexp_estimator"))
    env = install("good", HOOKED.format(name="answer", hook="simexp_estimators"))
    ended = command("estimators=[answer]", "replicates=2", "out=o", "report=false", env=env)
    assert ended.returncode == 0
    assert "broken" in ended.stderr
    assert "no licence server" in ended.stderr
    assert "did you mean 'simexp_estimators'" in ended.stderr
    assert simexp.load("o").manifest["plugins"]["estimator answer"] == "good 1.0"
    assert "[good]" in command("list", env=env).stdout


def test_one_name_from_two_providers_names_both():
    write("mine.py", HOOKED.format(name="mean", hook="simexp_estimators"))
    with pytest.raises(
        simexp.SimexpError, match="named 'mean': one from simexp and one from .*mine.py"
    ):
        run("t2_mean", plugins=["mine.py"])


def test_every_kind_registers_from_a_file(cli):
    hooks = "".join(
        f"@simexp.hookimpl\ndef simexp_{kind}s():\n"
        f"    def my_{kind}(first): ...\n    return [my_{kind}]\n"
        for kind in ("generator", "sampler", "model", "integrator", "estimator", "checker")
    )
    write("mine.py", "import simexp\n" + hooks)
    assert cli("list", "--plugins", "mine.py").out.count("[mine.py]") == 6


def test_a_files_plugins_do_not_leak_into_other_runs():
    write("mine.py", HOOKED.format(name="answer", hook="simexp_estimators"))
    assert (
        run("t2_mean", plugins="mine.py", estimators="answer", replicates=1).results.estimate[0]
        == 42
    )
    with pytest.raises(simexp.ConfigError, match="no such estimator"):
        run("t2_mean", estimators="answer")


def test_a_file_that_fails_is_refused_with_its_line():
    write("mine.py", "x = 1\n1 / 0")
    with pytest.raises(simexp.ConfigError, match="mine.py, line 2: ZeroDivisionError"):
        run("t2_mean", plugins=["mine.py"])


def test_a_class_is_checked_as_it_is_made_and_used():
    @dataclass(frozen=True)
    class Empty(simexp.Estimator):
        inner: simexp.Estimator = simexp.param("Another.", default="median")
        k: int = simexp.param("A count.", default=1, at_least=1)

    assert Empty().inner.name == "median"
    with pytest.raises(simexp.ConfigError, match="k = 0: must be at least 1"):
        Empty(k=0)
    with pytest.raises(simexp.ConfigError, match="must define estimate or estimate_block"):
        run("t2_mean", estimators=[Empty])
