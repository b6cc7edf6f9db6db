"""What several test modules share."""

import json
import subprocess
import sys
import textwrap
import time
import warnings
from pathlib import Path

import pandas as pd

import simexp
from simexp.base.convert import convert
from simexp.tables.data import Data

SIMEXP = [sys.executable, "-m", "simexp"]
IID = {"name": "iid", "n": 100, "sampler": "t(df=2)"}


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text))
    return path


def quietly(function, /, *arguments, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", simexp.SimexpWarning)
        return function(*arguments, **keys)


def run(*config, **keys):
    """A run in this process, with no report, whose warnings are not the point."""
    return quietly(simexp.run, *config, **{"workers": 1, "report": False, **keys})


def assert_same(left, right):
    pd.testing.assert_frame_equal(
        left.reset_index(drop=True), right.reset_index(drop=True), check_exact=True
    )


def measure(summary, name, **where):
    """The one row of a summary for this measure. `model_n=10` stands for `model.n`."""
    rows = summary[summary["measure"] == name]
    for key, value in where.items():
        column = next(c for c in summary.columns if key in (c, c.replace(".", "_")))
        rows = rows[rows[column] == value]
    assert len(rows) == 1, rows
    return rows.iloc[0]


def agrees(row, exact, errors=4):
    """Whether a measure is within its own Monte Carlo error of an exact value."""
    return abs(row["value"] - exact) <= errors * row["mcse"]


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return answer


def command(*arguments, **options):
    """The command, run as a process of its own."""
    return subprocess.run(
        [*SIMEXP, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )


def snapshot(folder):
    files = (p for p in Path(folder).rglob("*") if p.is_file())
    return {str(path): path.read_bytes() for path in files}


def script(name, *arguments, **options):
    """A Python file, run as a process of its own. It must succeed."""
    ended = subprocess.run(
        [sys.executable, "-B", str(name), *map(str, arguments)],
        capture_output=True,
        text=True,
        check=False,
        timeout=120,
        **options,
    )
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def executed(text):
    """The namespace that a script leaves, as if it were run anew."""
    namespace = {"__name__": "__main__"}
    exec(textwrap.dedent(text), namespace)
    return namespace


def edit_json(path, change):
    content = json.loads(Path(path).read_text())
    change(content)
    Path(path).write_text(json.dumps(content))


def coverage(rows):
    return ((rows["conf_low"] <= rows["truth"]) & (rows["truth"] <= rows["conf_high"])).mean()


def share_error(share, count):
    """Four Monte Carlo standard errors of a share."""
    return 4 * (share * (1 - share) / count) ** 0.5


def table_of(text, **keys):
    """A file's columns as lists, with None for a missing value; and what the reader said."""
    if isinstance(text, str):
        Path("d.csv").write_text(text, "utf-8")
        text = Path("d.csv")
    source = {"path": str(text)} if isinstance(text, Path) else {"frame": text}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        content = convert(Data, {"missing": "keep", **source, **keys}).table.content
    columns = {k: [None if pd.isna(x) else x for x in content[k].tolist()] for k in content}
    return columns, " | ".join(str(warning.message) for warning in caught)
