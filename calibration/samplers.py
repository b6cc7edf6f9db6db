"""Every sampler, alone and inside every combinator, against its exact law from SciPy."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import simexp
from calibration.cases import Case
from simexp.base.convert import convert

Tail = Callable[[Any], Any]


class Law(NamedTuple):
    """P(X > x) and P(X >= x), which keep their digits in the upper tail, and its inverse."""

    above: Tail
    at_least: Tail
    upper_quantile: Tail

    @classmethod
    def of(cls, frozen: Any) -> Law:
        if not hasattr(frozen, "pmf"):
            return cls(frozen.sf, frozen.sf, frozen.isf)

        def upper_quantile(u: float) -> float:  # SciPy's own fails far into the tail
            k = frozen.isf(max(u, 1e-6))
            while frozen.sf(k) > u:
                step = 1
                while frozen.sf(k + 2 * step) > u:
                    step *= 2
                k += step
            return k

        return cls(frozen.sf, lambda x: frozen.sf(np.ceil(x) - 1), upper_quantile)


def _table(values: list[int], weights: list[float]) -> Law:
    x, p = np.array(values), np.array(weights) / np.sum(weights)

    def above(at: Any) -> Any:
        return (x > np.asarray(at)[..., None]) @ p

    return Law(above, lambda at: above(np.ceil(at) - 1), lambda u: x[above(x) <= u].min())


NORMAL = Law.of(stats.norm())
# Each is ordinary, and then extreme.
SAMPLERS: list[tuple[str, Law]] = [
    (text, law if isinstance(law, Law) else Law.of(law))
    for text, law in [
        ("normal(1, 2)", stats.norm(1, 2)),
        ("normal(0, 1e-100)", stats.norm(0, 1e-100)),
        ("uniform(-1, 3)", stats.uniform(-1, 4)),
        ("uniform(0, 1e200)", stats.uniform(0, 1e200)),
        ("exponential(2)", stats.expon(scale=0.5)),
        ("exponential(1e-30)", stats.expon(scale=1e30)),
        ("t(2)", stats.t(2)),
        ("t(0.2)", stats.t(0.2)),
        ("gamma(3, rate=2)", stats.gamma(3, scale=0.5)),
        ("gamma(0.05, scale=1)", stats.gamma(0.05)),
        ("beta(5, 10)", stats.beta(5, 10)),
        ("beta(0.1, 1000)", stats.beta(0.1, 1000)),
        ("chi2(3)", stats.chi2(3)),
        ("chi2(1e8)", stats.chi2(1e8)),
        ("lognormal(0, 1)", stats.lognorm(1)),
        ("lognormal(0, 20)", stats.lognorm(20)),
        ("cauchy(0, 1)", stats.cauchy()),
        ("cauchy(1e6, 0.001)", stats.cauchy(1e6, 0.001)),
        ("laplace(0, 1)", stats.laplace()),
        ("laplace(0, 1e-50)", stats.laplace(0, 1e-50)),
        ("pareto(4)", stats.pareto(3)),
        ("pareto(1.2)", stats.pareto(0.2)),
        ("bernoulli(0.3)", stats.bernoulli(0.3)),
        ("bernoulli(1e-20)", _table([0, 1], [1, 1e-20])),
        ("binomial(100, 0.5)", stats.binom(100, 0.5)),
        ("binomial(1e12, 1e-11)", stats.poisson(10)),
        ("poisson(2)", stats.poisson(2)),
        ("poisson(1e5)", stats.poisson(1e5)),
        ("integers(-2, 7)", stats.randint(-2, 8)),
        ("integers(0, 1e12)", stats.randint(0, 10**12 + 1)),
        ("negative_binomial(mean=3, shape=2)", stats.nbinom(2, 0.4)),
        ("negative_binomial(successes=0.3, p=0.05)", stats.nbinom(0.3, 0.05)),
        ("weibull(1.5, rate=0.125)", stats.weibull_min(1.5, scale=4)),
        ("weibull(0.05, scale=1e-20)", stats.weibull_min(0.05, scale=1e-20)),
        ("categorical([1, 2, 5], [7, -1, 3])", _table([7, -1, 3], [1, 2, 5])),
        ("categorical([1, 1e-25, 2e-25])", _table([0, 1, 2], [1, 1e-25, 2e-25])),
        ("resample([2, 3, 3, 7])", _table([2, 3, 7], [1, 2, 1])),
        ("resample([0, 1e9], weights=[1, 1e-30])", _table([0, 10**9], [1, 1e-30])),
        ("scipy(weibull_min, {c: 2})", stats.weibull_min(2)),
        ("scipy(nbinom, {n: 3, p: 0.01})", stats.nbinom(3, 0.01)),
        ("box_muller(1, 2)", stats.norm(1, 2)),
        ("box_muller(0, 1e100)", stats.norm(0, 1e100)),
        ("rational_normal(1, 2)", stats.norm(1, 2)),
        ("rational_normal(0, 1e-9)", stats.norm(0, 1e-9)),
        ("normal_from_exponentials(1, 2)", stats.norm(1, 2)),
        ("normal_from_exponentials(1e9, 1)", stats.norm(1e9, 1)),
        ("inverse_transform(density=x * (1 - x), low=0, high=1)", stats.beta(2, 2)),
        ("inverse_transform(density=normal_density(x - 1e4))", stats.norm(1e4)),
        ("rejection(x**4 * (1 - x)**9, uniform)", stats.beta(5, 10)),
        ("rejection(exp(-x**2 / 0.0002), cauchy(0, 1))", stats.norm(0, 0.01)),
        ("location_scale(poisson(3), -2, 1)", stats.poisson(3, -2)),
        ("location_scale(exponential(1), 0, 1e-20)", stats.expon(0, 1e-20)),
        ("transform(normal(0, 1), exp(x))", stats.lognorm(1)),
        ("mixture([bernoulli(0), bernoulli(1)], [1, 3])", stats.bernoulli(0.75)),
        ("truncated(normal(0, 1), 1, 3)", stats.truncnorm(1, 3)),
        ("truncated(normal(0, 1), low=50)", stats.truncnorm(50, np.inf)),
    ]
]
VECTORS = [
    ("multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]])", "x[0] + x[1]", Law.of(stats.norm(1, 2))),
    ("multivariate_normal(0, [[1e-20, 1], [1, 1e20]])", "x[0] * 1e10", NORMAL),
    ("multinomial(10, [1, 2, 5])", "x[0] + x[1]", Law.of(stats.binom(10, 3 / 8))),
    ("multinomial(1e12, [1, 1e12])", "x[0]", Law.of(stats.poisson(1))),
]
CHAINS = [
    "metropolis(-x**2 / 2, start=0, burn_in=200)",
    "metropolis(-x**2 / 2, start=50, step=1e-3, burn_in=200)",
    "metropolis_hastings(-x**2 / 2, normal(0, 2), start=0, burn_in=200)",
    "metropolis_hastings(-x**2 / 2, normal(1, 0.3), start=0, burn_in=200)",
    "gibbs({x: normal(0, 1)}, start={x: 0}, burn_in=200)",
    "gibbs(log_density=-x**2 / 2, start={x: 0}, step=100, burn_in=20)",
]


def _combined(text: str, law: Law) -> Iterator[tuple[str, str, Law]]:
    """The combinator, the sampler inside it, and the law of the whole."""
    above, at_least, quantile = law
    yield "alone", text, law
    # Doubling and negating are exact, so that no atom moves.
    yield (
        "in location_scale",
        f"location_scale({text}, 0, 2)",
        Law(lambda x: above(x / 2), lambda x: at_least(x / 2), quantile),
    )
    yield (
        "in transform",
        f"transform({text}, -x)",
        Law(lambda x: 1 - at_least(-x), lambda x: 1 - above(-x), quantile),
    )
    middle = float(quantile(0.5))
    with_atom = f"mixture([{text}, categorical([1], [{middle!r}])], [0.7, 0.3])"
    mixed = Law(
        lambda x: 0.7 * above(x) + 0.3 * (middle > x),
        lambda x: 0.7 * at_least(x) + 0.3 * (middle >= x),
        quantile,
    )
    yield "in mixture, beside an atom", with_atom, mixed
    sampler = convert(simexp.Sampler, text)
    if not (sampler.knows("cdf_at") and sampler.knows("quantile_at")):
        return
    yield "in truncated", *_truncated(text, law, float(quantile(0.8)), float(quantile(0.1)))
    yield "in mixture, truncated at the atom", *_truncated(with_atom, mixed, middle, math.inf)
    far = float(quantile(1e-25))
    is_resolved = sampler.discrete or far > float(quantile(1e-24)) * (1 + 1e-9)  # by floats
    if sampler.knows("survival_at") and at_least(far) > 0 and is_resolved:
        yield "in truncated, far into its tail", *_truncated(text, law, far, math.inf)


def _truncated(text: str, law: Law, low: float, high: float) -> tuple[str, Law]:
    beyond = law.above(high) if high < math.inf else 0.0
    mass = law.at_least(low) - beyond

    def cut(tail: Tail) -> Tail:
        return lambda x: np.where((x < low) | (x > high), np.nan, (tail(x) - beyond) / mass)

    return f"truncated({text}, {low!r}, {high!r})", Law(cut(law.above), cut(law.at_least), law[2])


def _against(law: Law) -> Any:
    def follows(data: Any, rng: np.random.Generator) -> Any:
        """Kolmogorov's test of the tail probabilities, each spread evenly over its atom."""
        x = data["x"].astype(float)
        low, high = law.above(x), law.at_least(x)
        u = np.sort(low + rng.random(x.size) * (high - low))
        if np.isnan(u).any():
            raise ValueError("a draw is NaN, or is outside the support")
        distance = np.abs(u - (np.arange(x.size) + 0.5) / x.size).max() + 0.5 / x.size
        return {
            "estimate": distance,
            "p_value": stats.kstwobign.sf(
                distance * math.sqrt(x.size) + 1 / (6 * math.sqrt(x.size))
            ),
        }

    return follows


