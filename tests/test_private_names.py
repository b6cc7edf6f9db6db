"""Each private name of another library that simexp relies on. A failure names it."""

import contextlib
import importlib
import inspect
import logging
import os
import pkgutil
import re
import warnings
from pathlib import Path

import joblib
import numpy as np
import pytest
from joblib.externals import loky
from omegaconf import OmegaConf

from simexp.engine.backends import joblib_internals
from simexp.engine.evaluate import python_internals

ROOT = Path(__file__).parents[1]
LOADER = "hydra._internal.config_loader_impl:ConfigLoaderImpl"
COMPLETION = "hydra._internal.core_plugins.bash_completion:BashCompletion"
FIRST_ARGUMENTS = {
    f"{LOADER}._load_configuration_impl": "self config_name overrides run_mode from_shell",
    f"{LOADER}._parse_overrides_and_create_caching_repo": "self config_name overrides",
    f"{LOADER}._process_config_searchpath": "self config_name parsed_overrides repo",
    f"{LOADER}._compose_config_from_defaults_list": "self defaults repo",
    f"{LOADER}._load_single_config": "self default repo",
    f"{LOADER}.validate_sweep_overrides_legal": "overrides run_mode from_shell",
    f"{COMPLETION}._query_config_groups": "self word config_name words",
    f"{COMPLETION}._get_matches": "config word",
    "hydra.plugins.config_source:ConfigSource._get_header_dict": "config_text",
    "hydra._internal.core_plugins.basic_sweeper:BasicSweeper.split_arguments": "overrides",
    "hydra._internal.core_plugins.file_config_source:FileConfigSource": "provider path",
    "hydra._internal.hydra:Hydra": "task_name config_loader",
    "hydra._internal.sources_registry:SourcesRegistry.register": "self type_",
    "hydra._internal.utils:create_config_search_path": "search_path_dir",
    "hydra._internal.utils:get_args_parser": "",
}


@pytest.mark.parametrize("name", FIRST_ARGUMENTS)
def test_a_name_of_hydra(name):
    expected = FIRST_ARGUMENTS[name].split()
    assert (
        list(inspect.signature(pkgutil.resolve_name(name)).parameters)[: len(expected)] == expected
    )


def test_omegaconfs_get_parent_and_key():
    from simexp.config.hydra_internals import place_of

    config = OmegaConf.create({"a": {"b": {"c": 1}}})
    assert place_of(config.a.b) == (config, ["a", "b"])


def test_lokys_processes_result_queue_and_message_of_a_death():
    executor = loky.ProcessPoolExecutor(1)
    try:
        worker = executor.submit(os.getpid).result()
        assert joblib_internals.worker_ids(executor) == [worker], "executor._processes"
        assert os.fstat(joblib_internals.result_pipe(executor)), "executor._result_queue._reader"
        death = executor.submit(os._exit, 3).exception()
        assert joblib_internals.exit_code(death) == 3, f"the wording of {death}"
    finally:
        executor.shutdown()


def test_lokys_max_memory_leak_size():
    assert "_MAX_MEMORY_LEAK_SIZE" in loky.process_executor._process_worker.__code__.co_names


def test_joblibs_backend_config():
    with joblib.parallel_config("threading", n_jobs=3):
        assert joblib_internals.enclosing_config()["n_jobs"] == 3


def test_numpys_extobj_contextvar():
    before = python_internals.FLOATING_POINT_ERRORS.get()
    with np.errstate(all="raise"):
        assert python_internals.FLOATING_POINT_ERRORS.get() is not before


@pytest.mark.skipif(not python_internals.THREADS_CAN_HAVE_OWN_WARNINGS, reason="not used")
def test_the_globals_of_warnings():
    before = list(warnings.filters)
    with python_internals.warnings_by_thread(), python_internals.own_warnings_namespace():
        warnings.resetwarnings()
        warnings.simplefilter("error")
        assert vars(warnings)["filters"] == before, "warnings._add_filter"
        with pytest.raises(UserWarning):
            warnings.warn("raised", stacklevel=1)
        with warnings.catch_warnings(record=True, action="always") as seen:
            warnings.warn("recorded", stacklevel=1)
        assert len(seen) == 1, "warnings._showwarnmsg and warnings._showwarnmsg_impl"


def test_loggings_showwarning():
    with warnings.catch_warnings(), python_internals.logging_shows_warnings_by(print):
        logging.captureWarnings(True)
        assert warnings.showwarning is print


def test_importlibs_find_and_load():
    entered = []
    with python_internals.around_imports(lambda: contextlib.nullcontext(entered.append(0))):
        for load in (__import__, importlib.import_module):
            with pytest.raises(ImportError):
                load("no_such_module")
    assert len(entered) == 2


@pytest.mark.parametrize(
    ("pattern", "home"),
    [
        (r"hydra\._internal|\._get_parent", "hydra_internals.py"),
        (r"\._processes|\._result_queue|_MEMORY_LEAK|parallel\._", "joblib_internals.py"),
        (r"_extobj|_showwarnmsg|_filters_mutated|_find_and_load", "python_internals.py"),
        (r"_original_parameters|_repr_pattern", "random_variables.py"),
    ],
)
def test_they_are_used_in_one_module(pattern, home):
    sources = [path for folder in ("simexp", "plugins") for path in (ROOT / folder).rglob("*.py")]
    assert [p.name for p in sources if re.search(pattern, p.read_text("utf-8"))] == [home]
