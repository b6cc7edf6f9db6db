import importlib
import os
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from simexp.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Ended(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """The command, run in this process."""

    def run(*arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            code = main([str(argument) for argument in arguments])
        return Ended(code, *capsys.readouterr())

    return run


@pytest.fixture
def reference_data():
    """Data sets that are not ours to ship."""
    if "SIMEXP_REFERENCE_DIR" not in os.environ:
        pytest.skip("SIMEXP_REFERENCE_DIR is not set")
    return Path(os.environ["SIMEXP_REFERENCE_DIR"]) / "data"


@pytest.fixture
def own_modules(tmp_path, monkeypatch):
    """Makes the test's folder importable. Calling it forgets what was imported from there."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
                del sys.modules[name]
        importlib.invalidate_caches()

    yield forget
    forget()
