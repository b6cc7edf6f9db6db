"""What of a source file could change a row, other than through the study that it states."""

from __future__ import annotations

import ast
import functools
import warnings


@functools.lru_cache(maxsize=256)
def meaning(content: bytes, is_notebook: bool = False) -> object:
    """Equal for texts that differ only in layout, comments or the arguments of `simexp.run`."""
    cells = content.split(b"# %%\n") if is_notebook else [content]
    parsed = [_parse(cell) for cell in cells]
    if parsed == [None]:
        return content
    tree = ast.Module([statement for cell in parsed if cell for statement in cell.body], [])
    try:
        texts = [ast.dump(statement) for statement in _Pruner(_names_of_run(tree)).visit(tree).body]
    except (RecursionError, ValueError):  # it is nested too deep, or holds a vast integer
        return content
    if is_notebook:  # a cell is run many times, and its last time counts
        return list(dict.fromkeys(reversed(texts)))
    return texts


def _parse(content: bytes) -> ast.Module | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(content)
    except (SyntaxError, ValueError, RecursionError):
        return None


def _names_of_run(tree: ast.Module) -> set[str]:
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                if alias.name.partition(".")[0] == "simexp":
                    names.add(f"{alias.asname or 'simexp'}.run")
        elif isinstance(node, ast.ImportFrom) and node.module == "simexp":
            names.update(alias.asname or "run" for alias in node.names if alias.name == "run")
    return names


class _Pruner(ast.NodeTransformer):
    def __init__(self, names_of_run: set[str]) -> None:
        self._names_of_run = names_of_run

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if _dotted(node.func) in self._names_of_run:
            return ast.Call(node.func, [], [])
        return self.generic_visit(node)

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        """A docstring does nothing, nor does a name that a notebook is to show."""
        if isinstance(node.value, ast.Constant) or _dotted(node.value):
            return None
        return self.generic_visit(node)


def _dotted(node: ast.expr) -> str | None:
    if isinstance(node, ast.Attribute) and (owner := _dotted(node.value)):
        return f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None
