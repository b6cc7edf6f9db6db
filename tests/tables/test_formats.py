"""Archives, workbooks and the files of other programs, and the limits on their size."""

import gzip
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from support import table_of, write

import simexp
from simexp.tables import archives

FRAME = pd.DataFrame({"x": [1.5, 2.0], "arm": ["a", "b"]})
COLUMNS = FRAME.to_dict("list")
OF_R = Path(__file__).parents[1] / "fixtures" / "r_files"


def as_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, values in enumerate([list(FRAME), *FRAME.values]):
        for place, value in enumerate(values):
            sheet.write(row, place, value)
    book.save(path)


WRITERS = {
    **dict.fromkeys(["csv.gz", "csv.bz2", "csv.xz", "zip"], lambda p: FRAME.to_csv(p, index=False)),
    "xls": as_xls,
    "ods": lambda path: FRAME.to_excel(path, index=False),
    "feather": FRAME.to_feather,
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_a_file_is_known_by_its_content(ending):
    WRITERS[ending](f"d.{ending}")
    assert table_of(Path(f"d.{ending}").rename("download")) == (COLUMNS, "")


def test_spss_labels_and_missing_codes():
    about = {"variable_value_labels": {"x": {1: "yes"}}, "missing_ranges": {"x": [-9]}}
    pyreadstat.write_sav(pd.DataFrame({"x": [1.0, 2, -9]}), "d.sav", **about)
    found = table_of(Path("d.sav"), derive={"yes": "x == 'yes'"})[0]
    assert found == {"x": [1, 2, None], "yes": [1, 0, None]}


def test_the_classes_of_r():
    derive = {"more": "dose > 'low'", "late": "time >= '2020-01-02'", "male": "sex == 'male'"}
    found = table_of(OF_R / "mixed.rds", derive=derive | {"old": "day < '1970-01-01'"})[0]
    del found["day"], found["time"], found["dose"]
    assert found == {
        "index": ["p", "q", "r"],
        "count": [1, None, 3],
        "flag": [1, 0, None],
        "name": ["NA", None, "é"],
        "gap": ["a", None, "b"],
        "twice_1": [1, 2, 3],
        "twice_2": [4, 5, 6],
        "scaled": [-1, 0, 1],
        "sex": [1, 2, None],
        "more": [1, 0, 1],
        "late": [0, 1, 1],
        "male": [1, 0, None],
        "old": [0, None, 1],
    }
    assert table_of(OF_R / "series.rds")[0] == {"a": [1.5, 2.5], "b": [3, 4]}


def test_one_of_several_tables_is_chosen_by_sheet():
    with zipfile.ZipFile("d.zip", "w") as archive:
        archive.writestr("first", "x\n1\n2\n")
        archive.writestr("second", "y\n7\n8\n")
    for path in (Path("d.zip"), OF_R / "two.RData"):
        with pytest.raises(simexp.ConfigError, match="first, second; choose one with `sheet`"):
            table_of(path)
        assert table_of(path, sheet="second")[0] == {"y": [7, 8]}


def test_a_missing_library_is_named_with_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(simexp.ConfigError, match="rdata, which is in the extra `formats`"):
        table_of(OF_R / "mixed.rds")


@pytest.mark.parametrize("name", ["d.gz", "d.zip", "d.xlsx", "d.ods"])
def test_the_limit_is_on_what_is_unpacked(name, monkeypatch):
    frame = pd.DataFrame({"x": ["a" * 200] * 2000})
    frame.to_excel(name) if name.endswith(("xlsx", "ods")) else frame.to_csv(name)
    monkeypatch.setattr(archives, "MAX_BYTES", 100_000)
    monkeypatch.setattr(archives, "_CHUNK", 1000)
    with pytest.raises(simexp.ConfigError, match="when it is unpacked"):
        table_of(Path(name))


def test_a_cut_archive_is_refused():
    Path("d.gz").write_bytes(gzip.compress(b"x\n" + b"1\n2\n" * 1000)[:-12])
    with pytest.raises(simexp.ConfigError, match=r"cannot read d\.gz"):
        table_of(Path("d.gz"))


def test_a_far_cell_counts_only_if_it_has_a_value():
    book = openpyxl.Workbook()
    for row in [list(FRAME), *FRAME.values.tolist()]:
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.0"
    book.save("d.xlsx")
    assert table_of(Path("d.xlsx"))[0] == COLUMNS
    book.active["XFD1048576"] = 1
    book.save("d.xlsx")
    with pytest.raises(simexp.ConfigError, match="as far as row 1,048,576 and column 16,384"):
        table_of(Path("d.xlsx"))


def test_repeated_cells_count_towards_the_limit():
    cell = '<table:table-cell office:value-type="float" table:number-columns-repeated="90"/>'
    row = f'<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>'
    with zipfile.ZipFile("d.ods", "w") as archive:
        archive.writestr("content.xml", f"<table:table>{row}</table:table>")
    with pytest.raises(simexp.ConfigError, match="as far as row 1,000,000 and column 90"):
        table_of(Path("d.ods"))


def test_too_many_chains_are_refused():
    with pytest.raises(simexp.ConfigError, match="chains = .*at most 1e"):
        simexp.run(model="iid(10, metropolis(-x**2, chains=1e9))", estimators=["mean"])


def test_show_prints_what_was_read(cli):
    write("d.csv", "A title\n\nid;x\n007;1,5\n008;-999\n")
    ended = cli("show", "d.csv", "--types", "id:text", "--na=-999")
    lines = [" ".join(line.split()) for line in ended.out.splitlines()]
    assert lines[0] == "d.csv: 2 rows and 2 columns, from lines 4-5"
    assert "skipped line 1 (above the header)" in lines
    assert lines[-2:] == ["id text 0 '007', '008'", "x number 1 1.5, (missing)"]
