"""When a method raises on a block, the replicates that are not at fault still get their results."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def whole_or_singly(
    whole: Callable[[], T],
    single: Callable[[int], None],
    rows: range,
    on_failure: Callable[[BaseException], None],
    catchable: tuple[type[BaseException], ...] = (Exception,),
) -> T | None:
    """What `whole` gives for a block. If it raises, None, and `single` is called for each row.

    `on_failure` sees the block's error first, and raises where no retry could help.
    """
    try:
        return whole()
    except catchable as error:
        on_failure(error)
    for row in rows:
        single(row)
    return None
