"""Each clause of the reproducibility promise, by exact equality."""

import random
from dataclasses import dataclass

import joblib
import numpy as np
import pytest
from support import IID, assert_same, run

import simexp
from simexp.base.identity import digest
from simexp.engine.plan.streams import Role, Streams
from simexp.plugins.generators.numpy_generators import Pcg64


def jittered(data, rng):
    x = data["x"]
    return {"estimate": x @ x + rng.random(), "std_error": x.std()}


def looped(rng, n=20):
    return {"x": rng.standard_t(2, n)}


METHODS = {"mean": "mean", "trimmed": "trimmed_mean(0.2)", "jittered": jittered}


def study(model, **keys):
    return run(**{"model": model, "estimators": METHODS, "replicates": 700, "seed": 3, **keys})


@pytest.fixture(scope="module", params=[IID, looped], ids=["block", "per-replicate"])
def base(request):
    return request.param, study(request.param)


@pytest.mark.parametrize(
    "keys",
    [{"workers": 2}, {"workers": 3, "backend": "threading"}, {"workers": None}, {"out": "disk"}],
    ids=str,
)
def test_workers_and_backend_change_nothing(base, keys):
    other = study(base[0], **keys)
    assert_same(other.results, base[1].results)
    assert_same(other.summary, base[1].summary)


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_an_enclosing_joblib_config_is_honoured(backend):
    import os
    import threading

    def where(data):
        return {"pid": os.getpid(), "main": threading.current_thread().name == "MainThread"}

    with joblib.parallel_config(backend, n_jobs=2):
        rows = study(IID, workers=None, estimators={**METHODS, "where": where}).results
    here = set(rows.query("term == 'pid'").estimate) == {os.getpid()}
    assert here == (backend == "threading")
    assert not (here and rows.query("term == 'main'").estimate.any())
    assert_same(rows.query("method != 'where'"), study(IID).results)


@pytest.mark.parametrize("count", [1, 7, 656])
def test_fewer_replicates_are_a_prefix(base, count):
    assert_same(
        study(base[0], replicates=count).results, base[1].results.query("replicate < @count")
    )


def test_other_methods_and_their_order_change_nothing(base):
    other = study(base[0], estimators={"jittered": jittered, "median": "median", "mean": "mean"})
    for label in ("mean", "jittered"):
        assert_same(*(r.results[r.results.method == label] for r in (other, base[1])))


def test_other_cells_and_their_order_change_nothing(base):
    n = 100 if base[0] is IID else 20
    rows = study(base[0], grid={"model.n": [33, n, 5]}).results
    assert_same(rows[rows["model.n"] == n].drop(columns="model.n"), base[1].results)


def test_another_seed_changes_everything(base):
    assert not np.isin(study(base[0], seed=4).results.estimate, base[1].results.estimate).any()


def test_all_methods_see_the_same_data_even_if_one_spoils_it(base):
    def spoil(data):
        data["x"][:] = 0
        return 0.0

    rows = study(
        base[0], estimators={"spoil": spoil, "sum": lambda d: d["x"].mean(), "mean": "mean"}
    ).results
    own, built_in = (rows[rows.method == m].estimate.to_numpy() for m in ("sum", "mean"))
    np.testing.assert_allclose(own, built_in, atol=1e-12)
    assert own.std() > 0


def test_spelling_and_defaults_move_no_stream():
    spelled = {"name": "iid", "n": 1e2, "sampler": {"name": "t", "scale": 1, "df": 2.0, "loc": 0}}
    assert_same(study(spelled).results, study(IID).results)


def test_a_parameter_added_later_moves_no_stream():
    def old():
        @dataclass(frozen=True)
        class Mine(simexp.Model):
            def simulate(self, rng):
                return rng.random(3)

        return Mine

    @dataclass(frozen=True)
    class Mine(simexp.Model):
        added: float = 1.0

        def simulate(self, rng):
            return rng.random(3)

    assert_same(*(run(model=m, estimators="mean", replicates=5).results for m in (old(), Mine)))


def test_blas_runs_on_one_thread_and_is_restored():
    from threadpoolctl import threadpool_info

    def threads(data):
        return max(library["num_threads"] for library in threadpool_info())

    before = {library["filepath"]: library["num_threads"] for library in threadpool_info()}
    assert set(run(model=IID, estimators=[threads], replicates=2).results.estimate) == {1}
    assert before.items() <= {i["filepath"]: i["num_threads"] for i in threadpool_info()}.items()


def test_global_random_state_is_untouched():
    legacy = np.random.get_state
    before = random.getstate(), legacy()[1].tolist(), legacy()[2]
    study(IID, workers=2, out="disk", measures={"spread": "sd(estimate)"})
    assert (random.getstate(), legacy()[1].tolist(), legacy()[2]) == before


def test_a_stream_is_the_documented_seed_sequence():
    spec, index = {"model": {"name": "m"}}, 2**32 + 5
    words = np.frombuffer(digest(spec), "<u4").tolist()
    sequence = np.random.SeedSequence(2**70 + 9, spawn_key=(1, *words, 5, 1))
    ours = Streams(Pcg64(), 2**70 + 9, Role.REPLICATE, spec)[index]
    assert ours.random() == np.random.default_rng(sequence).random()


def test_golden_values_pin_the_streams():
    block = run("t2_mean", replicates=700).results.estimate
    single = run(
        model=looped,
        estimators={"u": lambda d, rng: rng.random(), "x": lambda d: d["x"][0]},
        replicates=2,
    )
    golden = [
        0.18755184379602846,
        0.33035051896539885,
        0.3646147079148202,
        -0.0038812192148437548,
        0.9878860646911485,
        4.2046208799497755,
    ]
    np.testing.assert_allclose([block[0], block[699], *single.results.estimate], golden, rtol=1e-12)
