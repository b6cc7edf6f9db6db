import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import IID, agrees, assert_same, measure, run

import simexp

RSIMSUM = {
    "thetamean": "mean", "thetamedian": "median", "bias": "bias", "rbias": "relative_bias",
    "empse": "empirical_se", "mse": "mse", "relprec": "relative_precision", "modelse": "model_se",
    "relerror": "relative_se_error", "cover": "coverage", "becover": "bias_eliminated_coverage",
    "power": "rejection_rate",
}  # fmt: skip


def test_rsimsums_published_summary_is_reproduced(reference_data, cli):
    names = {"estimate": "b", "std_error": "se", "replicate": "dataset"}
    frame = pd.read_csv(reference_data / "MIsim.csv").sample(frac=1, random_state=0)
    flags = [f"--{role.replace('_', '-')}={column}" for role, column in names.items()]
    assert (
        cli("summarize", reference_data / "MIsim.csv", *flags, "--truth=0.5", "--out=s.csv").code
        == 0
    )
    expected = pd.read_csv(reference_data / "MIsim_expected_rsimsum.csv")
    for summary in (
        simexp.summarize(frame, truth=0.5, reference="CC", **names),
        pd.read_csv("s.csv"),
    ):
        for row in expected[expected.stat.isin(RSIMSUM)].itertuples():
            ours = measure(summary, RSIMSUM[row.stat], method=row.method)
            assert (ours.value, ours.n) == (pytest.approx(row.est, rel=1e-6), 1000)
            assert np.isnan(row.mcse) or ours.mcse == pytest.approx(row.mcse, rel=1e-6, abs=1e-7)


def test_factors_are_never_pooled_in_silence(reference_data):
    frame = pd.read_csv(reference_data / "relhaz.csv")
    names = {"estimate": "theta", "std_error": "se", "method": "model", "truth": -0.5}
    with pytest.raises(simexp.ConfigError, match="do n, baseline belong in `by`"):
        simexp.summarize(frame, replicate="dataset", **names)
    summary = simexp.summarize(frame, ["n", "baseline"], replicate="dataset", **names)
    own = frame.query("n == 50 and baseline == 'Weibull' and model == 'Cox'").theta
    row = measure(summary, "bias", n_=50, baseline="Weibull", method="Cox")
    assert (row.value, row.n) == (pytest.approx(own.mean() + 0.5), 100)


def flaky(data):
    if data["x"][0] > 1:
        raise ValueError
    return {"a": data["x"][0], "b": simexp.Estimate(data["x"][1], 1.0)}


def test_a_runs_own_frame_and_file_give_its_summary(cli):
    result = run(
        model=IID, estimators=["mean", "median", flaky], grid={"model.n": [5, 9]}, replicates=200
    )
    assert_same(simexp.summarize(result.results), result.summary)
    result.results.to_csv("r.csv", index=False)
    assert cli("summarize", "r.csv", "--out", "s.csv").code == 0
    np.testing.assert_allclose(
        pd.read_csv("s.csv").value, result.summary.value, rtol=1e-9, atol=1e-12
    )


def test_every_mcse_matches_the_spread_over_repeated_studies():
    studies, n = 400, 800
    rng = np.random.default_rng(1)
    common = rng.normal(size=(studies, n))
    frames = [
        pd.DataFrame(
            {
                "study": np.arange(studies).repeat(n),
                "replicate": np.tile(np.arange(n), studies),
                "method": name,
                "estimate": (2.1 + common + noise * rng.normal(size=common.shape)).ravel(),
                "std_error": np.sqrt(rng.chisquare(9, studies * n) / 9),
            }
        )
        for name, noise in (("first", 0), ("second", 0.6))
    ]
    summary = simexp.summarize(pd.concat(frames), "study", truth=2).query("method == 'second'")
    spread = (
        summary.query("measure != 'failure_rate'")
        .groupby("measure")
        .agg({"value": "std", "mcse": "mean"})
    )
    assert len(spread) == 22
    # The sd of 400 values has a relative error of 1 / sqrt(800).
    np.testing.assert_allclose(spread.mcse, spread.value, rtol=4 / np.sqrt(2 * studies))