def _case(text: str, place: str, whole: str, law: Law) -> Case:
    study = {"model": f"iid(1000, {whole})", "estimators": [_against(law)], "replicates": 60}
    return Case("sampler", text.partition("(")[0], f"{text} {place}", study, "law")


def _allocations() -> Iterator[Case]:
    """The first unit of each group has its stated chance, whatever the shares leave over."""
    for text, size, law in (
        ("assign(0.5, within=school)", 4, _table([0, 1], [1, 1])),
        ("assign([1, 2, 4], within=school)", "integers(1, 5)", _table([0, 1, 2], [1, 2, 4])),
    ):
        model = {
            "name": "chain",
            "groups": {"school": {"count": 1000, "size": size}},
            "variables": {"x": text},
            "select": "position(school) == 0",
        }
        study = {"model": model, "estimators": [_against(law)], "replicates": 60}
        yield Case("sampler", "assign", f"{text} in groups of {size}", study, "law")


def cases() -> Iterator[Case]:
    yield from _allocations()
    for text, law in SAMPLERS:
        for place, whole, combined in _combined(text, law):
            yield _case(text, place, whole, combined)
    for text, function, law in VECTORS:
        wrapped = {
            "in transform": text,
            "in location_scale": f"location_scale({text}, 0, 1)",
            "in mixture": f"mixture([{text}, {text}])",
        }
        for place, inner in wrapped.items():
            yield _case(text, place, f"transform({inner}, {function})", law)
    for position, text in enumerate(CHAINS):
        wrapped = {
            "alone": (text, 0),
            "in location_scale": (f"location_scale({text}, 1, 2)", 1),
            "in transform": (f"transform({text}, x**2)", 1),
            "in mixture": (f"mixture([{text}, normal(2, 1)], [0.9, 0.1])", 0.2),
        }
        for place, (whole, mean) in wrapped.items():
            study = {"model": f"iid(2000, {whole})", "estimators": "mean", "truth": {"mean": mean}}
            name, is_easy = f"{text} {place}", position % 2 == 0
            yield Case(
                "sampler",
                text.partition("(")[0],
                name,
                {**study, "replicates": 200},
                is_easy=is_easy,
            )
