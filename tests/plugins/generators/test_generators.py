import numpy as np
import pytest
from scipy import stats
from support import agrees, assert_same, measure, run

import simexp
from simexp.base.convert import convert
from simexp.base.registry import installed
from simexp.plugins.generators.arnold import cat_map
from simexp.plugins.generators.kiss import Kiss
from simexp.plugins.generators.lcg import congruential

MASK = 2**64 - 1
ALL = [
    {"lcg": "lcg(1664525, 1013904223, 4294967296)"}.get(b.name, b.name)
    for b in installed().of_kind("generator")
]


def bits(name, **state):
    source = convert(simexp.Generator, name).bit_generator(np.random.SeedSequence(0))
    if state:
        source.state = {**source.state, "state": {**source.state["state"], **state}}
    return source


def twister_key(size, factor, shift, mask):
    key = [5489]
    for i in range(1, size):
        key.append((factor * (key[-1] ^ key[-1] >> shift) + i) & mask)
    return np.array(key, dtype=np.uint64)


def test_the_twisters_10000th_values_are_those_of_the_cpp_standard():
    key = twister_key(624, 1812433253, 30, 2**32 - 1).astype(np.uint32)
    assert bits("mt19937", key=key, pos=624).random_raw(10_000)[-1] == 4123659995
    key = twister_key(312, 6364136223846793005, 62, MASK)
    assert bits("mt64", key=key, pos=312).random_raw(10_000)[-1] == 9981545732273789042


def test_philox_and_pcg_give_their_authors_known_answers():
    source = bits("philox", counter=np.full(4, MASK, np.uint64), key=np.zeros(2, np.uint64))
    assert source.random_raw(2).tolist() == [0x16554D9ECA36314C, 0xDB20FE9D672D0FDC]
    factor = 0x2360ED051FC65DA44385DF649FCCF645  # seed 42 on stream 54
    assert (
        bits("pcg64", state=((109 + 42) * factor + 109) % 2**128, inc=109).random_raw()
        == 0x86B1DA1D72062B68
    )


def test_sfc64_follows_its_recurrence():
    source = bits("sfc64")
    a, b, c, counter = source.state["state"]["state"].tolist()
    for value in source.random_raw(50).tolist():
        assert value == (a + b + counter) & MASK
        a, b, c, counter = (
            b ^ b >> 11,
            9 * c & MASK,
            (c << 24 | c >> 40) + value & MASK,
            counter + 1,
        )


def test_kiss_gives_marsaglias_100_millionth_value():
    """Each part is jumped ahead by its own algebra, to ten steps short."""
    x, y, z, carry = 1234567890987654321, 362436362436362436, 1066149217761810, 123456123456123456
    steps, a, b = 10**8 - 10, 2**58 + 1, 6906969069
    carry, x = divmod((carry << 64 | x) * pow(a, steps, (a << 64) - 1) % ((a << 64) - 1), 2**64)
    z = (pow(b, steps, 2**64) * z + 1234567 * (pow(b, steps, (b - 1) << 64) - 1) // (b - 1)) & MASK
    shifts = [np.eye(64, dtype=int) + np.eye(64, k=k, dtype=int) for k in (-13, 17, -43)]
    matrix, vector = (
        shifts[2] @ shifts[1] @ shifts[0] % 2,
        np.array([y >> k & 1 for k in range(64)]),
    )
    while steps:
        vector = matrix @ vector % 2 if steps & 1 else vector
        matrix, steps = matrix @ matrix % 2, steps >> 1
    step = Kiss.stepper(x, sum(int(bit) << k for k, bit in enumerate(vector)), z, carry)
    assert [step() for _ in range(10)][-1] == 1666297717051644203


def test_minstd_and_the_cat_map_give_known_answers():
    step = congruential(1, 16807, 0, 2**31 - 1)
    assert round([step() for _ in range(10_000)][-1] * (2**31 - 1)) == 1043618065
    step = cat_map(0.11124, 0.42111)
    assert [step() for _ in range(5)] == pytest.approx(
        [0.53235, 0.48581, 0.92508, 0.28943, 0.94321]
    )


@pytest.mark.parametrize(
    ("name", "relation"),
    [
        ("randu", lambda u: u[2:] - 6 * u[1:-1] + 9 * u[:-2]),
        ("minstd", lambda u: u[1:] - 16807 * u[:-1]),
        ("arnold", lambda u: u[2:] - 3 * u[1:-1] + u[:-2]),
        ("rotation([0.3, 0.11])", lambda u: u[2:] - u[:-2] - np.tile([0.3, 0.11], 24)),
    ],
)
def test_a_weak_generator_warns_and_gives_its_native_uniforms(name, relation):
    with pytest.warns(simexp.SimexpWarning, match="for teaching"):
        result = simexp.run(
            generator=name, model="iid(50, uniform)", estimators="mean", replicates=1
        )
    residual = relation(result.replay(0).data["x"])
    np.testing.assert_allclose(residual, np.round(residual), atol=1e-9)


@pytest.mark.parametrize("name", ALL)
def test_each_generator_drives_the_samplers_reproducibly(name):
    def model(rng):
        return {
            "x": rng.standard_normal(20)
            + rng.gamma(2, size=20)
            + rng.integers(5, size=20)
            + rng.poisson(30, 20)
        }

    keys = {"generator": name, "model": model, "estimators": "mean"}
    rows = run(**keys, replicates=60).results
    assert rows.estimate.nunique() == 60
    assert_same(run(**keys, replicates=9, workers=2, backend="threading").results, rows[:9])
    if name not in ("rotation", "arnold"):
        rng = convert(simexp.Generator, name).rng(np.random.SeedSequence(1))
        assert stats.kstest(rng.standard_normal(5000), "norm").pvalue > 1e-3


def test_the_battery_passes_pcg64_and_rejects_the_weak():
    sound = run(
        "t2_mean",
        model="iid(2000, uniform)",
        estimators=None,
        replicates=1500,
        checkers=["ks_test", "ljung_box", "runs_test", "chi2_test(4, 3)"],
    ).summary
    for method in set(sound.method):
        assert agrees(measure(sound, "rejection_rate", method=method), 0.05)
    battery = run("generator_tests", replicates=5).results.groupby("generator").p_value.min()
    assert battery.lt(1e-9).to_dict() == {
        "arnold": True,
        "pcg64": False,
        "randu": True,
        "rotation": True,
    }
