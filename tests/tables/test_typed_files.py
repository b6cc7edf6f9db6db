"""Values that a library's own conversion would change: gaps, long integers and durations."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest
from support import table_of

import simexp

GAPS = Path(__file__).parents[1] / "fixtures" / "r_files" / "gaps.RData"


def test_rs_na_is_missing_in_every_class_and_shape():
    found, said = table_of(GAPS, derive={"yes": "coded == 'yes'", "twice": "2 * real"})
    assert found.pop("day")[0] is None
    assert found == {
        "real": [1.5, None],
        "whole0": [1, None],
        "whole1": [None, 4],
        "flag0": [None, 0],
        "flag1": [1, None],
        "text0": ["a", None],
        "text1": ["c", "d"],
        "cube0": [1, None],
        "cube1": [3, 4],
        "one": [None, 2],
        "span": [None, -30],
        "id": [-(2**60) - 1, None],
        "coded": [None, 2],
        "answer": ["y", None],
        "yes": [None, 1],
        "twice": [3, None],
    }
    assert said.endswith(": read labels as their numbers in coded")


def test_an_r_object_that_is_no_data_frame():
    assert table_of(GAPS, sheet="counts")[0] == {"index": ["p", "q"], "a": [1, None], "b": [3, 4]}
    assert table_of(GAPS, sheet="named")[0] == {"x": ["a", None]}
    with pytest.raises(simexp.ConfigError, match="holds no data frame"):
        table_of(GAPS, sheet="fit")


def as_folder(table, path):
    path.mkdir()
    for k in range(len(table)):
        pyarrow.parquet.write_table(table.slice(k, 1), path / f"{k}.parquet")


ARROW = [pyarrow.parquet.write_table, pyarrow.feather.write_feather, as_folder]
IDS = {
    "int64": [2**60 + 1, None, 2**60 + 3],
    "uint64": [2**64 - 1, None, 2**64 - 3],
    "negative": [-(2**63), None, -(2**63) + 1],
}


@pytest.mark.parametrize("kind", IDS)
@pytest.mark.parametrize("save", ARROW)
def test_long_integers_stay_apart_beside_a_null(save, kind):
    ids = pa.array(IDS[kind], pa.uint64() if kind == "uint64" else pa.int64())
    empty = pa.nulls(3, pa.int64())
    save(pa.table({"id": ids, "coded": ids.dictionary_encode(), "empty": empty}), Path("d"))
    assert table_of(Path("d"))[0] == {"id": IDS[kind], "coded": IDS[kind]}
    texts = [x and str(x) for x in IDS[kind]]
    found = table_of(Path("d"), types={"id": "text", "coded": "text"})[0]
    assert found == {"id": texts, "coded": texts}


@pytest.mark.parametrize("kind", IDS)
def test_long_integers_stay_apart_in_a_list_or_a_text_file(kind):
    first, _, last = IDS[kind]
    assert table_of({"id": IDS[kind]})[0] == {"id": IDS[kind]}
    assert table_of({"id": IDS[kind]}, na=[last])[0] == {"id": [first, None, None]}
    assert table_of(f"id\n{first}\nNA\n{last}\n")[0] == {"id": [str(first), None, str(last)]}


def test_a_formula_says_when_it_merges_long_integers():
    frame, first = {"id": IDS["int64"]}, IDS["int64"][0]
    assert "merges some of its values" in table_of(frame, derive={"is": f"id == {first}"})[1]
    found, said = table_of(frame, derive={"is": f"id == '{first}'"})
    assert (found["is"], said) == ([1, None, 0], "")


@pytest.mark.parametrize("index", [pd.Index([7, 3, 9, 1]), pd.RangeIndex(5, 9)])
def test_a_named_index_is_a_column(index):
    frame = pd.DataFrame({"y": [1.0, 2, 3, 4]}, index.rename("id"))
    frame.to_parquet("file")
    pyarrow.feather.write_feather(frame, "feather")
    Path("folder").mkdir()
    frame[:1].to_parquet("folder/0.parquet")
    frame[1:].to_parquet("folder/1.parquet")
    for name in ("file", "feather", "folder"):
        assert table_of(Path(name)) == ({"id": list(index), "y": [1, 2, 3, 4]}, "")


def test_an_index_that_partitions_have_lost_is_not_made_up():
    frame = pd.DataFrame({"y": [1, 2, 3], "g": ["b", "a", "b"]}, pd.RangeIndex(3, name="id"))
    frame.to_parquet("d", partition_cols=["g"])
    found, said = table_of(Path("d"))
    assert found == {"y": [2, 1, 3], "g": ["a", "b", "b"]}
    assert "left out the index id" in said


@pytest.mark.parametrize("save", [pyreadstat.write_sav, pyreadstat.write_xport])
def test_durations_keep_their_days_and_sign(save):
    columns = {"long": [None, 3600, 86_400], "minus": [-30.5, 0, 60], "clock": [0, 3600, None]}
    save(pd.DataFrame(columns), "d", variable_format=dict.fromkeys(columns, "TIME"))
    found, said = table_of(Path("d"))
    assert found == columns | {"clock": ["00:00:00", "01:00:00", None]}
    assert "read the durations in long as seconds" in said
    assert table_of(Path("d"), types={"clock": "number"})[0] == columns
