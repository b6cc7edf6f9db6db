"""Characters that cannot be seen, in a study file."""

from pathlib import Path

import pytest

import simexp
from simexp.config.yaml_files import dump, read_study

NAMES = {"\t": "tab", "\xa0": "no-break space", "\u3000": "ideographic space"}
PLACES = [
    ("seed: 1\nmodel:\n_name: iid\n", 3, 1),
    ("model:\n  name: iid\n_n: 5\n", 3, 1),
    ("seed:_1\nreplicates: 5\n", 1, 6),
    ("seed: 1\nreplicates:_5\n", 2, 12),
    ("model:\n  name:_iid\n", 2, 8),
    ("model: {name: iid,_n: 5}\n", 1, 19),
    ("estimators:\n  -_mean\n", 2, 4),
    ("seed_: 1\n", 1, 5),
    ("seed: [1]\n_\nreplicates: 5\n", 2, 1),
    ("# a_comment\nout: 'a_b'\nseed:_1\n", 3, 6),
]


def read(text):
    Path("study.yaml").write_text(text, "utf-8")
    return read_study(Path("study.yaml"))[1]


@pytest.mark.parametrize("character", NAMES)
@pytest.mark.parametrize(("text", "line", "column"), PLACES)
def test_a_false_space_is_named_with_its_place(character, text, line, column):
    words = f"line {line}: column {column} has an invisible {NAMES[character]}"
    with pytest.raises(simexp.ConfigError, match=words):
        read(text.replace("_", character))


@pytest.mark.parametrize("character", "\u200b\u200e\ufeff\xad\x0c")
@pytest.mark.parametrize("text", ["a: 1\nse_ed: 1\n", "a: 1\n_seed: 1\n", "a: 1\nseed:_ 1\n"])
def test_a_character_with_no_width_is_named(character, text):
    with pytest.raises(simexp.ConfigError, match=f"line 2.*U\\+{ord(character):04X}.*delete it"):
        read(text.replace("_", character))


@pytest.mark.parametrize("value", ["mean\u200b", "\xa0mean", "mean\xa0# a comment"])
def test_one_at_the_edge_of_a_value_gets_a_warning(value):
    with pytest.warns(simexp.SimexpWarning, match="line 1.*invisible"):
        assert read(f"a: {value}\n") == {"a": value}


@pytest.mark.filterwarnings("error")
def test_where_they_are_meant_they_stay():
    text = "a: note:\xa010\xa0km # x\ty\nnet\xa0pay: '\t\u200b'\nb: |\n  x\ty\n"
    assert read(text) == {"a": "note:\xa010\xa0km", "net\xa0pay": "\t\u200b", "b": "x\ty\n"}
    tree = {"\xa0a\u200b": ["b:\xa0c", "-\xa0d"]}
    assert read(dump(tree)) == tree


def test_another_mistake_is_not_blamed_on_them():
    with pytest.raises(simexp.ConfigError, match="line 3") as refusal:
        read("a: 10\xa0km\nb: [1\n")
    assert "invisible" not in str(refusal.value)
