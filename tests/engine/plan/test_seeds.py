"""Seeds hashed many at a time are NumPy's own, bit for bit."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simexp.engine.plan.streams import Seeds, first_states

KEY = bytes(range(36))


def plain(key, index):
    return np.random.SeedSequence(
        [*np.frombuffer(key, "<u4").tolist(), *divmod(index, 2**32)[::-1]]
    )


@given(st.binary(min_size=36, max_size=36), st.integers(0, 2**40) | st.just(2**32 - 2))
def test_the_states_are_those_of_numpy(key, start):
    indices = range(start, start + 4)
    expected = [plain(key, index).generate_state(4, np.uint64) for index in indices]
    assert np.array_equal(first_states(np.frombuffer(key, "<u4"), indices), expected)


@pytest.mark.parametrize("name", ["PCG64", "PCG64DXSM", "Philox", "SFC64", "MT19937"])
def test_a_stream_does_not_depend_on_the_order_of_asking(name):
    bits, seeds = getattr(np.random, name), Seeds(KEY)
    for index in [*range(300), 7, 6, 1000, 1001, 1002, 299, 300]:
        assert bits(seeds[index]).random_raw() == bits(plain(KEY, index)).random_raw()


def test_a_hashed_seed_spawns_and_pickles_as_a_plain_one():
    seeds = Seeds(KEY)
    seed = [seeds[index] for index in range(3)][-1]
    assert seed.known is not None
    ours, theirs = np.random.default_rng(seed), np.random.default_rng(plain(KEY, 2))
    assert [rng.random() for rng in ours.spawn(2)] == [rng.random() for rng in theirs.spawn(2)]
    assert b"simexp" not in pickle.dumps(ours)
    assert pickle.loads(pickle.dumps(ours)).spawn(1)[0].random() == theirs.spawn(1)[0].random()
