"""What is shown of a run: the focus, the guess without one, and the findings."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import run, snapshot, write

import simexp
from simexp.session import finish

MODEL = {"name": "chain", "parameters": {"d": 0.5}}
MODEL["variables"] = {"arm": "i % 2", "y": "normal(d * arm, 1.0)"}
POWER = {"model": MODEL, "estimators": {"t": "ols(y, [arm])"}, "truth": {"arm": "d"}}
POWER |= {"grid": {"model.n": [40, 100]}, "replicates": 400}


def words(text):
    return " ".join(re.sub(r"<[^>]*>", " ", text).split())


def table_of(done):
    return repr(done).split("In brackets")[0]


def test_a_power_study_shows_its_power_and_says_what_it_leaves_out():
    done = run(POWER)
    assert re.search(r"^n +term +power +bias", repr(done), re.MULTILINE)
    assert "sigma" not in table_of(done)
    for text in (repr(done), done._repr_html_()):
        assert "the power runs from" in words(text)
        assert "Left out: the terms intercept and sigma" in words(text)


@pytest.mark.parametrize(
    ("method", "truth", "name"),
    [
        ("mean", 0, "size"),
        ("mean", 0.5, "power"),
        ("mean(hypothesis=0.5)", 0.5, "size"),
        ("adjust(mean(hypothesis=0.5))", 0, "power"),
    ],
)
def test_rejection_is_size_or_power_by_the_truth_and_the_hypothesis(method, truth, name):
    done = run(model=f"iid(20, normal({truth}))", estimators=method, replicates=100)
    assert re.findall(r"^(size|power|rejection_rate) ", repr(done), re.MULTILINE) == [name]


def test_size_and_power_in_one_grid_are_told_apart():
    text = words(repr(run(POWER, **{"grid.model.parameters.d": [0, 0.5]})))
    assert re.search(r"the power runs from .* d=0.5\. For arm, the size ", text)
    assert " rejection_rate " in text.split("In brackets")[0]


def test_all_of_the_users_measures_are_shown_however_many():
    measures = {f"a_long_name_{k}": f"quantile(estimate, {k / 10})" for k in range(1, 9)}
    shown = table_of(run(POWER, measures=measures))
    assert all(re.search(rf"^n .*{name}", shown, re.MULTILINE) for name in measures)
    assert max(map(len, shown.splitlines())) <= 80


def test_zeros_and_ones_are_shown_as_a_share():
    text = repr(run(model="iid(5)", estimators="statistics({high: max(x) > 2})"))
    assert "share" in text
    assert not re.search("median|q0|normal", text)


def test_the_focus_drives_every_view_and_changes_no_row():
    focus = {"terms": ["sigma"], "measures": ["q0.25", "mean"]}
    done = run(POWER, focus=focus)
    assert done.results.equals(run(POWER).results)
    for text in (
        table_of(done),
        words(done._repr_html_()).split("In brackets")[0],
        simexp.table(done.summary),
    ):
        assert re.search("q0.25.*sigma", text, re.DOTALL)
        assert not re.search("arm|empirical_se", text)
    assert [axes.get_ylabel() for axes in simexp.plots.measures(done).axes] == focus["measures"]


def test_the_focus_can_be_set_afterwards(cli):
    run(POWER, out="o", focus={"measures": ["mean"]})
    before = snapshot("o")
    ended = cli("report", "o", "focus.terms=[intercept]")
    assert "For intercept, the mean" in ended.out
    assert "For intercept, the mean" in Path("o/report.html").read_text()
    assert snapshot("o").items() >= before.items()
    assert "sigma" in cli("report", "o", "--table", "csv", "focus.terms=[*]").out
    assert "did you mean 'sigma'" in cli("report", "o", "focus.terms=sigm").err
    assert "only the focus" in cli("report", "o", "level=0.9").err
    assert "For sigma" in repr(simexp.load("o", focus={"terms": "sigma"}))


def test_a_focus_on_what_is_not_there_is_told():
    with pytest.raises(simexp.SimexpError, match="focus.measures"):
        run(POWER, focus={"measures": ["bais"]})
    with pytest.warns(simexp.SimexpWarning, match="no 'army'"):
        assert "power" in repr(simexp.run(POWER, focus={"terms": ["army"]}))


@pytest.mark.parametrize("key", ["focus", "solve", "common_draws"])
def test_a_key_of_the_users_own_keeps_its_meaning(cli, key):
    write("s.yaml", f"{key}: 7\nmodel: {{name: iid, n: '${{{key}}}'}}\nestimators: [mean]\n")
    expected = run(model="iid(9)", estimators="mean", replicates=5).results.estimate.tolist()
    for change in (f"{key}=9", f"grid.{key}=[9]"):
        ended = cli(
            "run", "s.yaml", change, "replicates=4", "out=o", "overwrite=true", "report=false"
        )
        assert ended.code == cli("resume", "o", "replicates=5").code == 0
        assert simexp.load("o").results.estimate.tolist() == expected


def test_the_report_opens_with_the_answer_and_shows_the_model_as_written():
    run(POWER, out="o", report=True)
    page = Path("o/report.html").read_text()
    places = [page.index(text) for text in ("the power runs", "<img", "<table", "Sampling dist")]
    assert places == sorted(places)
    assert "<br>  arm: i % 2<br>  y: normal(d * arm, 1.0)<br>" in page


def test_the_summary_is_printed_before_the_report_is_drawn(cli, capsys, monkeypatch):
    printed = []
    monkeypatch.setattr(finish, "write_report", lambda run: printed.append(capsys.readouterr().out))
    write("s.yaml", json.dumps(POWER))
    cli("run", "s.yaml")
    assert "the power runs" in printed[0]


def half(start):
    return lambda data: {"mean": data["x"][start::2].mean()}


def test_a_best_method_is_named_only_if_it_stands_out():
    study = {"model": "iid(40)", "truth": {"mean": 0}, "focus": {"measures": "rmse"}}
    alike = words(repr(run(study, estimators={"odd": half(1), "even": half(0)})))
    assert "No method stands out" in alike
    shrunk = {"all": "mean", "shrunk": lambda data: {"mean": 0.999 * np.mean(data["x"])}}
    assert "the smallest mse is that of shrunk" in words(repr(run(study, estimators=shrunk)))
    twins = words(repr(run(study, estimators={"a": "mean", "b": "mean(level=0.9)"})))
    assert "smallest" not in twins


def test_a_named_reference_shows_the_differences():
    methods = {"t": "ols(y, [arm])", "robust": "ols(y, [arm], errors=hc3)"}
    text = words(repr(run(POWER, estimators=methods, reference="t")))
    assert "coverage_difference" in text
    assert "less that of t" in text


def test_a_comparison_names_its_methods_if_it_is_not_of_all():
    model = {**MODEL, "n": 60, "variables": {"arm": "i % 2", "y": "d * arm + t(2)"}}
    methods = {"welch": "t_test(y, arm)", "ols": "ols(y, [arm])", "ranks": "rank_sum(y, arm)"}
    done = run(
        model=model, estimators=methods, truth={"arm": "d"}, focus={"measures": "rejection_rate"}
    )
    text = words(repr(done))
    assert "among welch and ols" in text
    assert "For rank_sum, the rejection rate is" in text


def test_a_method_that_mostly_fails_is_never_the_best():
    def choosy(data):
        assert abs(data["x"].mean()) < 0.1
        return {"mean": data["x"].mean()}

    methods = {"all": "mean", "choosy": choosy, "median": "median"}
    done = run(model="iid(20)", estimators=methods, focus={"measures": "mse"})
    assert "the smallest mse" not in words(repr(done))


def test_the_power_of_a_users_own_p_value_says_what_it_assumes():
    method = {"own": lambda data: simexp.Estimate(data["x"].mean(), p_value=0.3)}
    done = run(model="iid(5)", estimators=method, truth=5, focus={"measures": "rejection_rate"})
    assert "if the null value is 0" in repr(done)


def test_hydra_mode_in_a_file_still_makes_a_sweep(cli):
    write("s.yaml", json.dumps({**POWER, "hydra": {"mode": "MULTIRUN"}, "report": False}))
    assert cli("run", "s.yaml", "out=o").code == 0
    assert "jobs" in simexp.load("o").manifest["counts"]


def test_the_plots_of_a_study_of_many_tests_are_of_a_term_unless_asked():
    model = {"name": "regression", "n": 30, "coefficients": {"a": 0, "b": 0}}
    done = run(model=model, estimators=["ols", "adjust(ols)"], replicates=60)
    assert words(repr(done)).split("seed 1 ")[1].startswith("The familywise error is")
    assert simexp.plots.distributions(done).axes[0].get_title("left") == "a"
    assert (
        simexp.plots.measures(done, names="familywise_error").axes[0].get_ylabel()
        == "familywise_error"
    )
