"""The battery of the everyday fits: clusters, counts, survival times and two-sample tests."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from calibration.cases import Case
from calibration.noises import NOISES, SKEWED, SMALL, case_of, cause_of

FEW_CLUSTERS = "its errors are too small with few or unequal clusters, which cr2 mends"
WEAK = "with weak instruments the estimate is biased and not normal"


def _chain(n: int, variables: dict[str, str], **more: Any) -> dict[str, Any]:
    return {"name": "chain", "n": n, "variables": variables, **more}


def _schools(count: int, size: Any, variables: dict[str, str], sd: float = 0.7) -> dict[str, Any]:
    own = {"arm": "assign(0.5)", "u": f"normal(0, {sd})", "s": "normal(0, 0.5)"}
    groups = {"g": {"count": count, "size": size, "variables": own}}
    return {"name": "chain", "groups": groups, "variables": {"x": "normal", **variables}}


def _case(method: str, name: str, model: Any, replicates: int = 2000, **more: Any) -> Case:
    return case_of("estimator", method, name, model, replicates, **more)


def of_clusters() -> Iterator[Case]:
    line, truth = {"y": "0.3 * arm + x + u + normal(0, 1)"}, {"arm": 0.3, "x": 1}
    designs = {
        "normal": _schools(30, 10, line),
        "unequal groups": _schools(20, "1 + negative_binomial(mean=9, shape=1)", line),
        "six groups": _schools(6, 10, line),
        "no group effect": _schools(20, 10, line, sd=1e-9),
        "partly missing": {**_schools(30, 10, line), "blank": {"y": 0.3}},
        "skewed": _schools(30, 10, {"y": "0.3 * arm + x + u + lognormal(0, 1)"}),
    }
    for name, model in designs.items():
        yield _case("mixed(y, [arm, x], g)", name, model, truth=truth)
        yield _case("ols(y, [arm, x], cluster=g)", name, model, truth=truth)
        method = "ols(y, [arm, x], cluster=g, errors=cr1)"
        yield _case(method, name, model, truth=truth, known=FEW_CLUSTERS)
        yield _case("ols(y, [x], absorb=g)", name, model, truth={"x": 1})
    slopes = _schools(30, 10, {"y": "0.3 * arm + (1 + s) * x + u + normal(0, 1)"})
    yield _case("mixed(y, [arm, x], g, [x])", "random slopes", slopes, truth=truth)
    yield _case("ols(y, [x], absorb=g, cluster=g)", "random slopes", slopes, truth={"x": 1})
    counts = _schools(40, 10, {"y": "poisson(exp(0.3 * arm + 0.5 * x + u))"}, sd=0.3)
    method = "glm(y, [arm, x], poisson, cluster=g)"
    yield _case(method, "clustered counts", counts, truth={"arm": 0.3, "x": 0.5})
    spread = _chain(40, {"x": "normal", "w": "lognormal", "y": "x + normal(0, 1 / sqrt(w))"})
    yield _case("ols(y, [x], weights=w)", "known variances", spread, truth={"x": 1}, is_easy=True)


def of_instruments() -> Iterator[Case]:
    for name, strength, noise in (
        ("normal", 1, "normal(0, 1)"),
        ("unequal variances", 1, "z[0] * normal(0, 1)"),
        ("weak", 0.05, "normal(0, 0.3)"),
    ):
        variables = {"z": "normal(0, 1, size=3)", "v": "normal"}
        variables |= {"x": f"{strength} * (z[0] + z[1] + z[2]) + v"}
        variables |= {"y": f"x + v + {noise}"}
        errors = "robust" if name == "unequal variances" else "classical"
        method = f"iv(y, [x], [z0, z1, z2], errors={errors})"
        known = WEAK if name == "weak" else ""
        yield _case(method, name, _chain(200, variables), truth={"x": 1}, known=known)
    useless = _chain(40, {"z": "normal(0, 1, size=3)", "x": "normal", "y": "x + normal(0, 1)"})
    method = "iv(y, [x], [z0, z1, z2], errors=classical)"
    yield _case(method, "its F", useless, measure="size", terms=("first_stage_f",))


def of_counts() -> Iterator[Case]:
    means = {
        "logit": "expit(-0.5 + 0.3 * x)",
        "probit": "normal_cdf(-0.5 + 0.3 * x)",
        "cloglog": "1 - exp(-exp(-0.5 + 0.3 * x))",
        "log": "exp(-1 + 0.3 * x)",
        "identity": "0.4 + 0.3 * x",
    }
    for link, mean in means.items():
        model = _chain(400, {"x": "uniform(-0.5, 0.5)", "y": f"bernoulli({mean})"})
        yield _case(f"glm(link={link})", "normal", model, truth={"x": 0.3})
    for link, mean in {"log": "exp(1 + x)", "identity": "3 + x", "sqrt": "(2 + x) ** 2"}.items():
        model = _chain(100, {"x": "uniform(-1, 1)", "y": f"poisson({mean})"})
        yield _case(f"glm(family=poisson, link={link})", "normal", model, truth={"x": 1})
    for name, n, law, slope in (
        ("tiny", 15, "normal", 1),
        ("skewed", 200, "lognormal", 0.5),
        ("discrete", 60, "bernoulli(0.3)", 1),
        ("of a small scale", 200, "normal(0, 1e-9)", 1e9),
    ):
        model = _chain(n, {"x": law, "y": f"bernoulli(expit(-1 + {slope} * x))"})
        yield _case("glm(link=logit)", name, model, truth={"x": slope})
        yield _case("glm(firth=true)", name, model, truth={"x": slope})
    variables = {"x": "normal", "t": "uniform(1, 5)"}
    variables |= {"y": "negative_binomial(mean=t * exp(0.3 * x), shape=2)"}
    for errors, known in (("classical", "it takes the counts as Poisson"), ("robust", "")):
        method = f"glm(y, [x], poisson, offset=log(t), errors={errors})"
        yield _case(method, "overdispersed", _chain(500, variables), truth={"x": 0.3}, known=known)


def of_survival() -> Iterator[Case]:
    def times(n: int, effect: float, shape: float, time: str = "min(t, c)") -> dict[str, Any]:
        variables = {"arm": "assign(0.5)", "c": "uniform(0, 3)"}
        variables |= {"t": f"weibull({shape}, rate=exp({effect} * arm))"}
        return _chain(n, {**variables, "time": time, "event": "t < c"}, latent=["t", "c"])

    for name, n, time in (
        ("normal", 200, "min(t, c)"),
        ("tiny", 16, "min(t, c)"),
        ("of a small scale", 200, "1e-9 * min(t, c)"),
        ("tied", 200, "ceil(8 * min(t, c))"),
    ):
        model, truth = times(n, -0.5, 1.5, time), {"arm": -0.5}
        small = cause_of(name, tiny=SMALL)
        for ties in ("efron", "breslow"):
            yield _case(f"cox(ties={ties})", name, model, truth=truth, known=small)
        null = times(n, 0, 1.5, time)
        yield _case("log_rank(by=arm)", name, null, measure="size", known=small)
        if name != "tied":
            yield _case("weibull", name, model, truth={**truth, "shape": 1.5}, known=small)
    yield _case("weibull(shape=1)", "normal", times(200, -0.5, 1), truth={"arm": -0.5})


def of_comparisons() -> Iterator[Case]:
    for name, noise in NOISES.items():
        blank = {"y": noise.missing} if noise.missing else {}
        variables = {"arm": "i % 2", "site": "i % 4", "pair": "i // 2", "y": noise.sampler}
        model = _chain(noise.n, variables, blank=blank)
        known = cause_of(name, skewed=SKEWED)
        for method in ("t_test(y, arm)", "t_test(y, arm, student)", "t_test(y, arm, pair=pair)"):
            yield _case(method, name, model, truth={"arm": 0}, known=known)
        for method in ("rank_sum(y, arm)", "anova(y, site)", "anova(y, site, welch)"):
            yield _case(
                method, name, model, measure="size", known=known if "anova" in method else ""
            )
    model = _chain(40, {"arm": "i < 10", "y": "normal(0, 1 + 2 * arm)"})
    yield _case("t_test(y, arm)", "unequal variances", model, truth={"arm": 0})
    pooled = "it takes the variances as equal"
    yield _case(
        "t_test(y, arm, student)", "unequal variances", model, truth={"arm": 0}, known=pooled
    )
    for name, model in (
        ("normal", "iid(400, bernoulli(0.3))"),
        ("tiny", "iid(20, bernoulli(0.1))"),
    ):
        for interval in ("wilson", "wald", "exact"):
            known = SMALL if (interval, name) == ("wald", "tiny") else ""
            yield _case(f"proportion({interval})", name, model, known=known)


def of_many_tests() -> Iterator[Case]:
    model = {"name": "regression", "n": 60, "coefficients": {f"x{j}": 0 for j in range(5)}}
    for method in ("bonferroni", "holm", "bh"):
        yield _case(f"adjust(ols, {method})", "normal", model, measure="size")


def cases() -> Iterator[Case]:
    batteries = (of_clusters, of_instruments, of_counts, of_survival, of_comparisons, of_many_tests)
    for battery in batteries:
        yield from battery()
