"""Reading a function's bytecode: its digest, and the names and modules that it may look up."""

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
    """A hash of the instructions. Comments, docstrings, lines and local names do not count."""
    paths: tuple[tuple[str, ...], ...]
    """Each global that it reads, with the attributes taken from it: `a.b.c` is ("a", "b", "c")."""
    imports: tuple[Import, ...]
    names: frozenset[str]
    """Every global and attribute that it names."""


@functools.lru_cache(maxsize=4096)
def read(code: CodeType) -> CodeSummary:
    """Summarise a code object together with those nested in it."""
    digest = hashlib.sha256()
    paths: list[tuple[str, ...]] = []
    imports: list[Import] = []
    for block in _nested_code(code):
        instructions = [op for op in dis.get_instructions(block) if op.opname != "EXTENDED_ARG"]
        arguments = block.co_varnames[: block.co_argcount + block.co_kwonlyargcount]
        facts = [arguments, block.co_flags & _STARRED, block.co_exceptiontable]
        facts += [(op.opname, _operand(block, op)) for op in instructions]
        digest.update(repr(facts).encode())
        paths += _attribute_paths(instructions)
        imports += _imports(instructions)
        constants = [op.argval for op in instructions if op.opname == "LOAD_CONST"]
        texts = [constant for constant in constants if type(constant) is str]
        paths += [(name,) for text in texts for name in _names_in(text, block)]
        if _IMPORT_BY_TEXT.intersection(block.co_names):
            imports += [Import(text, ()) for text in texts]
    names = frozenset(name for block in _nested_code(code) for name in block.co_names)
    return CodeSummary(digest.hexdigest(), tuple(dict.fromkeys(paths)), tuple(imports), names)


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)


def _operand(code: CodeType, op: dis.Instruction) -> object:
    if op.opcode in dis.hasconst:
        return _constant(code.co_consts[op.arg or 0])
    return op.argrepr if op.opcode in dis.hasname else op.arg


def _constant(value: object) -> object:
    if isinstance(value, CodeType):
        return "code"
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    return [_constant(item) for item in value] if isinstance(value, tuple) else repr(value)


def _attribute_paths(instructions: list[dis.Instruction]) -> list[tuple[str, ...]]:
    paths: list[tuple[str, ...]] = []
    in_path = False
    for op in instructions:
        if op.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            paths.append((op.argval,))
            in_path = True
        elif in_path and op.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            paths[-1] += (op.argval,)
        else:
            in_path = False
    return paths


def _imports(instructions: list[dis.Instruction]) -> Iterator[Import]:
    for position, op in enumerate(instructions):
        if op.opname == "IMPORT_NAME":
            level, members = instructions[position - 2].argval, instructions[position - 1].argval
            yield Import("." * level + op.argval, members or ())


def _names_in(text: str, code: CodeType) -> list[str]:
    if LOOK_UP_BY_TEXT.intersection(code.co_names):
        return _WORD.findall(text)
    return [marked or called for marked, called in _NAMED_IN_TEXT.findall(text)]
