"""What a function's bytecode says: its steps, and the names and modules that it may look up."""

from __future__ import annotations

import dis
import functools
import hashlib
import re
from collections.abc import Iterator
from types import CodeType
from typing import NamedTuple

LOOK_UP_BY_TEXT = {"eval", "exec", "globals"}
_IMPORT_BY_TEXT = {"import_module", "__import__"}
_STARRED = 0x04 | 0x08  # the flags for *args and **kwargs
# As in the formula "y ~ shrink(x)" and the query "x > @CAP".
_NAMED_IN_TEXT = re.compile(r"@([^\W\d]\w*)|([^\W\d]\w*)(?=\()")
_WORD = re.compile(r"[^\W\d]\w*")


class Import(NamedTuple):
    name: str
    """With leading dots if it is relative."""
    members: tuple[str, ...]


class CodeSummary(NamedTuple):
    digest: str
    """Of the steps. Comments, docstrings, lines and the names of local variables do not count."""
    paths: tuple[tuple[str, ...], ...]
    """Each global name that it reads, with the attributes that it takes from it straight away."""
    imports: tuple[Import, ...]
    names: frozenset[str]
    """Every global and attribute that it names."""


@functools.lru_cache(maxsize=4096)
def read(code: CodeType) -> CodeSummary:
    """A code object and those nested in it."""
    digest = hashlib.sha256()
    paths: list[tuple[str, ...]] = []
    imports: list[Import] = []
    for block in _blocks(code):
        steps = [step for step in dis.get_instructions(block) if step.opname != "EXTENDED_ARG"]
        arguments = block.co_varnames[: block.co_argcount + block.co_kwonlyargcount]
        facts = [arguments, block.co_flags & _STARRED, block.co_exceptiontable]
        facts += [(step.opname, _operand(block, step)) for step in steps]
        digest.update(repr(facts).encode())
        paths += _paths(steps)
        imports += _imports(steps)
        texts = [s.argval for s in steps if s.opname == "LOAD_CONST" and type(s.argval) is str]
        paths += [(name,) for text in texts for name in _names_in(text, block)]
        if _IMPORT_BY_TEXT.intersection(block.co_names):
            imports += [Import(text, ()) for text in texts]
    names = frozenset(name for block in _blocks(code) for name in block.co_names)
    return CodeSummary(digest.hexdigest(), tuple(dict.fromkeys(paths)), tuple(imports), names)


def _blocks(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


def _operand(code: CodeType, step: dis.Instruction) -> object:
    if step.opcode in dis.hasconst:
        return _constant(code.co_consts[step.arg or 0])
    return step.argrepr if step.opcode in dis.hasname else step.arg


def _constant(value: object) -> object:
    if isinstance(value, CodeType):
        return "code"
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    return [_constant(item) for item in value] if isinstance(value, tuple) else repr(value)


def _paths(steps: list[dis.Instruction]) -> list[tuple[str, ...]]:
    paths: list[tuple[str, ...]] = []
    is_open = False
    for step in steps:
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            paths.append((step.argval,))
            is_open = True
        elif is_open and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            paths[-1] += (step.argval,)
        else:
            is_open = False
    return paths


def _imports(steps: list[dis.Instruction]) -> Iterator[Import]:
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, members = steps[position - 2].argval, steps[position - 1].argval
            yield Import("." * level + step.argval, members or ())


def _names_in(text: str, code: CodeType) -> list[str]:
    if LOOK_UP_BY_TEXT.intersection(code.co_names):
        return _WORD.findall(text)
    return [marked or called for marked, called in _NAMED_IN_TEXT.findall(text)]
