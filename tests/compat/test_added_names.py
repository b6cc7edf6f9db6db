"""A name that came after the first release never displaces a user's own."""

import os

import pytest
from support import command, run, write

import simexp
from simexp.base.blueprint import Blueprint
from simexp.base.registry import BUILT_IN, Registry, installed
from simexp.compat import names as released_names
from simexp.config.gallery import gallery

MINE = """
    import numpy as np
    import simexp

    def weibull(rng, size, value=7):
        "Mine."
        return np.full(size, value)

    def rank(rng, size, value):
        return np.full(size, value)

    @simexp.hookimpl
    def simexp_samplers():
        return [weibull, rank]
"""


def chain(**variables):
    return {"name": "chain", "n": 3, "variables": variables}


def mean_of_y(model, **keys):
    return run(model=model, estimators="mean(column=y)", replicates=2, **keys).results.estimate[0]


def test_the_list_names_only_what_exists():
    built_in = {(item.kind, item.name) for item in installed().blueprints}
    for kind, names in released_names.RELEASED.items():
        assert {(kind, name) for name in names} <= built_in
    assert gallery().keys() >= released_names.RELEASED_EXPERIMENTS


def test_a_users_samplers_win_and_their_run_resumes(cli):
    write("mine.py", MINE)
    model = chain(w="weibull", y="w + weibull(10) + rank(100)")
    assert mean_of_y(model, plugins="mine.py", out="o") == 117
    cli("resume", "o", "replicates=3", "report=false")
    assert simexp.load("o").results.estimate.tolist() == [117] * 3
    assert cli("list", "samplers", "--plugins", "mine.py").out.count("  weibull ") == 1
    shown = cli("show", "weibull", "--plugins", "mine.py").out
    assert "Mine." in shown
    assert "sampler, from simexp" not in shown


def test_only_the_same_kind_gives_way_and_only_once():
    def weibull(): ...

    def other(): ...

    other.__name__ = other.__qualname__ = "weibull"
    ours = Registry(tuple(Blueprint(k, weibull, BUILT_IN) for k in ("sampler", "estimator")))
    joined = ours.joined(Registry((Blueprint("sampler", other, "first"),)))
    assert joined.find("sampler", "weibull").provider == "first"
    assert joined.find("estimator", "weibull").provider == BUILT_IN
    with pytest.raises(simexp.SimexpError, match="one from first and one from second"):
        joined.joined(Registry((Blueprint("sampler", weibull, "second"),)))


@pytest.mark.parametrize("name", ["rank", "position", "negative_binomial", "assign", "size"])
def test_a_variable_or_parameter_may_have_such_a_name(name):
    assert mean_of_y(chain(**{name: 5}, y=name)) == 5
    assert mean_of_y({**chain(y=name), "parameters": {name: 6}}) == 6


def test_an_experiment_of_a_package_or_a_search_path_wins():
    study = "# @package _global_\ndescription: {0}\nmodel: iid({0})\nestimators: [mean]\n"
    write("site/theirs/__init__.py", THEIRS)
    write("site/theirs/experiment/pi.yaml", study.format(123))
    write("site/theirs/experiment/t2_mean.yaml", study.format(123))
    write("site/theirs-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    write("site/theirs-1.0.dist-info/entry_points.txt", "[simexp]\ntheirs = theirs\n")
    write("own/experiment/orthant.yaml", study.format(456))
    env = {**os.environ, "PYTHONPATH": os.path.abspath("site")}

    def printed(*arguments):
        ended = command(*arguments, env=env)
        assert ended.returncode == 0, ended.stderr
        return ended.stdout

    assert "n: 123" in printed("experiment=pi", "--cfg", "job")
    assert "n: 123" not in printed("experiment=t2_mean", "--cfg", "job")
    assert printed("list", "experiments").count(" 123") == 1
    path = f"hydra.searchpath=[file://{os.path.abspath('own')}]"
    assert "n: 456" in printed("experiment=orthant", path, "--cfg", "job")


# It takes two released experiments off the list, so that they stand for added ones.
THEIRS = """
    import simexp
    from simexp.compat.names import RELEASED_EXPERIMENTS

    RELEASED_EXPERIMENTS.difference_update({"pi", "orthant"})

    @simexp.hookimpl
    def simexp_configs():
        return ["theirs"]
"""


def test_every_built_in_passes_the_checks_that_a_users_plugin_gets():
    for item in installed().blueprints:
        assert Blueprint.checked(item.kind, item.target, item.provider) == item
