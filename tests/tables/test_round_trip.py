"""Random frames, written as pandas, R and spreadsheets write them, come back or are refused."""

import csv
import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import quietly

import simexp
from simexp.tables.data import Data

NAMES = ["x", "y", "dose", "Adj Close", "Sepal.Length", "größe", "# of kids", "Mkt-RF", "a,b", "n"]
WORDS = ["a", "treated", "New York", "Smith, J.", 'say "hi"', "5'11\"", "a;b", "é", "two\nlines"]
WORDS += ["average", "#1", "x", "1st", "=A1", "tab\there"]


def random_column(rng, n):
    kind = rng.integers(7)
    if kind == 0:
        return pd.Series(rng.normal(0, 10.0 ** rng.integers(-6, 7), n))
    if kind == 1:
        return pd.Series(rng.integers(-5, 3000, n))
    if kind == 2:
        return pd.Series(rng.exponential(20, n).round(rng.integers(1, 4)))
    if kind == 3:
        return pd.Series(rng.random(n) < 0.5)
    if kind == 4:
        start = datetime.date(2020, 1, 1)
        return pd.Series(
            [str(start + datetime.timedelta(int(k))) for k in rng.integers(999, size=n)]
        )
    return pd.Series(rng.choice(rng.choice(WORDS, 3), n).tolist())


def random_frame(rng):
    n, names = int(rng.choice([2, 3, 8, 40])), rng.choice(NAMES, rng.integers(1, 5), replace=False)
    names = ["x"] if list(names) == ["a,b"] else names  # over decimal commas, it is two names
    frame = pd.DataFrame({str(name): random_column(rng, n) for name in names})
    if n > 3 and rng.random() < 0.5:
        gaps = rng.random(frame.shape) < 0.15
        gaps[[0, -1]] = False
        gaps[:, 0] &= frame.shape[1] == 1  # a row with nothing in it is skipped
        frame = frame.astype(object).mask(gaps).infer_objects()
    return frame


def as_r_writes(frame, separator, mark=".", row_names=True, heads_them=True):
    def cell(value):
        if isinstance(value, str):
            return '"' + value.replace('"', '""') + '"'
        if isinstance(value, bool | np.bool_):
            return str(value).upper()
        return "NA" if pd.isna(value) else f"{value:.15g}".replace(".", mark)

    header = [""] * (row_names and heads_them) + list(frame.columns)
    rows = [
        [str(k)] * row_names + list(row) for k, row in enumerate(frame.astype(object).values, 1)
    ]
    return "".join(separator.join(map(cell, line)) + "\n" for line in [header, *rows])


def as_excel_writes(frame, separator, mark):
    text = frame.map(lambda v: str(v).upper() if isinstance(v, bool) else v).to_csv(
        index=False, sep=separator, decimal=mark, lineterminator="\r\n"
    )
    return "\ufeff" + text


TEXTS = {
    "to_csv": lambda f: f.to_csv(),
    "to_csv, no index": lambda f: f.to_csv(index=False),
    "to_csv, all quoted": lambda f: f.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "to_csv, tabs": lambda f: f.to_csv(sep="\t", index=False),
    "write.csv": lambda f: as_r_writes(f, ","),
    "write.csv, no row names": lambda f: as_r_writes(f, ",", row_names=False),
    "write.csv2": lambda f: as_r_writes(f, ";", ","),
    "write.table": lambda f: as_r_writes(f, " ", heads_them=False),
    "write.table, tabs": lambda f: as_r_writes(f, "\t", heads_them=False),
    "Excel's CSV": lambda f: as_excel_writes(f, ",", "."),
    "Excel's German CSV": lambda f: as_excel_writes(f, ";", ","),
}
FILES = {
    "d.xlsx": lambda f, path: f.to_excel(path, startrow=1),
    "d.ods": lambda f, path: f.to_excel(path, index=False),
    "d.csv.gz": lambda f, path: f.to_csv(path),
    "d.parquet": lambda f, path: f.to_parquet(path),
}


def expected(value):
    if isinstance(value, str):
        return value
    return None if pd.isna(value) else pytest.approx(float(value), rel=1e-14)


def assert_comes_back(frame, path):
    """Whether it was read at all."""
    try:
        found = quietly(lambda: Data(str(path), missing="keep").table.content)
    except simexp.ConfigError as error:
        assert "`" in str(error) or "set decimal" in str(error)  # noqa: PT017
        return False
    assert list(found) == list(frame.columns)
    for name, written in frame.items():
        read = [None if pd.isna(value) else value for value in found[name]]
        assert read == list(map(expected, written)), name
    return True


@pytest.mark.parametrize("how", TEXTS)
def test_text(how):
    rng, count = np.random.default_rng(len(how)), 0
    for _ in range(40):
        frame = random_frame(rng)
        Path("d.csv").write_bytes(TEXTS[how](frame).encode())
        count += assert_comes_back(frame, "d.csv")
    assert count >= 34


@pytest.mark.parametrize("name", FILES)
def test_other_formats(name):
    rng = np.random.default_rng(len(name))
    for _ in range(12):
        frame = random_frame(rng).replace(["=A1", "tab\there"], "A1")
        FILES[name](frame, name)
        assert assert_comes_back(frame, name)
