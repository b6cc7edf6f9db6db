"""The outcome of a check, and the checks that every kind shares."""

from __future__ import annotations

import contextlib
import pickle
import random
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import numpy as np

from simexp.base.identity import identity
from simexp.base.plugin import Plugin
from simexp.errors import SimexpError, describe

ALARM = 1e-4
"""The p-value below which a statistical check fails."""

P = TypeVar("P", bound=Plugin)
Check = tuple[str, Callable[[], object]]
Act = Callable[[P, int], object]
"""Makes a plugin do its job, from a seed."""


class Flaw(Exception):
    """What is wrong, and how to mend it."""


class Verdict(NamedTuple):
    check: str
    problem: str = ""

    def __str__(self) -> str:
        return f"FAIL  {self.check}: {self.problem}" if self.problem else f"ok    {self.check}"


def judge(name: str, check: Callable[[], object]) -> Verdict:
    try:
        check()
    except (Flaw, SimexpError) as error:
        return Verdict(name, str(error))
    except Exception as error:
        return Verdict(name, f"it raised {describe(error)}. Mend that, or check it on other data.")
    return Verdict(name)


def _plain(value: object) -> object:
    if hasattr(value, "items"):
        return {key: _plain(item) for key, item in value.items()}
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def same(first: object, second: object) -> bool:
    return repr(_plain(first)) == repr(_plain(second))


def _global_state() -> Any:
    return random.getstate(), np.random.get_state()  # noqa: NPY002


@contextlib.contextmanager
def global_state_kept() -> Iterator[None]:
    python, numpy = _global_state()
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


def common_checks(plugin: P, act: Act[P], is_random: bool) -> Iterator[Check]:
    """Checks of seeding and pickling. `act(plugin, seed)` uses a plugin once."""

    def repeats() -> None:
        first = act(plugin, 1)
        act(plugin, 2)
        if not same(first, act(plugin, 1)):
            raise Flaw(
                "two calls with one seed differ. Draw only from the `rng` that is passed in, and "
                "keep no state between calls."
            )

    def varies() -> None:
        if all(same(act(plugin, 1), act(plugin, seed)) for seed in (2, 3)):
            raise Flaw(
                "every seed gives the same result. Use what is passed in, not a seed of your own."
            )

    def leaves_globals() -> None:
        random.random(), np.random.random()  # noqa: NPY002 (so that a reseeding shows)
        before = pickle.dumps(_global_state())
        act(plugin, 1)
        if before != pickle.dumps(_global_state()):
            raise Flaw(
                "it uses the global state of `random` or `numpy.random`. Call methods of `rng`, "
                "and give libraries `random_state=rng` or a seed drawn from it."
            )

    def travels() -> None:
        try:
            copy = pickle.loads(cloudpickle.dumps(plugin))
        except Exception as error:
            raise Flaw(
                f"it cannot be sent to a worker ({describe(error)}). Make open files, locks and "
                "connections inside the method that uses them."
            ) from None
        with contextlib.suppress(Flaw):
            repeats()  # otherwise a difference says nothing about pickling
            if identity(copy) == identity(plugin) and same(act(copy, 1), act(plugin, 1)):
                return
            raise SimexpError(
                "a pickled copy acts differently. Keep all that it needs in its fields."
            )

    yield "the same seed gives the same result", repeats
    if is_random:
        yield "another seed gives another result", varies
    yield "no global random state is used", leaves_globals
    yield "it survives pickling", travels
