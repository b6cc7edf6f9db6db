"""A block method that draws random numbers gives the same rows however the work is done."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import scipy

import simexp
from simexp.engine.plan import schedule
from simexp.plugins.estimators.mean import Mean
from simexp.testing import assert_conforms
from simexp.toolkit import Block, Fitter

pytestmark = pytest.mark.filterwarnings("ignore::simexp.SimexpWarning", "ignore:too large")

N = 4096
BLOCK = 16


def noisy(data, rng):
    x = data["x"]
    noise = rng.normal(size=len(x))
    return {"mean": simexp.Estimate(x.mean(axis=1) + noise, 1.0), "noise": noise}


@dataclass(frozen=True)
class Noisy(simexp.Estimator):
    trouble: str = ""

    def estimate_block(self, data, rng):
        terms = noisy(data, rng)
        terms["first"] = data["x"][:, 0]
        action, _, cause = self.trouble.partition(" ")
        if cause and (terms[cause] > 1.5).any():
            if action == "raise":
                raise ValueError("too large")
            warnings.warn("too large", stacklevel=1)
        return terms


def singly(rng, n=N):
    return {"x": rng.normal(size=n)}


@simexp.block
def ragged(rng, size, n=N):
    x = rng.normal(size=(size, n))
    return simexp.Simulated({"x": x}, keep=np.arange(n) < rng.integers(5, 8, (size, 1)))


@simexp.block
def brittle(rng, size, n=N):
    x = rng.normal(size=(size, n))
    if (x[:, 0] > 1.5).any():
        raise ValueError("no data")
    return {"x": x}


def run(method, **study):
    study = {"replicates": 70, "seed": 1, "workers": 1, **study}
    if "data" not in study:
        study.setdefault("model", f"iid({N}, normal)")
    return simexp.run(estimators={**study.pop("others", {}), "m": method}, **study)


def rows(result, below=70):
    own = result.results.query("method == 'm' and replicate < @below")
    return own.astype(object).sort_values(["replicate", "term"]).reset_index(drop=True)


def term(result, name, field="estimate"):
    return result.results.query("term == @name").set_index("replicate")[field]


CASES = {
    "class": (Noisy(), {}),
    "function": (simexp.block(lambda data, rng: noisy(data, rng)), {}),
    "per-replicate model": (Noisy(), {"model": singly}),
    "unequal sizes": (Noisy(), {"model": ragged}),
    "failing model": (Noisy(), {"model": brittle}),
    "common draws": (Noisy(), {"common_draws": True}),
    "real data": (Noisy(), {"data": pd.DataFrame({"x": [1.0, 2.0, 4.0]})}),
    "raises on data": (Noisy("raise first"), {}),
    "raises on draws": (Noisy("raise noise"), {}),
    "warns on data": (Noisy("warn first"), {}),
    "warns on draws": (Noisy("warn noise"), {}),
    "adjusted": ({"name": "adjust", "estimator": Noisy()}, {"model": ragged}),
    "bootstrapped": (
        {"name": "bootstrap", "estimator": Noisy(), "resamples": 20},
        {"model": "iid(20)"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_rows_do_not_depend_on_the_rest_of_the_study(case, tmp_path, monkeypatch):
    method, study = CASES[case]
    whole = run(method, **study)
    noise = term(whole, "noise")
    assert noise.is_unique
    assert len(noise) > 50

    start = run(method, **study, replicates=21, out=tmp_path, report=False)
    pd.testing.assert_frame_equal(rows(start), rows(whole, 21), check_exact=True)
    resumed = run(method, **study, out=tmp_path, report=False)
    pd.testing.assert_frame_equal(rows(resumed), rows(whole), check_exact=True)

    monkeypatch.setattr(schedule.Schedule, "_piece_stop", lambda _, p, s: min(p.start + 5, p.stop))
    others = {"other": lambda data, rng: rng.random(), "twin": Noisy("none")}
    cut = run(method, **study, others=others, workers=2, backend="threading")
    pd.testing.assert_frame_equal(rows(cut), rows(whole), check_exact=True)

    for replicate in noise.index[::6]:
        replayed = whole.replay(replicate).results.set_index("term")["estimate"]
        assert replayed["noise"] == noise[replicate]
        assert replayed["mean"] == term(whole, "mean")[replicate]


def test_the_rows_are_the_same_in_other_processes():
    method = Noisy("raise first")
    here, there = (
        run(method, replicates=300),
        run(method, replicates=300, workers=2, backend="loky"),
    )
    pd.testing.assert_frame_equal(rows(here, 300), rows(there, 300), check_exact=True)


def test_the_draws_are_standard_and_independent_of_the_data():
    result = run(Noisy(), replicates=2000)
    noise = term(result, "noise")
    assert scipy.stats.kstest(noise, "norm").pvalue > 1e-4
    assert scipy.stats.pearsonr(noise, term(result, "first")).pvalue > 1e-4


def test_common_draws_are_the_same_in_cells_with_different_blocks():
    result = run(Noisy(), grid={"model.n": [N, N // 3]}, common_draws=True)
    assert (term(result, "noise").groupby("replicate").nunique() == 1).all()


def test_trouble_that_comes_from_the_data_is_traced_to_its_replicates():
    plain = run(Noisy())
    culprits = set(term(plain, "first").loc[lambda x: x > 1.5].index)
    assert culprits
    failed = run(Noisy("raise first")).results
    assert set(failed.dropna(subset="error")["replicate"]) == culprits
    assert failed["warning"].isna().all()
    warned = run(Noisy("warn first")).results
    assert set(warned.dropna(subset="warning")["replicate"]) == culprits


def test_trouble_that_comes_from_the_draws_is_not_lost():
    warned = run(Noisy("warn noise"), replicates=20 * BLOCK)
    is_large = term(warned, "noise") > 1.5
    in_such_a_block = is_large.groupby(is_large.index // BLOCK).transform("any")
    assert term(warned, "noise", "warning").notna().equals(in_such_a_block)
    failed = run(Noisy("raise noise"), replicates=20 * BLOCK).results
    assert failed["warning"].str.contains("too large.*undercounted").any()


def test_an_rng_with_a_default_is_left_alone():
    def fit(data, rng=None):
        return np.full(len(data["x"]), rng is None)

    assert run(simexp.block(fit)).results["estimate"].all()


def test_checkers_pass_their_randomness_on():
    checkers = {
        "s": {"name": "sensitivity", "estimator": Noisy(), "factor": "model.n", "bias": 1},
        "r": {"name": "parameter_recovery", "estimator": Noisy(), "simulations": 400},
    }
    study = {"model": "iid(sampler=normal)", "grid": {"model.n": [500]}, "seed": 1, "workers": 1}
    result = simexp.run(checkers=checkers, replicates=5, **study)
    assert result.results["error"].isna().all()
    assert term(result, "noise").is_unique
    assert term(result, "mean.coverage").mean() == pytest.approx(0.95, abs=0.025)
    replayed = result.replay(3, "s").results.set_index("term")["estimate"]
    assert replayed["noise"] == term(result, "noise")[3]


def test_resampling_skips_an_inherited_shortcut_that_takes_no_rng():
    class Jittered(Mean):
        def estimate_block(self, data, rng):
            return noisy(data, rng)

    result = run(
        {"name": "bootstrap", "estimator": Jittered}, model="iid(500, normal)", replicates=2
    )
    assert term(result, "mean", "std_error").tolist() == pytest.approx([1, 1], abs=0.1)


def test_a_wrapper_that_withholds_the_rng_is_told_so():
    class Forgetful(simexp.Wrapper):
        def estimate_block(self, data):
            return Fitter(self.estimator, data).many(Block(data, len(data["x"])), None)

    with pytest.raises(simexp.StudyError, match="must take `rng` and pass it on"):
        run(Forgetful(Noisy()))


def shares_draws(data, rng):
    return data["x"].mean(axis=1) + rng.normal()


def mixes_replicates(data, rng):
    return data["x"].max() + rng.normal(size=len(data["x"])) / 100


def seeds_itself(data, rng):
    return np.random.default_rng().normal(size=len(data["x"]))


@pytest.mark.parametrize(
    ("flawed", "message"),
    [
        (shares_draws, "draws that a block's replicates share"),
        (mixes_replicates, "distributed differently in a block"),
        (seeds_itself, "two calls with one seed differ"),
    ],
)
def test_the_kit_finds_a_flaw(flawed, message):
    with pytest.raises(AssertionError, match=message):
        assert_conforms(simexp.block(flawed), "estimator")


@pytest.mark.parametrize("case", ["class", "function", "adjusted", "bootstrapped"])
def test_the_kit_passes_a_sound_method(case):
    assert_conforms(CASES[case][0], "estimator", model="iid(50)")
