from hypothesis import given
from hypothesis import strategies as st

from simexp.config.study import Study
from simexp.engine.plan.cells import cells_of
from simexp.engine.plan.ranges import Ranges
from simexp.engine.plan.schedule import Schedule

spans = st.lists(st.tuples(st.integers(0, 2000), st.integers(1, 700)), max_size=5)


@given(spans, st.integers(0, 2000), st.integers(1, 300))
def test_ranges_behave_as_a_set(added, start, size):
    ranges, plain = Ranges(), set()
    for low, length in added:
        ranges.add(low, low + length)
        plain.update(range(low, low + length))
    assert {i for low, high in ranges for i in range(low, high)} == plain
    assert ranges.overlaps(start, start + size) == bool(plain & set(range(start, start + size)))
    assert ranges.prefix == min(set(range(3001)) - plain)


CELLS = cells_of(Study.read({"model": "iid(100)", "estimators": {"a": "mean", "b": lambda d: 0}}))


@given(spans, spans, st.floats(1e-6, 0.05), st.booleans())
def test_all_that_is_missing_is_handed_out_exactly_once(a, b, cost, cut_short):
    done = {(0, "a"): Ranges(), (0, "b"): Ranges()}
    for ranges, added in zip(done.values(), (a, b), strict=True):
        for low, length in added:
            ranges.add(low, low + length)
    missing = [(m, i) for (_, m), ranges in done.items() for i in range(2700) if i not in ranges]
    schedule, handed = Schedule(CELLS, 2700, done), []
    while pieces := schedule.take(0.2):
        for piece in pieces:
            reached = (piece.start + piece.stop + 1) // 2 if cut_short else piece.stop
            handed += [(m, i) for m in piece.labels for i in range(piece.start, reached)]
            schedule.record(piece, reached, cost * (reached - piece.start), 0.0)
    assert sorted(handed) == missing


def test_slow_replicates_of_one_block_go_out_one_by_one():
    schedule = Schedule(CELLS, 50, {})
    (first,) = schedule.take(0.2)
    schedule.record(first, first.stop, 0.5, 0.001)
    assert [[p.stop - p.start for p in schedule.take(0.2)] for _ in range(49)] == [[1]] * 49
