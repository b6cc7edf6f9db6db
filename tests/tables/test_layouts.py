"""Where a table lies in its file."""

import pytest
from support import table_of

import simexp

XY = {"x": [1, 3], "y": [2, 4]}
SQUARES = "x,y\n" + "".join(f"{k},{k * k}\n" for k in range(1, 11))
READ = {
    "R's row names, one column": ('"x"\n"1" 210\n"2" 228\n', {"x": [210, 228]}, ""),
    "R's named rows": (
        '"x" "y"\n"Mazda RX4" 1 2\n"Valiant" 3 4\n',
        {**XY, "index": ["Mazda RX4", "Valiant"]},
        "",
    ),
    "R's escaped quotes": (
        '"x" "s"\n"1" 1 "5\\" a"\n"2" 2 "b"\n',
        {"x": [1, 2], "s": ['5" a', "b"]},
        "",
    ),
    "a backslash before a closing quote": (
        'x,s\n1,"C:\\"\n2,b\n',
        {"x": [1, 2], "s": ["C:\\", "b"]},
        "",
    ),
    "a Series": (",0\n0,1.5\n1,2.5\n", {"0": [1.5, 2.5]}, ""),
    "a header with a hash": ("# of kids,y\n1,2\n3,4\n", {"# of kids": [1, 3], "y": [2, 4]}, ""),
    "years": ("c,2019,2020\nA,1,2\nB,3,4\n", {"c": ["A", "B"], "2019": [1, 3], "2020": [2, 4]}, ""),
    "the World Bank's": (
        '"Data Source","WDI",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Name","Code","1960","1961",\n"Chad","TCD","","2",\n"Peru","PER","3","4",\n',
        {
            "Country Name": ["Chad", "Peru"],
            "Code": ["TCD", "PER"],
            "1960": [None, 3],
            "1961": [2, 4],
        },
        "skipped lines 1, 3 (above the header)",
    ),
    "a line of spaces": ("x,y\n1,2\n   \n3,4\n", XY, "skipped line 3 (empty)"),
    "a last level called average": (
        "r,y\ngood,1\npoor,2\ngood,2\naverage,3\n",
        {"r": ["good", "poor", "good", "average"], "y": [1, 2, 2, 3]},
        "",
    ),
    "yfinance's": (
        "Price,x,y\nTicker,SPY,SPY\nDate,,\n2024-01-02,1,2\n2024-01-03,3,4\n",
        {"Date": ["2024-01-02", "2024-01-03"], **XY},
        "lines 2-3 (further lines of the header)",
    ),
    "Qualtrics'": (
        'x,y\nHow old?,How many?\n"{""ImportId"":""a""}","{""ImportId"":""b""}"\n1,2\n3,4\n',
        XY,
        "lines 2-3 (further lines of the header)",
    ),
    "a repeated name": ("x,x\n1,2\n3,4\n", {"x_1": [1, 3], "x_2": [2, 4]}, "numbered the columns"),
    "words between spaces": (
        "arm end\na up\nb down\n",
        {"arm": ["a", "b"], "end": ["up", "down"]},
        "separated by spaces (if not, set `separator`)",
    ),
}


@pytest.mark.parametrize("how", READ)
def test_it_is_read_and_says_what_it_skipped(how):
    text, columns, said = READ[how]
    found, warned = table_of(text)
    assert found == columns
    assert said in warned if said else not warned


REFUSED = {
    "a second table": (
        "Monthly\n\n,x,y\n202001,1,2\n202002,3,4\n\n Annual\n,x,y\n2020,30,12\n",
        "another table seems to start at line 7; set `rows` to 2",
        {"rows": 2, "columns": ["x", "y"]},
        XY,
    ),
    "a second table of other years": (
        "c,2019,2020\nA,1,2\nB,3,4\n\nc,2021,2022\nA,5,6\n",
        "another table seems to start at line 5",
        {"header": 5},
        {"c": ["A"], "2021": [5], "2022": [6]},
    ),
    "settings under the numbers": ("x,y\n1,2\n3,4\n\nGain,100\n", "`rows` to 2", {"rows": 2}, XY),
    "an open quote": (
        'x,s\n1,"Bo\n3,Cy\n4,Di\n',
        "a quote in line 2 is not closed",
        {"quote": ""},
        {"x": [1, 3, 4], "s": ['"Bo', "Cy", "Di"]},
    ),
    "ditto marks": (
        's,x\nA,1\n",2\n",3\n',
        "a quote in line 3 is not closed",
        {"quote": ""},
        {"s": ["A", '"', '"'], "x": [1, 2, 3]},
    ),
    "no header": ("1,2\n3,4\n", "set `header`", {"header": ["x", "y"]}, XY),
    "a long row": ("x,y\n1,2\n5,6,7\n3,4\n", "line 3 has 3 fields", {"skip": [3]}, XY),
    "subtotals": (
        "g,y\na,1\na Total,1\nb,5\nb Total,5\nGrand Total,6\n",
        "lines 3, 5-6 look like totals",
        {"skip": [3, 5, 6]},
        {"g": ["a", "b"], "y": [1, 5]},
    ),
    "thousands beside lists of choices": (
        'ticked,pay\n"1,2","45,000"\n"2,3",800\n',
        "set decimal",
        {"decimal": ".", "columns": ["pay"]},
        {"pay": [45000, 800]},
    ),
}


@pytest.mark.parametrize("how", REFUSED)
def test_a_refusal_names_the_option_that_settles_it(how):
    text, cause, options, columns = REFUSED[how]
    with pytest.raises(simexp.ConfigError, match=cause):
        table_of(text)
    assert table_of(text, **options)[0] == columns


@pytest.mark.parametrize("rows", [10, 3000])
def test_sums_with_no_label_are_refused(rows):
    text = "x,y\n" + "".join(f"{k % 7},{k % 9}.5\n" for k in range(rows))
    sums = f"{sum(k % 7 for k in range(rows))},{sum(k % 9 + 0.5 for k in range(rows))}\n"
    with pytest.raises(simexp.ConfigError, match=f"looks like a total.*`rows` to {rows} "):
        table_of(text + sums)
    assert table_of(text + "900,900.5\n")[1] == ""


def test_means_with_no_label_are_pointed_out():
    assert "kept line 12, though it holds the means" in table_of(SQUARES + "5.5,38.5\n")[1]
    assert table_of(SQUARES + "5.5,30.5\n")[1] == ""


def test_missing_codes_and_types_are_the_users_to_give():
    found = table_of("x,id\n-999,7\n2,8\nn.d.,9\n", na=[-999, "n.d."], types={"id": "text"})[0]
    assert found == {"x": [None, 2, None], "id": ["7", "8", "9"]}
