"""Merged cells, and formulas whose values are not stored."""

import zipfile
from pathlib import Path

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text
from support import table_of


def as_xlsx(rows, merges):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("data")
    for row in rows:
        sheet.append(row)
    for top, bottom, left, right in merges:
        sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save("d.xlsx")
    return Path("d.xlsx")


def as_xls(rows, merges):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    for merge in merges:
        sheet.merge(*merge)
    for k, row in enumerate(rows):
        for place, value in enumerate(row):
            sheet.write(k, place, value)
    book.save("d.xls")
    return Path("d.xls")


def as_ods(rows, merges):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="data")
    spans = {
        (top, left): {"numberrowsspanned": end - top + 1, "numbercolumnsspanned": right - left + 1}
        for top, end, left, right in merges
    }
    for k, values in enumerate(rows):
        sheet.addElement(row := table.TableRow())
        for place, value in enumerate(values):
            row.addElement(cell := table.TableCell(**spans.get((k, place), {})))
            if str(value).startswith("="):
                cell.setAttribute("formula", f"of:{value}")
            elif value is not None:
                cell.setAttribute("valuetype", "string")
                cell.addElement(text.P(text=str(value)))
    book.spreadsheet.addElement(table.Table(name="empty"))
    book.spreadsheet.addElement(sheet)
    book.save("d.ods")
    return Path("d.ods")


@pytest.mark.parametrize("save", [as_xlsx, as_xls, as_ods])
def test_a_merged_cell_has_its_value_in_each_row(save):
    rows = [
        [None],
        [None, "A title", None, None],
        [None, "g", "dose", "y"],
        [None, "a", 5, 1],
        [None, None, None, 2],
        [None, None, None, 3],
        [None, "b", 7, 4],
        [None, None, None, None],
        [None, "c", None, 5],
    ]
    two_lines_high = [(6, 7, k, k) for k in (1, 2, 3)]
    merges = [(1, 1, 1, 3), (3, 5, 1, 1), (3, 4, 2, 2), *two_lines_high, (8, 8, 1, 2)]
    found, said = table_of(save(rows, merges))
    assert found == {"g": list("aaabc"), "dose": [5, 5, None, 7, None], "y": [1, 2, 3, 4, 5]}
    assert "to each of its rows, in lines 4-6" in said
    assert "only to its first column, in line 9" in said
    assert table_of(save(rows, merges), skip=[4])[0]["g"] == list("aabc")


FORMULAS = [["x", "y"], [1, "=A2*2"], [2, "=A3*2"], [3, 6]]


@pytest.mark.parametrize("save", [as_xlsx, as_ods])
def test_formulas_with_no_stored_value_are_pointed_out(save):
    found, said = table_of(save(FORMULAS, []))
    assert found["y"] == [None, None, 6]
    assert "formulas with no stored value as missing, in lines 2-3" in said


@pytest.mark.parametrize(("stored", "read"), [((2, 0), [2, 0, 6]), ((0, 0), [None, None, 6])])
def test_zeros_that_stand_in_for_every_formula_are_no_values(stored, read):
    with zipfile.ZipFile(as_xlsx(FORMULAS, [])) as old, zipfile.ZipFile("new", "w") as new:
        for name in old.namelist():
            xml = old.read(name).replace(b"<v></v>", b"<v/>").replace(b"<v />", b"<v/>")
            for value in stored:
                xml = xml.replace(b"<v/>", b"<v>%d</v>" % value, 1)
            new.writestr(name, xml)
    found, said = table_of(Path("new"))
    assert found["y"] == read
    assert bool(said) == (None in read)
