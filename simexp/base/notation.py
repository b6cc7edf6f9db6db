"""The one-line notations, formulas and the call form, and the types that are written in them."""

from __future__ import annotations

import ast
import keyword
import re
import warnings
from typing import Self

from simexp.base.registry import Registry
from simexp.errors import ConfigError

MAX_LENGTH = 2000
MAX_DEPTH = 100
_WORDS = {"true": True, "false": False, "null": None, "inf": float("inf")}
_SPELLINGS = {"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_SPELLINGS["\N{MINUS SIGN}"] = "-"
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]+`""")
_PIECES = re.compile(rf"(?P<quoted>{_QUOTED.pattern})|\^|\N{{MINUS SIGN}}|\s*(?:&&?|\|\|?)\s*|\s+")


class Notation:
    """A parameter type with a written form of its own, such as a formula."""

    @classmethod
    def from_config(cls, value: object, registry: Registry | None) -> Self:
        """Read the written form. Raise `ConfigError` where it is wrong."""
        raise NotImplementedError

    def to_config(self) -> object:
        """The written form."""
        raise NotImplementedError

    def identity(self) -> object:
        """What is hashed: the same for written forms that mean the same."""
        return self.to_config()

    @classmethod
    def unfold(cls, value: object, registry: Registry | None) -> object:
        """The written form as a mapping, where a dotted path may reach into it."""
        return value


def parse(text: str) -> tuple[str, ast.expr]:
    """The text with its spellings made regular, and its tree. Nothing is evaluated."""
    if len(text) > MAX_LENGTH:
        raise ConfigError(f"is {len(text):,} characters long; the limit is {MAX_LENGTH:,}")
    text = _PIECES.sub(_regular, text).strip()
    # Python's parser sees a name of as many bytes in place of one in backticks.
    masked = _QUOTED.sub(lambda m: "_" * len(m[0].encode()) if m[0][0] == "`" else m[0], text)
    bare = _QUOTED.sub(lambda match: " " * len(match[0]), text)
    if bare.count("(") > bare.count(")"):
        hint = "inside {...} or [...] YAML cuts text at a comma unless it is in quotes"
        raise ConfigError.about("", text, f"a bracket is not closed ({hint})")
    for mark, problem in (
        ("#", "a comment is not allowed here"),
        ("`", "a backtick is not closed"),
    ):
        if mark in bare:
            raise pointing(text, bare.index(mark), problem)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(masked, mode="eval").body
    except SyntaxError as error:
        before = masked[: (error.offset or len(masked) + 1) - 1].encode()
        spot = len(text.encode()[: len(before)].decode(errors="ignore"))
        raise pointing(text, spot, _with_backtick_hint(error.msg, bare)) from None
    except (ValueError, RecursionError, MemoryError):
        raise ConfigError.about("", text, "cannot be read") from None
    level: list[ast.AST] = [tree]
    for _ in range(MAX_DEPTH):
        level = [c for n in level for c in ast.iter_child_nodes(n) if hasattr(c, "lineno")]
    if level:
        raise ConfigError(f"is nested more than {MAX_DEPTH} levels deep")
    if masked != text:
        _restore_names(tree, text.encode())
    return text, tree


def _regular(match: re.Match[str]) -> str:
    """Spellings are replaced in the text, so that x^2/2 and a>0 & b>0 group as they are read."""
    piece = match[0]
    if match["quoted"]:
        return piece
    return " " if piece.isspace() else _SPELLINGS[piece.strip()]


def _restore_names(tree: ast.expr, text: bytes) -> None:
    """A name keeps its backticks in the tree where it needs them, so that it unparses rightly."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Name | ast.keyword) and text[node.col_offset] == ord("`"):
            name = text[node.col_offset + 1 :].partition(b"`")[0].decode()
            if isinstance(node, ast.keyword):
                node.arg = name
            else:
                node.id = name if _is_plain(name) else f"`{name}`"


def _is_plain(name: str) -> bool:
    is_taken = keyword.iskeyword(name) or name in _WORDS or name in ("pi", "e")
    return name.isascii() and name.isidentifier() and not is_taken


def name_of(node: ast.Name) -> str:
    """A name as it is meant, without its backticks."""
    return node.id.strip("`")


def _with_backtick_hint(problem: str, bare: str) -> str:
    """A syntax error's text, with a hint if a keyword or an odd name needs backticks."""
    operators = {"and", "or", "not", "if", "else", "in", "is", "True", "False", "None"}
    names = [w for w in re.findall(r"\w+", bare) if keyword.iskeyword(w) and w not in operators]
    for run in re.findall(r"\w[\w.]*(?: \w[\w.]*)+|\b\d+[A-Za-z_]\w*", bare):
        if operators.isdisjoint(run.split()) and not re.fullmatch(r"\d+e\d*", run):
            names.insert(0, run)
    if not names:
        return problem
    return f"invalid syntax; if {names[0]} is a name, write it in backticks: `{names[0]}`"


def pointing(text: str, spot: int | ast.expr, problem: str) -> ConfigError:
    """An error that shows the text with a caret under the spot."""
    column = spot if isinstance(spot, int) else len(text.encode()[: spot.col_offset].decode())
    start = max(column - 50, 0)
    return ConfigError(f"{problem}\n    {text[start : start + 70]}\n    {' ' * (column - start)}^")


def parse_call(text: str) -> tuple[str, list[object], dict[str, object]]:
    """`t(2, scale=3)` as its name, positional values and named values.

    A value that is not a literal stays text, for the parameter's type to read.
    """
    if "(" not in text:
        return text.strip(), [], {}
    text, tree = parse(text)
    if not isinstance(tree, ast.Call) or not isinstance(tree.func, ast.Name):
        raise ConfigError.about("", text, "must be a name or a call such as t(df=2)")
    named = {}
    for pair in tree.keywords:
        if pair.arg is None or pair.arg in named:
            raise pointing(text, pair.value, "each parameter is given once, by its name")
        named[pair.arg] = _literal(pair.value)
    return tree.func.id, [_literal(node) for node in tree.args], named


def _literal(node: ast.expr) -> object:
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(word):
            return _WORDS.get(word, word)
        case ast.List(items) | ast.Tuple(items):
            return [_literal(item) for item in items]
        case ast.Dict(keys, values) if all(isinstance(k, ast.Name | ast.Constant) for k in keys):
            pairs = [(k, v) for k, v in zip(keys, values, strict=True) if k]
            return {_key(k): _literal(v) for k, v in pairs}
        case ast.UnaryOp(ast.USub(), operand):
            number = _literal(operand)
            if isinstance(number, int | float):
                return -number
    return ast.unparse(node)


def _key(node: ast.expr) -> object:
    return name_of(node) if isinstance(node, ast.Name) and "`" in node.id else _literal(node)
