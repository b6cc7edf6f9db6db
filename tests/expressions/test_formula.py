import contextlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simexp import ConfigError, Formula

X, Y = np.array([-1.5, 0.0, 0.25, 3.0]), np.array([2, 1, -4, 0])
leaves = st.sampled_from([("x", X), ("y", Y * 1.0), ("pi", np.pi), ("2", 2.0), ("0.5", 0.5)])
UNARY = {"-": np.negative, "exp": np.exp, "abs": np.abs, "sqrt": np.sqrt, "tanh": np.tanh}
BINARY = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "^": np.power,
}


def unary(name, inner):
    with np.errstate(all="ignore"):
        return f"{name}({inner[0]})", UNARY[name](inner[1])


def binary(sign, left, right):
    with np.errstate(all="ignore"):
        return f"({left[0]}) {sign} ({right[0]})", BINARY[sign](left[1], right[1])


trees = st.recursive(
    leaves,
    lambda inner: (
        st.builds(unary, st.sampled_from(list(UNARY)), inner)
        | st.builds(binary, st.sampled_from(list(BINARY)), inner, inner)
    ),
    max_leaves=8,
)


@given(trees)
def test_a_formula_is_its_numpy_expression_also_after_pickling(tree):
    formula = pickle.loads(pickle.dumps(Formula(tree[0])))
    np.testing.assert_allclose(formula.evaluate({"x": X, "y": Y}), tree[1], rtol=1e-12)


WORDS = [
    *"xy()[]{}.,:+-*/^&|<=!'\"#@ 1_",
    "lambda",
    "if",
    "else",
    "for",
    "in",
    "exp",
    "__import__",
    "é",
]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(WORDS), max_size=10).map("".join))
def test_any_text_is_a_formula_or_a_config_error(text):
    with contextlib.suppress(ConfigError):
        assert Formula(Formula(text).identity()).identity() == Formula(text).identity()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x^2/2", X**2 / 2),
        ("x > 0 & y > -5 | y == 2", [1, 0, 1, 1]),
        ("(x > 0) + (x > 1)", [0, 0, 1, 2]),
        ("0 <= x < 1", [0, 1, 1, 0]),
        ("y ** (y - 3)", [0.5, 1, -(4.0**-7), np.inf]),
        ("x - mean(x)", X - X.mean()),
        ("max(x) + max(x, 0)", [3, 3, 3.25, 6]),
        ("lag(x) > 0", [np.nan, 0, 0, 1]),
        ("log(x) if x > 0 else -inf", [-np.inf, -np.inf, np.log(0.25), np.log(3)]),
        ("9 ** 9 ** 9", np.inf),
    ],
)
def test_meanings(text, value):
    np.testing.assert_allclose(Formula(text).evaluate({"x": X, "y": Y}), value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 + x.real", r"not allowed.*\n    1 \+ x.real\n        \^"),
        ("__import__('os')", "unknown function '__import__'"),
        ("[x for x in y]", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("exp(x, out=x)", "not allowed"),
        ("'a' * 9", "not allowed"),
        ("epx(x)", "did you mean 'exp'"),
        ("exp(x, y)", "takes 1 argument, not 2"),
        ("x +* 2", "invalid syntax"),
        ("max(x", "not closed"),
        ("x + " * 600 + "1", "the limit is 2,000"),
        ("-" * 150 + "x", "more than 100 levels"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_refused(text, words):
    with pytest.raises(ConfigError, match=words):
        Formula(text)
