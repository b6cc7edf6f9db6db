"""Columns that are known by their positions."""

import json
import re

import pytest
from support import table_of, write

import simexp

TOWNS = {"town": ["New York", "Rome", "La Paz"], "x": [1, 22, 3]}
AMBIGUOUS = {
    "spaces in some values": ("town       x\nNew York   1\nRome      22\nLa Paz     3\n", TOWNS),
    "spaces in all values": (
        " id      age     y\n  1  under 9   4.5\n  2   over 9  11.5\n  3   over 9   2.5\n",
        {"id": [1, 2, 3], "age": ["under 9", "over 9", "over 9"], "y": [4.5, 11.5, 2.5]},
    ),
    "first words that pass for row names": (
        "town      x\nNew York  1\nLa Paz    3\n",
        {"town": ["New York", "La Paz"], "x": [1, 3]},
    ),
    "spaces that hide the header": (
        "kind         x\nsea trout A  1\nsea bass B   2\n",
        {"kind": ["sea trout A", "sea bass B"], "x": [1, 2]},
    ),
    "a space in a name": (
        "net pay   y\n   10.5   2\n   11.5   4\n",
        {"net pay": [10.5, 11.5], "y": [2, 4]},
    ),
    "a blank value": (
        "a b c\n1 2 3\n4   6\n7 8 9\n",
        {"a": [1, 4, 7], "b": [2, None, 8], "c": [3, 6, 9]},
    ),
    "a blank first value": (
        " x   y\n 1   2\n     4\n 5   6\n",
        {"x": [1, None, 5], "y": [2, 4, 6]},
    ),
    "a blank that a space makes up for": (
        "town      x   y\nRome      1   2\nLa Paz        4\n",
        {"town": ["Rome", "La Paz"], "x": [1, None], "y": [2, 4]},
    ),
    "a blank far down": (
        "  x   y\n" + "  1   2\n" * 300 + "      4\n",
        {"x": [1] * 300 + [None], "y": [2] * 300 + [4]},
    ),
}


@pytest.mark.parametrize("how", AMBIGUOUS)
def test_the_refusal_gives_the_widths_that_settle_it(how):
    text, columns = AMBIGUOUS[how]
    with pytest.raises(simexp.ConfigError, match="aligned.*set `widths`") as refusal:
        table_of(text)
    widths = json.loads(re.search(r"such as (\[.*\])", str(refusal.value))[1])
    assert table_of(text, widths=widths) == (columns, "")


@pytest.mark.parametrize(
    "text",
    [
        "   x    y\n   1    2\n   3    4\n",
        "x y\n      1      2\n      3      4\n",
        "x  y\n1    2\n  3 4\n",
        "   x  y\n1  1  2\n2  3  4\n",
        "Results\n\nx         y\n1         2\n3         4\n\nSource: our own\n",
        '     s  x  y\n "a b"  1  2\n   "c"  3  4\n',
        "x   y   z\n1   2   5\n3   4\n",
    ],
)
def test_where_spaces_settle_it_no_widths_are_needed(text):
    found = table_of(text)[0]
    assert (found["x"], found["y"]) == ([1, 3], [2, 4])


def test_a_stated_separator_is_trusted():
    assert table_of("a b c\n1 2 3\n4   6\n", separator=" ")[0]["b"] == [2, 6]


def test_widths_cut_values_that_touch(cli):
    text = "# made up\n0112.5\n02 3.5\n"
    assert table_of(text, widths=[2, 4], header=["id", "y"])[0] == {"id": [1, 2], "y": [12.5, 3.5]}
    write("d.txt", text)
    assert "12.5, 3.5" in cli("show", "d.txt", "--widths", "2,4", "--header", "id,y").out


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"widths": [2, 2]}, "line 3 runs past the 4 characters"),
        ({"widths": [2]}, "runs past the 2 characters"),
        ({"widths": [2, 0]}, "at least 1"),
        ({"widths": [2, 3], "separator": " "}, "only one of them"),
    ],
)
def test_widths_that_do_not_fit_are_refused(keys, words):
    with pytest.raises(simexp.ConfigError, match=words):
        table_of("x  y\n1  2\n3  45\n", **keys)
