"""The import paths and names of earlier releases."""

import collections
import importlib
import pickle
import subprocess
import sys

import pytest

import simexp
from simexp import toolkit
from simexp.base.identity import identity
from simexp.compat.paths import FIRST_MODULES, MODULES, names_in, released_name


def test_each_name_of_a_released_module_is_the_very_object_of_its_new_home():
    for path, sources in {**{path: [path] for path in MODULES}, **FIRST_MODULES}.items():
        module = importlib.import_module(f"simexp.{path}")
        for source in sources:
            for old, home, new in names_in(source):
                assert getattr(module, old) is getattr(importlib.import_module(home), new)


def test_a_class_that_was_moved_and_renamed_keeps_its_released_name():
    now = ("simexp.stats.regression.covariance", "Covariance")
    assert released_name(*now) == ("simexp.numerics.regression.robust", "Spread")
    assert released_name("simexp.base.outputs", "Estimate") == ("simexp.core.outputs", "Estimate")
    assert released_name("mine", "Estimate") == ("mine", "Estimate")


@pytest.mark.parametrize(
    "code",
    [
        "from simexp.numerics.student import t_estimate",
        "from simexp.numerics import student; t_estimate = student.t_estimate",
        "import simexp.numerics.intervals as s; t_estimate = s.t_estimate",
        "import simexp; t_estimate = simexp.numerics.student.t_estimate",
        "from simexp.numerics.student import *",
    ],
)
def test_every_way_of_importing_works_in_a_new_process(code):
    check = "import simexp; assert t_estimate is simexp.toolkit.t_estimate"
    done = subprocess.run([sys.executable, "-c", f"{code}\n{check}"], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_a_path_that_never_was_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("simexp.core.nothing")
    assert not hasattr(simexp.numerics, "nothing")
    assert not hasattr(toolkit, "nothing")


@pytest.mark.parametrize("module", [b"core", b"formulas"])
def test_a_pickle_of_a_release_loads(module):
    released = b"csimexp.%b.formula\nFormula\n(Vx + 1\ntR." % module
    assert pickle.loads(released) == simexp.Formula("x + 1")


def test_an_object_that_is_keyed_by_its_pickle_keeps_the_key_of_the_release():
    held = collections.deque([simexp.Formula("x + 1"), simexp.Estimate(1.0, 2.0)])
    assert identity(held) == "deque, hash c52d45fb2d288a11e095411e78636a30"
