from pathlib import Path

import pytest
from support import assert_same, run, write

import simexp
from simexp.config.yaml_files import dump, read_study

STUDY = """\
# Größe: café
description: Größe
replicates: 1e1
model: {name: iid, n: 010, sampler: {name: normal, mean: -.5}}
estimators: {no: mean}
"""


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_study_file_loads_the_same_however_it_was_saved(encoding, newline):
    Path("config.yml").write_bytes(STUDY.replace("\n", newline).encode(encoding))
    result = run("config.yml")
    assert result.manifest["description"] == "Größe"
    assert_same(
        result.results,
        run(model="iid(10, normal(-0.5))", estimators={"no": "mean"}, replicates=10).results,
    )


BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(25)
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BOMB, "limit of 50,000 values"),
        ("a: " + "[" * 500 + "]" * 500, "limit of 30 levels"),
        ("a: &a [*a]", "contains itself"),
        ("#" * 1_000_001, "limit of 1,000,000 bytes"),
        ("seed: 1\nseed: 2", "line 2: 'seed' is given twice"),
        ("seed: [1", "line"),
        ("", "must hold a mapping"),
        ("model: !!python/object/apply:os.getcwd []", "line 1"),
        ("model: {_target_: os.getcwd}", "model.name: is required"),
        ("model: {name: iid, n: 5, sampler: normal(0, 1)}", "in quotes|no such parameter"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_cause(text, words):
    with pytest.raises(simexp.ConfigError, match=words):
        run(write("study.yaml", text))


def test_dumped_values_come_back_as_they_were():
    tree = {
        "texts": ["1e5", "no", "010", "inf", "-.5", "null", "é"],
        "numbers": [1e-7, 1e22, -float("inf"), 3],
    }
    assert read_study(write("x.yaml", dump(tree)))[1] == tree


def test_defaults_lists_swap_plugins_and_read_marked_files():
    Path("parts").mkdir()
    Path("parts/law.yaml").write_text(
        "# @package _global_\nmodel: {sampler: {name: normal, sd: 2}}", "utf-8-sig"
    )
    write("study.yaml", "defaults: [{experiment: t2_mean}, {parts: law}, _self_]\nreplicates: 5")
    assert_same(
        run("study.yaml").results,
        run("t2_mean", replicates=5, **{"model.sampler": "normal(sd=2)"}).results,
    )


def test_the_stored_config_gives_the_same_results(cli):
    write("deep/mine.py", "def first(data, k=0):\n    return data['x'][k]")
    write(
        "deep/study.yaml",
        """
        plugins: [mine.py]
        centre: 1
        replicates: 20
        model: {name: iid, n: 5, sampler: {name: normal, mean: "${centre}"}}
        estimators: [mean, first(k=1)]
        truth: {estimate: "${model.sampler.mean}"}
        grid: {centre: [1, 2.5]}
        """,
    )
    assert cli("run", "deep/study.yaml", "out=a", "workers=1").code == 0
    assert cli("run", "a/config.yaml", "out=b", "workers=1").code == 0
    rows = simexp.load("a").results
    assert_same(rows, simexp.load("b").results)
    assert (rows.truth == rows.centre).all()


def test_a_key_of_ones_own_can_be_swept_resumed_and_left_behind(cli):
    write(
        "study.yaml", "size: 5\nmodel: {name: iid, n: '${size}'}\nestimators: [mean]\nreport: false"
    )
    assert cli("run", "study.yaml", "-m", "size=5,9", "replicates=3", "out=o").code == 0
    assert cli("resume", "o", "replicates=4").code == 0
    assert simexp.load("o").results["size"].tolist() == [5] * 4 + [9] * 4
    assert len(run("study.yaml", replicates=2, **{"model.n": 7}).results) == 2
