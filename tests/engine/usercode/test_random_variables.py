"""SciPy's newer random variables: their identities, and their way to a worker."""

import importlib

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_same, run, write

import simexp
from simexp.base import random_variables
from simexp.base.identity import digest, identity
from simexp.base.object_hash import object_hash

Gamma = stats.make_distribution(stats.gamma)


def long(middle):
    return np.array([1.0] * 10 + [middle] + [1.0] * 10)


def changed_later(value):
    given = [value, 3]
    variable = stats.Normal(mu=given)
    given[0] = 0
    return variable


class Power(stats.rv_continuous):
    def _shape_info(self):
        return []

    def _pdf(self, x):
        return (self.power + 1) * x**self.power


def power(value):
    family = Power(a=0, b=1, name="power")
    family.power = value
    return stats.make_distribution(family)()


FAMILIES = {
    "array": lambda v: stats.Normal(mu=long(v)),
    "made": lambda v: Gamma(a=long(v)),
    "made with state": power,
    "series": lambda v: stats.Normal(mu=pd.Series([v, 2])),
    "changed later": changed_later,
    "truncated": lambda v: stats.truncate(stats.Normal(), lb=long(v)),
    "shifted": lambda v: stats.Normal() + long(v),
    "scaled": lambda v: long(v) * stats.Normal(),
    "folded": lambda v: stats.abs(stats.Normal(mu=long(v))),
    "exponential": lambda v: stats.exp(stats.Normal(mu=long(v))),
    "order": lambda v: stats.order_statistic(stats.Normal(mu=long(v)), r=1, n=3),
    "square": lambda v: stats.Normal(mu=np.array([v, 2])) ** 2,
    "reciprocal": lambda v: 1 / Gamma(a=np.array([v, 2])),
    "exponent": lambda v: 2 ** stats.Normal(mu=np.array([v, 2])),
    "base": lambda v: (1 + v) ** stats.Normal(mu=long(1)),
    "mixture": lambda v: stats.Mixture([Gamma(a=v if i == 6 else 2) for i in range(12)]),
    "weights": lambda v: stats.Mixture([Gamma(a=2)] * 21, weights=long(v) / long(v).sum()),
}


@pytest.mark.parametrize("key", [lambda value: digest(identity(value)), object_hash])
def test_variables_that_differ_beyond_the_printed_digits_differ(key):
    keys = []
    for make in FAMILIES.values():
        variable = make(1.1)
        variable.support()
        with np.printoptions(precision=2, threshold=3, edgeitems=1, suppress=True, sign="+"):
            keys.append(key(variable))
        assert key(make(1.1)) == keys[-1]
        keys.append(key(make(1.1 + 1e-12)))
    single = np.float32(0.1)
    keys += [key(stats.Normal(mu=single)), key(stats.Normal(mu=0.1))]
    keys += [
        key(f(Gamma(a=long(2)))) for f in (stats.log, stats.exp, lambda x: x**3, lambda x: x**5)
    ]
    assert len(set(keys)) == len(keys)


NORMAL = "Normal(mu=1.0, sigma=2.0)"


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda x: x, NORMAL),
        (lambda x: 2 * x + 1, f"2.0*{NORMAL}+1.0"),
        (lambda x: x**2, f"({NORMAL})**2"),
        (lambda x: 1 / stats.exp(x), f"1/(exp({NORMAL}))"),
        (lambda x: stats.truncate(x, 0, 1), f"truncate({NORMAL}, lb=0.0, ub=1.0)"),
        (lambda x: stats.Mixture([x, x]), f"Mixture([{NORMAL}, {NORMAL}], weights=[0.5, 0.5])"),
        (lambda x: Gamma(a=np.array([1, 1 / 3])), "Gamma(a=[1., 0.3333333333333333])"),
    ],
)
def test_a_text_that_is_complete_is_the_identity(make, text):
    assert identity(make(stats.Normal(mu=1.0, sigma=2.0))) == text


def test_what_no_text_shows():
    assert random_variables.unprinted(2 * Gamma(a=1)) == []
    assert random_variables.unprinted(2 * stats.Normal(mu=1, tol=1e-3)) == [1e-3]
    assert [type(part) for part in random_variables.unprinted(power(1))] == [Power]


def draw(rng, law):
    return np.append(law.sample(2, rng=rng), [law.median().sum(), len(repr(law))])


def test_workers_draw_from_the_variable_that_was_given():
    x = stats.Normal(mu=5, sigma=2)
    laws = [x, 2 * x + 1, x**2, stats.truncate(x, 4, 9), stats.Mixture([x, Gamma(a=2)])]
    laws += [stats.order_statistic(x, r=1, n=3), FAMILIES["array"](2), FAMILIES["array"](3)]
    keys = {"model": draw, "estimators": [np.sum], "grid": {"model.law": laws}, "replicates": 2}
    here = run(**keys).results
    assert here["error"].isna().all()
    assert_same(run(**keys, backend="loky").results, here)


def test_a_variable_set_after_the_import_counts_in_workers_and_on_resuming(own_modules):
    source = """
    import numpy as np
    from scipy import stats

    LAW = stats.Normal(mu=np.ones(21))

    def model(rng):
        return LAW.sample(rng=rng)
    """
    write("laws.py", source)
    module = importlib.import_module("laws")
    keys = {"model": module.model, "estimators": [np.sum], "replicates": 3}
    module.LAW = stats.Normal(mu=long(50))
    assert_same(run(**keys, backend="loky", out="o").results, run(**keys).results)
    module.LAW = stats.Normal(mu=long(51))
    with pytest.raises(simexp.SimexpError, match=r"LAW|differ"):
        run(**keys, out="o")
