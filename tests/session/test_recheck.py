from hypothesis import given
from hypothesis import strategies as st

from simexp.engine.plan.ranges import Ranges
from simexp.session.recheck import StoredReplicates, choose_replicates

PAIRS = st.lists(st.tuples(st.integers(0, 3000), st.integers(1, 900)), min_size=1, max_size=4)


def members(ranges):
    return {replicate for start, stop in ranges for replicate in range(start, stop)}


def ranges_of(pairs):
    ranges = Ranges()
    for start, size in pairs:
        ranges.add(start, start + size)
    return ranges


@given(PAIRS, PAIRS)
def test_ranges_subtract_as_sets_do(added, removed):
    ranges = ranges_of(added)
    for start, size in removed:
        ranges.remove(start, start + size)
    left = members(ranges_of(added)) - members(ranges_of(removed))
    assert members(ranges) == left
    assert members(ranges.complement(2000)) == set(range(2000)) - left


@given(st.lists(PAIRS, min_size=1, max_size=9), st.sampled_from([1, 64]))
def test_a_sample_is_of_stored_rows_and_a_share_of_one_is_all_of_them(cells, unit):
    stocks = [
        StoredReplicates(index, "m", (), ranges_of(pairs), unit, pairs[0][0], frozenset())
        for index, pairs in enumerate(cells)
    ]
    some, whole = choose_replicates(stocks, 0.02), choose_replicates(stocks, 1.0)
    total = sum(stock.held.count for stock in stocks)
    assert 0 < sum(r.count for r in some.values()) <= 0.02 * total + 2 * unit * len(cells)
    for stock in stocks:
        assert members(some.get((stock.cell, "m"), [])) <= members(stock.held)
        assert members(whole[stock.cell, "m"]) == members(stock.held)
