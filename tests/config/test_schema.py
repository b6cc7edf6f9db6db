"""What each top-level key declares about itself, and what follows from it."""

import dataclasses
from pathlib import Path

import pytest
import yaml
from support import run

import simexp
from simexp.config import schema
from simexp.config.schema import ADDED_KEYS, KEYS, LAUNCH_KEYS, ROW_SETTINGS, SETTINGS

STUDY = {"model": "iid(5)", "estimators": ["mean"], "replicates": 3}
ON = {"common_draws": True, "fail_on": ["slow"]}


def test_no_later_key_is_declared_as_of_the_first_release():
    first = """
        seed generator model data integral estimators checkers integrators truth grid description
        replicates until plugins workers backend on_error timeout out overwrite report reference
        level measures
    """
    assert set(KEYS) - set(ADDED_KEYS) == set(first.split())


def test_every_key_of_a_design_changes_rows():
    assert {item.metadata["effect"] for item in dataclasses.fields(schema.StudyDesign)} == {"rows"}


@pytest.mark.parametrize("key", ROW_SETTINGS)
def test_a_setting_that_changes_rows_is_stored_only_if_on_and_does_not_mix(key):
    assert not SETTINGS[key].default
    run(STUDY, out="off")
    run(STUDY, out="on", **{key: ON[key]})
    assert key not in yaml.safe_load(Path("off/config.yaml").read_text())
    assert yaml.safe_load(Path("on/config.yaml").read_text())[key] == ON[key]
    with pytest.raises(simexp.StoreError, match=key):
        run(STUDY, out="off", **{key: ON[key]})


def test_the_keys_of_one_launch_are_not_stored():
    run(STUDY, out="o", overwrite=True, reuse=True)
    assert {"out", "overwrite", "reuse"} == LAUNCH_KEYS
    assert LAUNCH_KEYS.isdisjoint(yaml.safe_load(Path("o/config.yaml").read_text()))
