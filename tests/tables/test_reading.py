import hashlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_same, run, write

import simexp

CLEAN = "date,price,größe\n2024-01-13,1234.5,-1\n2024-01-02,0.25,2\n2024-02-01,8,3\n"
EXPECTED = {"price": [0.25, 1234.5, 8], "größe": [2, -1, 3]}


def read(path="d.csv", **keys):
    keys = {"path": path, "order_by": "date", "columns": ["price", "größe"], **keys}
    data = run(data=keys, estimators=[lambda data: 0.0]).replay(0).data
    return {name: values.tolist() for name, values in data.items()}


SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes and spaces": CLEAN.replace(",", " | "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("1234.5", '"1,234.50"'),
    "German": (
        "date;price;größe\n13.01.2024;1.234,50 €;-1\n02.01.2024;0,25 €;2\n01.02.2024;8,00 €;3\n"
    ),
    "American": "date,price,größe\n1/13/24,$1234.50,(1)\n1/2/24,$0.25,2\n2/1/24,$8.00,3\n",
    "month names": CLEAN.replace("2024-01-13", "13 Jan 2024").replace(
        "2024-01-02", '"January 2, 2024"'
    ),
    "title and gaps": "Prices, daily\nExported 2024\n\n"
    + CLEAN.replace("\n", "\n,,\n")
    + "Source: the bank\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "letter case": CLEAN.replace("date,price", " DATE , Price"),
    "empty edge columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "row names": "date price größe\n"
    + "".join(
        f"{k} {line.replace(',', ' ')}\n" for k, line in enumerate(CLEAN.splitlines()[1:], 1)
    ),
    "missing": CLEAN + "2024-03-01,N/A,1\n2024-03-02,5,.\n2024-03-03,,#N/A\n",
    "full-width digits": CLEAN.replace("0.25", "\uff10\uff0e\uff12\uff15"),
    "Unicode minus": CLEAN.replace(",-1", ",\N{MINUS SIGN}1"),
}


@pytest.mark.parametrize("how", SAVED)
def test_text_as_people_save_it(how):
    Path("d.csv").write_text(SAVED[how], "utf-8")
    assert read() == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    Path("d.csv").write_bytes(CLEAN.replace("\n", "\r\n").encode(encoding))
    assert read() == EXPECTED


def test_binary_formats_give_the_same_bits_and_the_hash_is_recorded():
    frame = pd.read_csv(write("d.csv", CLEAN), parse_dates=["date"])
    frame.to_excel("d.xlsx", index=False, startrow=2, startcol=1)
    frame.to_parquet("d.parquet")
    frame.to_stata("d.dta", write_index=False, version=118)
    sources = [
        {"frame": frame},
        *({"path": f"d.{kind}"} for kind in ("csv", "xlsx", "parquet", "dta")),
    ]
    runs = [
        run(data={**s, "order_by": "date", "columns": "price"}, estimators="bootstrap(mean, 50)")
        for s in sources
    ]
    for other in runs[1:]:
        assert_same(other.results, runs[0].results)
    assert (
        runs[1].manifest["data"][0]["file_sha256"]
        == hashlib.sha256(Path("d.csv").read_bytes()).hexdigest()
    )


@pytest.mark.parametrize(
    ("text", "words", "option"),
    [
        (
            'date,price,größe\n2024-01-02,"1,234",1\n',
            "line 2, column 'price'.*'1,234'.*set decimal",
            {"decimal": "."},
        ),
        ("date;price;größe\n2024-01-02;1.234;1\n", "set decimal", {"decimal": ","}),
        (
            "date,price,größe\n01/02/2024,1234,1\n02/01/2024,,1\n",
            "set day_first",
            {"day_first": True},
        ),
    ],
)
def test_what_is_ambiguous_is_asked(text, words, option):
    write("d.csv", text)
    with pytest.raises(simexp.ConfigError, match=words):
        read()
    assert read(**option)["price"] == [1234]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (CLEAN + "2024-03-01,1,5,2\n", {}, "line 5 has 4 fields"),
        (CLEAN + "Total,1242.75,4\n", {}, "line 5 looks like a total"),
        (
            CLEAN.replace(",8,", ",8o,"),
            {"derive": {"z": "2 * price"}},
            "line 4, column 'price': '8o' is not a number",
        ),
        (CLEAN.replace("2024-02-01", "soon"), {}, "line 4, column 'date': 'soon'"),
        (CLEAN, {"columns": "prize"}, "data.columns = 'prize'.*did you mean 'price'"),
        (CLEAN, {"log_returns": {"r": "größe"}}, "has the price -1"),
        ("1,2\n3,4\n", {}, "no header"),
        ("", {}, "it is empty"),
        ("date,price\n", {}, "no rows"),
        ("PK\x03\x04broken", {}, "cannot read"),
        (CLEAN, {"path": "nowhere.csv"}, "No such file"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_wrong_is_named(text, keys, words):
    Path("d.csv").write_text(text)
    with pytest.raises(simexp.ConfigError, match=words):
        read(**keys)


def test_one_column_of_decimal_commas_under_a_title():
    write("d.csv", "Failures\nhours\n3,5\n7\n1,25\n")
    assert read(order_by=None, columns=[]) == {"hours": [3.5, 7, 1.25]}


def test_steps_and_dropped_rows():
    write("d.csv", "t,p,arm,unused\n3,4,b,\n1,1,a,\n2,2,b,1\n4,,a,1\n")
    keys = {
        "order_by": "t",
        "derive": {"b": "arm == 'b'", "twice": "2 * P"},
        "log_returns": {"r": "twice"},
        "columns": ["b", "r"],
    }
    assert read(**keys) == {"b": [1, 1], "r": pytest.approx([np.log(2)] * 2)}
    with pytest.warns(simexp.SimexpWarning, match=r"dropped 3 of 4 rows .*\(1 in p, 2 in unused\)"):
        simexp.run(data="d.csv", estimators="mean(column=P)")
    assert (
        run(
            data={"path": "d.csv", "missing": "keep"}, estimators="mean(column=p)"
        ).results.estimate[0]
        == 7 / 3
    )


def test_a_path_is_relative_to_its_study_and_changed_data_is_refused(cli):
    write("deep/d.csv", CLEAN)
    study = write(
        "deep/study.yaml", "data: {path: d.csv}\nestimators: [mean(column=price)]\nreport: false"
    )
    assert "1 replicate on 3 rows of data" in cli("run", study, "out=o").out
    assert cli("run", "o/config.yaml", "out=again").code == 0
    write("deep/d.csv", CLEAN.replace("0.25", "0.5"))
    assert "data.sha256 was" in cli("run", study, "out=o").err


def test_a_label_may_start_with_a_hash_and_near_twins_are_pointed_out(cli):
    write("r.csv", "# made by hand\nmethod,estimate\n#1,1\n#1,3\ncc,5\nCC,7\n")
    ended = cli("summarize", "r.csv", "--table", "csv", "--measures", "mean")
    assert "#1,2.0 (1.0)" in ended.out
    assert "'cc' and 'CC' count as different" in ended.err
