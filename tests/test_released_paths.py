"""The import paths of the first release."""

import collections
import importlib
import pickle
import subprocess
import sys

import pytest

import simexp
from simexp import toolkit
from simexp.registry.identity import identity
from simexp.released_paths import MOVED


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_holds_the_very_objects_of_its_new_homes(old):
    module = importlib.import_module(f"simexp.{old}")
    assert hasattr(module, "__path__") == (not MOVED[old])
    for home in MOVED[old]:
        new = importlib.import_module(f"simexp.{home}")
        for name, value in vars(new).items():
            if getattr(value, "__module__", None) == new.__name__ and not name.startswith("_"):
                assert getattr(module, name) is value


def test_each_module_has_one_released_name():
    homes = [home for homes in MOVED.values() for home in homes]
    assert len(homes) == len(set(homes))


@pytest.mark.parametrize(
    "code",
    [
        "from simexp.numerics.student import t_estimate",
        "from simexp.numerics import student; t_estimate = student.t_estimate",
        "import simexp.numerics.student as s; t_estimate = s.t_estimate",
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


def test_a_pickle_of_the_release_loads():
    released = b"csimexp.core.formula\nFormula\n(Vx + 1\ntR."
    assert pickle.loads(released) == simexp.Formula("x + 1")


def test_an_object_that_is_keyed_by_its_pickle_keeps_the_key_of_the_release():
    held = collections.deque([simexp.Formula("x + 1"), simexp.Estimate(1.0, 2.0)])
    assert identity(held) == "deque, hash c52d45fb2d288a11e095411e78636a30"
