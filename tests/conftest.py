import os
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
