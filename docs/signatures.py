"""Reference entries for public names, from their signatures and docstrings.

They are read from the source text, so they are the same under every Python and library version.
"""

import ast
import copy
import functools
import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
WIDTH = 100


class Definition(NamedTuple):
    module: str
    node: ast.stmt
    doc: str


@functools.cache
def _statements(module):
    """A module's top-level statements, with those under `if TYPE_CHECKING`."""
    path = ROOT.joinpath(*module.split("."))
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    tree = ast.parse(file.read_text("utf-8"))
    return [part for node in tree.body for part in (node.body if type(node) is ast.If else [node])]


def _name(node):
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return node.name
    if isinstance(node, ast.AnnAssign):
        return ast.unparse(node.target)
    return ast.unparse(node.targets[0]) if isinstance(node, ast.Assign) else None


def _definitions(module, statements):
    """By name. Of a name's overloads or accessors, the first gives the signature."""
    found = {}
    for node, following in pairwise([*statements, None]):
        if not (name := _name(node)):
            continue
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            doc = ast.get_docstring(node)
        else:
            doc = ast.get_docstring(ast.Module([following], []))
        first = found.get(name, Definition(module, node, ""))
        found[name] = first._replace(doc=first.doc or doc or "")
    return found


@functools.cache
def find(module, name):
    """Where simexp defines a name that the module has; None for another library's."""
    if own := _definitions(module, _statements(module)).get(name):
        return own
    for node in _statements(module):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("simexp"):
            for alias in node.names:
                if name == (alias.asname or alias.name):
                    return find(node.module, alias.name)
    return None


def module_doc(module):
    return ast.get_docstring(ast.Module(_statements(module), []))


def _direct_bases(definition):
    names = map(ast.unparse, getattr(definition.node, "bases", ()))
    return {name: find(definition.module, name) for name in names}


def bases(definition):
    """A class's bases by name, past those with an underscore. Another library's is None."""
    found = {}
    for name, base in _direct_bases(definition).items():
        found |= bases(base) if base and name.startswith("_") else {name: base}
    return found


def members(definition):
    """A class's public fields and methods, and the attributes that its methods document."""
    if not isinstance(definition.node, ast.ClassDef):
        return {}
    found = {}
    for name, base in _direct_bases(definition).items():
        found |= members(base) if base and name.startswith("_") else {}
    found |= _definitions(definition.module, definition.node.body)
    for method in definition.node.body:
        for name, attribute in _definitions(definition.module, getattr(method, "body", [])).items():
            if name.startswith("self.") and attribute.doc:
                found[name.removeprefix("self.")] = attribute
    return {
        name: member._replace(doc=member.doc or _declared(member.node)[0])
        for name, member in found.items()
        if not name.startswith("_") or name == "__call__"
    }


def _declared(field):
    """A field's description and default, also where `param` holds them."""
    value = getattr(field, "value", None)
    if isinstance(value, ast.Call) and ast.unparse(value.func) in ("param", "field"):
        defaults = [keyword.value for keyword in value.keywords if keyword.arg == "default"]
        doc = value.args[0].value if value.args and type(value.args[0]) is ast.Constant else ""
        return doc, next(iter(defaults), None)
    return "", value


class _Unaliased(ast.NodeTransformer):
    """Writes out a module's private aliases and constants, which a reader cannot look up."""

    def __init__(self, module):
        self.module = module

    def visit_Name(self, node):
        found = find(self.module, node.id) if node.id.startswith("_") else None
        value = found and getattr(found.node, "value", None)
        if value is None or isinstance(value, ast.Call):
            return node
        return self.visit(copy.deepcopy(value))


def _text(node, module):
    text = ast.unparse(_Unaliased(module).visit(copy.deepcopy(node)))
    while (bare := re.sub(r"\| \(([^()]+)\)", r"| \1", text)) != text:
        text = bare
    return text


def _parameters(function, module):
    def one(argument, default=None, star=""):
        kind = f": {_text(argument.annotation, module)}" if argument.annotation else ""
        return star + argument.arg + kind + (f" = {_text(default, module)}" if default else "")

    given = function.args
    positional = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
    parts = list(map(one, positional, defaults))
    if given.posonlyargs:
        parts.insert(len(given.posonlyargs), "/")
    if given.vararg or given.kwonlyargs:
        parts.append(one(given.vararg, star="*") if given.vararg else "*")
    parts += map(one, given.kwonlyargs, given.kw_defaults)
    parts += [one(given.kwarg, star="**")] if given.kwarg else []
    return [part for part in parts if part not in ("self", "cls")]


def _call(name, parameters, ending, wrap):
    line = f"{name}({', '.join(parameters)}){ending}"
    if not wrap or len(line) <= WIDTH:
        return line
    return "\n".join([f"{name}(", *(f"    {part}," for part in parameters), f"){ending}"])


def _signature(name, definition, wrap=False):
    module, node, _ = definition
    if isinstance(node, ast.FunctionDef):
        returns = _text(node.returns, module) if node.returns else "None"
        if any(ast.unparse(mark).endswith("property") for mark in node.decorator_list):
            return f"{name}: {returns}"
        return _call(name, _parameters(node, module), f" -> {returns}", wrap)
    if isinstance(node, ast.ClassDef):
        parents = list(bases(definition))
        return _call(f"class {name}", parents, "", wrap) if parents else f"class {name}"
    kind = _text(node.annotation, module) if isinstance(node, ast.AnnAssign) else ""
    default = None if _name(node).startswith("self.") else _declared(node)[1]
    return (
        name
        + (f": {kind}" if kind not in ("", "TypeAlias", "Final") else "")
        + (f" = {_text(default, module)}" if default else "")
    )


def entry(name, definition, constructor=True):
    """The Markdown lines for one name."""
    signatures = [_signature(name, definition, wrap=True)]
    for node in definition.node.body if isinstance(definition.node, ast.ClassDef) else ():
        if constructor and _name(node) == "__init__":
            signatures.append(_call(name, _parameters(node, definition.module), "", wrap=True))
    lines = [f"### {name}", "", "```text", *signatures, "```", ""]
    lines += [definition.doc, ""] * bool(definition.doc)
    listed = [
        f"- `{_signature(own, member)}`" + (f": {member.doc}" if member.doc else "")
        for own, member in members(definition).items()
    ]
    indented = [re.sub(r"\n(?=.)", "\n  ", item) for item in listed]
    return lines + [*indented, ""] * bool(listed)