def frame_of(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")))


def test_missing_values_cost_only_the_measures_that_need_them():
    frame = frame_of(
        "replicate,method,estimate,std_error 0,a,1,1 1,a,2, 2,a,6,1 0,b,, 1,b,1,1 2,b,2,1 0,c,,"
    )
    summary = simexp.summarize(frame, truth=0)
    counts = {
        name: measure(summary, name, method="a").n for name in ("mean", "model_se", "coverage")
    }
    assert counts == {"mean": 3, "model_se": 2, "coverage": 2}
    assert measure(summary, "mean", method="a").value == 3
    paired = measure(summary, "relative_precision", method="b")
    assert (paired.n, paired.value) == (2, pytest.approx(100 * (16 - 1)))
    assert summary.query("method == 'c'")[["measure", "value"]].to_numpy().tolist() == [
        ["failure_rate", 1]
    ]


def test_intervals_without_errors_and_a_truth_that_varies():
    frame = frame_of(
        "estimate,conf_low,conf_high,truth 11,10.5,12,10 21,19,23,20 31,30.5,32,30 1,-1,3,0"
    )
    values = simexp.summarize(frame).set_index("measure")
    assert values.value[["bias", "coverage", "bias_eliminated_coverage", "ci_width"]].tolist() == [
        1,
        0.5,
        1,
        2.75,
    ]
    assert "model_se" not in values.index
    assert "truth varies" in values.note["empirical_se"]


def test_a_large_sample_is_summed_as_numpy_would():
    x = np.random.default_rng(0).normal(1e6, 1, 1_100_000)
    values = (
        simexp.summarize(pd.DataFrame({"estimate": x, "std_error": 1.0}), truth=1e6)
        .set_index("measure")
        .value
    )
    exact = [
        x.mean(),
        x.std(ddof=1),
        np.quantile(x, 0.975),
        np.mean(abs(x - 1e6) <= stats.norm.ppf(0.975)),
    ]
    np.testing.assert_allclose(
        values[["mean", "empirical_se", "q0.975", "coverage"]], exact, rtol=1e-9
    )


@pytest.mark.parametrize("replicates", [2000, 100_000])
def test_heavy_tails_get_a_note_and_normal_ones_do_not(replicates):
    heavy = run("t2_mean", replicates=replicates)
    assert "heavy tails" in measure(heavy.summary, "empirical_se").note
    assert pd.isna(measure(heavy.summary, "q0.975").note)
    assert "heavy tails" in repr(heavy)
    assert (
        run("t2_mean", replicates=replicates, **{"model.sampler": "normal"})
        .summary.note.isna()
        .all()
    )


def test_the_tail_check_seldom_cries_wolf():
    summary = run(
        model="iid(1)", estimators="mean", grid={"seed": range(200)}, replicates=200
    ).summary
    assert summary.query("measure == 'empirical_se'").note.count() <= 2


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"replicates": 10}, "too few"),
        ({"model": lambda rng: np.random.default_rng(1).random(5)}, "identical"),
        (
            {"estimators": [lambda data: data["x"][0] if data["x"][1] < 0 else np.nan]},
            "% of replicates failed",
        ),
    ],
)
def test_other_doubts(keys, words):
    assert (
        words
        in measure(run({"model": "iid(5)", "estimators": "mean"}, **keys).summary, "mean").note
    )


def test_a_measure_of_ones_own_gets_a_bootstrap_error():
    own = {
        "centre": np.mean,
        "mae": lambda estimate, truth: np.abs(estimate - truth).mean(),
        "text": "mean(abs(estimate - truth))",
        "broken": lambda x: 1 / 0,
    }
    summary = run(
        model="iid(4)", estimators="mean", replicates=60_000, measures=own, out="o"
    ).summary
    assert measure(summary, "centre").mcse == pytest.approx(
        measure(summary, "mean").mcse, rel=4 / 20
    )
    assert agrees(measure(summary, "mae"), np.sqrt(2 / np.pi) / 2)
    assert not agrees(measure(summary, "mae"), 0.41)
    assert measure(summary, "mae").value == measure(summary, "text").value
    assert "ZeroDivisionError" in measure(summary, "broken").note
    assert_same(simexp.load("o").summary, summary)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"estimate": "bee"}, "estimate = 'bee'.*no such column"),
        ({"estimate": "b", "std_eror": "b"}, "did you mean 'std_error'"),
        ({"estimate": "b", "std_error": "b"}, "must not be negative"),
        ({"estimate": "method"}, "'x' is not a number"),
        ({"estimate": "b", "reference": "z"}, "no such method"),
        ({}, "estimate: .* name one of"),
    ],
)
def test_bad_input(keys, words):
    with pytest.raises(simexp.ConfigError, match=words):
        simexp.summarize(frame_of("replicate,method,b 0,x,-1 1,x,2"), **keys)
