"""Windows paths in overrides."""

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from simexp.cli.quoting import quote_override


def parsed(value):
    return OverridesParser.create().parse_overrides([quote_override(f"out={value}")])[0].value()


@pytest.mark.parametrize(
    "path",
    [
        r"\\server\share\run",
        r"\\?\C:\data\a.csv",
        r"\\server\share\run_${seed}",
        r"C:\my runs\ a",
        "C:\\Zoë\\run\\",
        "C:\\runs (old)\\",
        ".\\run\\",
    ],
)
def test_a_path_keeps_its_backslashes(path):
    assert parsed(path) == path
    assert parsed(f"[{path},{path}]") == [path, path]
    assert parsed(f"{{path:{path}}}") == {"path": path}
    for sweep in (f"{path},{path}", f"choice({path},{path})"):
        assert [getattr(item, "text", item) for item in parsed(sweep).list] == [path, path]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r"\\\\server\\share", r"\\server\share"),
        (r"a\,b\ c", "a,b c"),
        (r"'\\server\share'", r"\\server\share"),
        (r"C:\it\'s", r"C:\it\'s"),
    ],
)
def test_hydras_escapes_and_quotes_still_hold(typed, meant):
    assert parsed(typed) == meant
