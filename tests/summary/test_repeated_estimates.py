import numpy as np
import pandas as pd
import pytest
from support import measure

import simexp

N = 2000


def log_odds(rng, size):
    share = (rng.binomial(size, 0.3, N) + 0.5) / (size + 1)
    return np.log(share / (1 - share))


REPEATED = {
    "a second worker replays the first": lambda rng: np.tile(rng.normal(size=N // 2), 2),
    "few seeds": lambda rng: rng.choice(1e6 + rng.exponential(size=300), N),
    "seeded by the clock": lambda rng: np.repeat(rng.normal(size=200), rng.poisson(10, 200)),
}
SOUND = {
    "continuous": lambda rng: rng.normal(size=N),
    "share": lambda rng: rng.binomial(50, 0.3, N) / 50,
    "permutation p-value": lambda rng: rng.integers(1, 1000, N) / 999,
    "log odds ratio": lambda rng: log_odds(rng, 30) - log_odds(rng, 40),
    "sd of counts": lambda rng: rng.poisson(3, (N, 20)).std(axis=1),
    "on a bound": lambda rng: np.maximum(rng.normal(size=N), 0),
    "rounded": lambda rng: rng.random(N).round(3),
    "median of a resample": lambda rng: np.median(rng.choice(rng.normal(size=200), (N, 21)), 1),
}


@pytest.mark.parametrize("name", [*REPEATED, *SOUND])
def test_repeats_are_noted_unless_the_estimate_is_discrete(name):
    frame = pd.DataFrame({"estimate": {**REPEATED, **SOUND}[name](np.random.default_rng(1))})
    note = str(measure(simexp.summarize(frame), "mean").note)
    assert ("repeat another" in note) == (name in REPEATED)
