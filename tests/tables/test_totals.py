"""Rows of totals that are not at the foot of their table."""

import pytest
from support import table_of

import simexp

ROWS = "".join(f"{name},{k}\n" for k, name in enumerate("abcdefgh", 1))
TOTALS = {
    "first": ("g,x\nTotal,36\n" + ROWS, [2]),
    "first, by another name": ("g,x\nAll,36\n" + ROWS, [2]),
    "first, with no such label": ("g,x\nWorld,36\n" + ROWS, [2]),
    "in the middle": ("g,x\ny,20\nz,30\nTotal,50\n" + ROWS, [4]),
    "of all, in the middle": ("g,x\nz,30\nTotal,66\n" + ROWS, [3]),
    "above each group": ("g,x\nTotal,7\ny,3\nz,4\nTotal,36\n" + ROWS, [2, 5]),
    "below each group": (
        "g,x\ny,3\nz,4\nEast total,7\n" + ROWS + "West total,36\n" + ROWS,
        [4, 13],
    ),
    "beside a year": ("year,g,x\n2020,Total,30\n2020,a,10\n2020,b,9\n2020,c,11\n", [2]),
    "of a long table": ("g,x\nWorld,10800\n" + ROWS * 300, [2]),
}


@pytest.mark.parametrize("where", TOTALS)
def test_a_total_is_refused_wherever_it_stands(where):
    text, lines = TOTALS[where]
    with pytest.raises(simexp.ConfigError, match="like (a )?total") as refusal:
        table_of(text)
    assert f"`skip`, as in {lines}" in str(refusal.value)
    count = text.count("\n") - 1
    for keys, size in (({"skip": lines}, count - len(lines)), ({"rows": count}, count)):
        found, said = table_of(text, **keys)
        assert (len(found["x"]), said) == (size, "")


@pytest.mark.parametrize("label", ["Total", "Mean"])
def test_a_label_without_sums_is_pointed_out(label):
    assert f"kept line 2, though it is called '{label}'" in table_of(f"g,x\n{label},4.5\n{ROWS}")[1]


def test_cutting_the_foot_does_not_hide_a_total_above():
    text = f"g,x\nTotal,36\n{ROWS}Mean,4.5\n"
    assert "kept the totals in line 2" in table_of(text, rows=9)[1]


def test_a_level_that_is_called_total_is_data():
    rows = "".join(f"{kind},{k % 4}\n" for k, kind in enumerate(["total", "part", "none"] * 20))
    assert table_of("surgery,x\n" + rows)[1] == ""
