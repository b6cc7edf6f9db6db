"""Parsing the two one-line notations, formulas and the call form, within limits."""

from __future__ import annotations

import ast
import re
import warnings
from typing import Any

from simexp.errors import ConfigError

MAX_LENGTH = 2000
MAX_DEPTH = 100
_WORDS = {"true": True, "false": False, "null": None, "inf": float("inf")}
_SPELLINGS = {"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or "}


def parse(text: str) -> tuple[str, ast.expr]:
    """The text with its spellings made regular, and its tree. Nothing is evaluated."""
    if len(text) > MAX_LENGTH:
        raise ConfigError(f"is {len(text):,} characters long; the limit is {MAX_LENGTH:,}")
    # Replaced in the text, not the tree, so that x^2/2 and a>0 & b>0 group as they are read.
    text = re.sub(
        r"""('[^']*'|"[^"]*")|\^|&&?|\|\|?""",
        lambda match: match[1] or _SPELLINGS[match[0]],
        text.replace("\N{MINUS SIGN}", "-"),
    )
    text = " ".join(text.split())
    if text.count("(") > text.count(")"):
        hint = "inside {...} or [...] YAML cuts text at a comma unless it is in quotes"
        raise ConfigError.about("", text, f"a bracket is not closed ({hint})")
    if "#" in text:
        raise pointing(text, text.index("#"), "a comment is not allowed here")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(text, mode="eval").body
    except SyntaxError as error:
        raise pointing(text, (error.offset or len(text) + 1) - 1, error.msg) from None
    except (ValueError, RecursionError, MemoryError):
        raise ConfigError.about("", text, "cannot be read") from None
    level: list[ast.AST] = [tree]
    for _ in range(MAX_DEPTH):
        level = [c for n in level for c in ast.iter_child_nodes(n) if hasattr(c, "lineno")]
    if level:
        raise ConfigError(f"is nested more than {MAX_DEPTH} levels deep")
    return text, tree


def pointing(text: str, spot: int | ast.expr, problem: str) -> ConfigError:
    """An error that shows the text with a caret under the spot."""
    column = spot if isinstance(spot, int) else len(text.encode()[: spot.col_offset].decode())
    start = max(column - 50, 0)
    return ConfigError(f"{problem}\n    {text[start : start + 70]}\n    {' ' * (column - start)}^")


def parse_call(text: str) -> tuple[str, list[Any], dict[str, Any]]:
    """`t(2, scale=3)` as its name, positional values and named values.

    A value that is not a literal stays text, for the parameter's type to read.
    """
    if "(" not in text:
        return text.strip(), [], {}
    text, tree = parse(text)
    if not isinstance(tree, ast.Call) or not isinstance(tree.func, ast.Name):
        raise ConfigError.about("", text, "must be a name or a call such as t(df=2)")
    named = {}
    for keyword in tree.keywords:
        if keyword.arg is None or keyword.arg in named:
            raise pointing(text, keyword.value, "each parameter is given once, by its name")
        named[keyword.arg] = _literal(keyword.value)
    return tree.func.id, [_literal(node) for node in tree.args], named


def _literal(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(word):
            return _WORDS.get(word, word)
        case ast.List(items) | ast.Tuple(items):
            return [_literal(item) for item in items]
        case ast.Dict(keys, values) if all(isinstance(k, ast.Name | ast.Constant) for k in keys):
            return {_literal(k): _literal(v) for k, v in zip(keys, values, strict=True) if k}
        case ast.UnaryOp(ast.USub(), operand):
            value = _literal(operand)
            if isinstance(value, int | float):
                return -value
    return ast.unparse(node)
