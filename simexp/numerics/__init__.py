"""Numerical routines: arrays in, and arrays or estimates out. None of them knows of plugins."""

from types import ModuleType

from simexp.released_paths import moved_submodule


def __getattr__(name: str) -> ModuleType:
    return moved_submodule(__name__, name)
