"""Fingerprints of a study's code. They err toward "changed", and can say what did.

They back up the check that computes stored rows again, which can miss a rare branch.
"""

from __future__ import annotations

import hashlib
import json
import sys
from collections.abc import Iterator, Mapping

from simexp.base.plain_functions import function_name
from simexp.base.plugin import Plugin
from simexp.engine.plan.plugin_parts import code_objects, is_built_in
from simexp.engine.usercode.origins import NUMERICAL, version_of
from simexp.engine.usercode.reach import GlobalName, Reach

BUILT_IN = "built-in:"
"""Starts a built-in's fingerprint. Its name and the number of its corrections follow."""
OWN = "own:"
"""Starts any other fingerprint. One with neither start is from version 0.1, and says nothing."""
_ITSELF = "itself"
_VERSION = "version of "
_OUT_OF_SIGHT = {
    *("exec", "exec_module", "load_module", "run_path", "run_module", "import_module"),
    *("eval", "__import__", "__doc__", "getdoc"),
}
"""Names by which code reads or runs what no fingerprint, and perhaps no list of imports, holds."""

Parts = dict[str, str]
"""The digest of each thing that some code reaches, or its version, by a name for people."""

_before_runs: dict[str, tuple[str, Parts]] = {}
"""Running code fills its caches and refits its models. For each fingerprint that a run in this
process has left, the one that the run began with, which the next run keeps."""


def corrections_of(built_in: object) -> tuple[str, ...]:
    """The corrections to a built-in's results, oldest first, as it declares them."""
    return tuple(getattr(built_in, "_corrections", ()))


class Fingerprints:
    """Computes fingerprints, each once."""

    def __init__(self) -> None:
        self.parts: dict[str, Parts] = {}
        """By fingerprint."""
        self.corrections: dict[str, tuple[str, ...]] = {}
        """By a built-in's fingerprint."""
        self.files: dict[str, None] = {}
        """Where the user's functions were compiled from."""
        self.blind_spots: dict[str, None] = {}
        """What the code reaches and no fingerprint covers, as phrases."""
        self._known: dict[int, tuple[object, str]] = {}

    def of(self, *plugins: object) -> dict[str, str]:
        """Name -> fingerprint for each piece of code in the plugins."""
        found: dict[str, str] = {}
        for code in code_objects(plugins):
            if id(code) not in self._known:
                fingerprint = self._built_in(code) if is_built_in(code) else self._own(code)
                self._known[id(code)] = (code, fingerprint)
            _add(found, name_of(code), self._known[id(code)][1])
        return found

    def _built_in(self, code: object) -> str:
        corrections = corrections_of(code)
        fingerprint = f"{BUILT_IN}{name_of(code)}:{len(corrections)}"
        self.corrections[fingerprint] = corrections
        return fingerprint

    def _own(self, code: object) -> str:
        reach = Reach()
        parts = _parts(code, reach)
        self.files.update(reach.files)
        for name, kind in reach.unreadable.items():
            phrase = f"`{name}` holds a {kind.__name__}, whose content cannot be read"
            self.blind_spots[phrase] = None
        for name in sorted(reach.names & _OUT_OF_SIGHT):
            self.blind_spots[f"{name_of(code)!r} uses `{name}`, which may lead anywhere"] = None
        fingerprint, parts = _before_runs.get(_digest(parts), (_digest(parts), parts))
        self.parts[fingerprint] = parts
        return fingerprint

    def after_run(self) -> dict[str, str]:
        """What the run has made of each fingerprint that it has changed."""
        left = {}
        for code, before in self._known.values():
            if before not in self.parts:
                continue
            after = _digest(_parts(code, Reach()))
            if after != before:
                left[before] = after
                _before_runs[after] = (before, self.parts[before])
        return left


def _digest(parts: Parts) -> str:
    return OWN + hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def name_of(code: object) -> str:
    if isinstance(code, type) and issubclass(code, Plugin):
        return str(code.name)
    return function_name(code)


def _add(found: dict[str, str], name: str, value: str) -> None:
    """Add an entry, with `+` after a name that is taken, as that of a second lambda is."""
    while found.setdefault(name, value) != value:
        name += "+"


def _parts(code: object, reach: Reach) -> Parts:
    parts = {_ITSELF: reach.follow(code, name_of(code))}
    home = getattr(code, "__module__", None)
    for variable, digest in reach.variables:
        _add(parts, _label(variable, home), digest)
    for built_in in reach.built_ins:
        if corrections := corrections_of(built_in):
            parts[built_in.__name__] = f"{BUILT_IN}{len(corrections)}"
    if reach.definitions or reach.variables:  # bytecode differs between minor versions
        parts[f"{_VERSION}Python"] = f"{sys.version_info.major}.{sys.version_info.minor}"
    for package in reach.packages:
        if package in ("simexp", *NUMERICAL):
            continue
        if version := version_of(package):
            parts[f"{_VERSION}{package}"] = version
    return parts


def _label(variable: GlobalName, home: str | None) -> str:
    """A global's name for people. A plugin file's module is left out: it follows from the path."""
    module = variable.module
    if module in (home, "__main__") or module.startswith("simexp_file_"):
        return variable.name
    return f"{module}.{variable.name}"


def upgrades(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return [key for key in old if key.startswith(_VERSION) and new.get(key, old[key]) != old[key]]


def changes(name: str, old: Parts | None, new: Parts | None) -> Iterator[str]:
    """What differs between two fingerprints of the code called `name`, as phrases."""
    if old is None or new is None:
        yield f"the code of {name!r}, or a value that it uses, has changed"
        return
    differing = [key for key in {**old, **new} if old.get(key) != new.get(key)]
    upgraded = upgrades(old, new)
    for key in upgraded:
        library = key.removeprefix(_VERSION)
        yield f"{name!r} uses {library}, which was {old[key]} and is now {new[key]}"
    if f"{_VERSION}Python" in upgraded:
        return  # all its bytecode differs
    if _ITSELF in differing:
        yield f"the code of {name!r} has changed, or a default or other value inside it"
    others = [key for key in differing if key != _ITSELF and key not in upgraded]
    in_both = [key for key in others if key in old and key in new]
    # What is newly reached, or no longer, mostly follows from a change that has been named.
    named = in_both if in_both or _ITSELF in differing else others
    for key in named:
        used = key.removeprefix(_VERSION).rstrip("+")
        yield f"the code of {name!r} uses `{used}`, which has changed"
