"""The integrators' battery."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from scipy import integrate, stats

from calibration.cases import Case

DRAWS, CAP = 4096, 2**16
POINT_SETS = ("crude", "antithetic", "stratified", "latin_hypercube", "sobol", "halton")
MEANS = {"uniform": 0.5, "normal": 0, "t(3)": 0}
PROPOSALS = {"uniform": "beta(0.9, 1)", "normal": "normal(0.2, 1.2)", "t(3)": "t(2.5)"}


class Integrand(NamedTuple):
    name: str
    function: str
    exact: float
    law: str = "uniform"


def integrands(d: int) -> Iterator[Integrand]:
    """Of x1 to xd."""
    names = [f"x{j}" for j in range(1, d + 1)]
    total = f"({' + '.join(names)})"
    rest = f" * 2 * ({' + '.join(names[1:])}) / {d - 1}" if d > 1 else ""  # its mean is 1
    yield Integrand("smooth", f"exp({total} / {d})", (d * math.expm1(1 / d)) ** d)
    yield Integrand(
        "smooth, a wave", f"cos(6 * {total} / {d})", math.cos(3) * (math.sin(3 / d) * d / 3) ** d
    )
    yield Integrand("skewed", f"exp({total} / sqrt({d}))", math.exp(0.5), "normal")
    yield Integrand("stepped", f"x1 * (x1 > 0.3) + {total}", 0.455 + d / 2)
    yield Integrand("stepped by a cell's edge", f"(x1 > 0.2501) + {total}", 0.7499 + d / 2)
    yield Integrand("stepped aslant", f"({total} > {d / 2}) + x1**2", 0.5 + 1 / 3)
    width = {1: 0.003, 2: 0.03, 10: 0.2}[d]
    mass = (
        width
        * math.sqrt(2 * math.pi)
        * (stats.norm.cdf(0.6 / width) - stats.norm.cdf(-0.4 / width))
    )
    squares = " + ".join(f"({name} - 0.4)**2" for name in names)
    yield Integrand("peaked", f"exp(-({squares}) / {2 * width**2})", mass**d)
    yield Integrand("singular", f"x1**-0.4{rest}", 1 / 0.6)
    yield Integrand("singular, of infinite variance", f"x1**-0.7{rest}", 1 / 0.3)
    yield Integrand("heavy-tailed", f"x1**2 + {total}", 3, "t(3)")
    yield Integrand("divergent", f"1 / x1{rest}", math.inf)


def _methods(law: str, d: int) -> Iterator[tuple[str, Any]]:
    for name in POINT_SETS:
        yield name, name
    yield "importance", {"name": "importance", "proposal": {"x1": PROPOSALS[law]}}
    yield "control_variate", {"name": "control_variate", "control": "x1", "mean": MEANS[law]}
    if d <= 3:
        yield "quadrature", "quadrature"


def _case(plugin: str, method: Any, name: str, integral: dict[str, Any], **more: Any) -> Case:
    replicates = 1 if plugin == "quadrature" else 100 if "tolerance" in integral else 250
    study = {"integral": integral, "integrators": {"it": method}, "replicates": replicates}
    return Case("integrator", plugin, name, study, **{"terms": ("integral",), **more})


def _budgets(name: str, integral: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    yield name, {"draws": DRAWS, **integral}
    tolerance = {"relative": 0.01 if name.startswith("smooth") else 0.003}
    yield f"{name}, to a tolerance", {**integral, "draws": CAP, "tolerance": tolerance}


def on_the_battery() -> Iterator[Case]:
    for d in (1, 2, 10):
        for name, function, exact, law in integrands(d):
            stated = {"function": function, "variables": {f"x{j + 1}": law for j in range(d)}}
            if math.isfinite(exact):
                stated["exact"] = exact
            for label, integral in _budgets(f"{name} in {d}D", stated):
                # The wave's mean is too near 0 for its relative tolerance to be met.
                is_easy = name == "smooth" or (
                    name.startswith("smooth") and "tolerance" not in label
                )
                for plugin, method in _methods(law, d):
                    yield _case(
                        plugin, method, label, integral, is_easy=is_easy, diverges=exact == math.inf
                    )


def for_quadrature() -> Iterator[Case]:
    unit, half_line = {"bounds": {"x": [0, 1]}}, {"bounds": {"x": [1, math.inf]}}
    problems: list[tuple[str, dict[str, Any], float]] = [
        *((f"x < {cut}", unit, cut) for cut in (0.0007, 0.2501, 0.501, 0.999, 0.9999999)),
        ("x**-0.9", unit, 10),
        ("(1 - x)**-0.9", unit, 10),
        ("log(x)", unit, -1),
        ("1 + normal_density((x - 0.77) / 0.0005)", unit, 1.0005),
        ("x**-1.1", half_line, 10),
        ("1 / x", half_line, math.inf),
        ("1 / (1 + x**2)", {"bounds": {"x": [-math.inf, math.inf]}}, math.pi),
        ("x**2", {"variables": {"x": "t(2.1)"}}, 21),
        ("x**2", {"variables": {"x": "t(2)"}}, math.inf),
        ("x", {"variables": {"x": "cauchy"}}, math.inf),
        ("x", {"variables": {"x": "pareto(2.2)"}}, 6),
        ("exp(9 * x)", {"variables": {"x": "normal"}}, math.exp(40.5)),
        ("exp(x**2)", {"variables": {"x": "normal"}}, math.inf),
        ("x > 9", {"variables": {"x": "normal"}}, stats.norm.sf(9)),
        ("x", {"variables": {"x": "poisson(3)"}}, 3),
        ("x", {"variables": {"x": "poisson(1e7)"}}, 1e7),
        ("2**x", {"variables": {"x": "scipy(geom, {p: 0.5})"}}, math.inf),
        ("x * y**2", {"variables": {"x": "binomial(20, 0.3)", "y": "normal"}}, 6),
        ("y", {"variables": {"x": "gamma(2, rate=1)", "y": "poisson(x)"}}, 2),
    ]
    for function, keys, exact in problems:
        integral = {"function": function, **keys, **({"exact": exact} if exact < math.inf else {})}
        ((_, over),) = keys.items()
        name = f"{function}, with {', '.join(f'{k} ~ {v}' for k, v in over.items())}"
        yield _case("quadrature", "quadrature", name, integral, diverges=exact == math.inf)


def beyond_the_battery() -> Iterator[Case]:
    problems = {
        "a control that is nearly exact": ("min(x, 8)", "exponential", -math.expm1(-8)),
        "a heavy discrete tail": ("1.5**x * 0.6**(50 - x)", "binomial(50, 0.5)", 1.05**50),
    }
    for name, (function, law, exact) in problems.items():
        integral = {"function": function, "variables": {"x": law}, "exact": exact, "draws": DRAWS}
        mean = 1 if law == "exponential" else 25
        yield _case("control_variate", f"control_variate(x, mean={mean})", name, integral)
        yield _case("sobol", "sobol", name, integral)
    vector = {
        "function": "max(z)",
        "variables": {"z": "exponential(rate, size=3)"},
        "parameters": {"rate": 2},
        "exact": "(1 + 1/2 + 1/3) / rate",
        "draws": DRAWS,
    }
    for plugin, method in (
        ("crude", "crude"),
        ("sobol", "sobol"),
        ("control_variate", "control_variate(sum(z), mean=3 / rate)"),
        ("importance", "importance({z: exponential(1.5, size=3)})"),
    ):
        yield _case(plugin, method, "the largest of a vector's components", vector)


def _exchangeable(size: int, rho: float, lower: float, upper: float) -> float:
    """Given their common factor, the variables are independent."""

    def inside(z: float) -> float:
        a, b = ((end - math.sqrt(rho) * z) / math.sqrt(1 - rho) for end in (lower, upper))
        return stats.norm.pdf(z) * (stats.norm.sf(a) - stats.norm.sf(b)) ** size

    cuts = [-6, -4, -0.01, 0, 0.01, 4, 6, 8]
    return integrate.quad(inside, -12, 12, points=cuts, epsabs=0, epsrel=1e-11, limit=500)[0]


def rectangles() -> Iterator[Case]:
    boxes = {
        "an orthant in 2D": (2, 0.5, 0, math.inf),
        "an orthant in 10D": (10, 0.5, 0, math.inf),
        "a wide box in 2D": (2, 0.9, -4, 4),
        "a wide box in 10D": (10, 0.5, -3.5, 3.5),
        "a far tail in 10D": (10, 0.5, 5, math.inf),
        "nearly singular in 2D": (2, 0.999999, 0, math.inf),
    }
    for name, (size, rho, lower, upper) in boxes.items():
        stated = {
            "covariance": {"structure": "exchangeable", "size": size, "rho": rho},
            **{"lower": lower, "upper": upper, "exact": _exchangeable(size, rho, lower, upper)},
            "draws": 2048,
        }
        for label, integral in _budgets(name, stated):
            for variant in ("ghk", "ghk(tilt=false)", "ghk(sobol)"):
                is_easy = name == "an orthant in 2D" or ("orthant" in name and variant == "ghk")
                yield _case("ghk", variant, label, integral, variant=variant, is_easy=is_easy)


def rare_events() -> Iterator[Case]:
    normal, ten = {"x": "normal"}, {f"x{j}": "exponential" for j in range(10)}
    events = {
        "a normal tail": ("x > 4", normal, stats.norm.sf(4), None),
        "two tails": ("abs(x) > 4", normal, 2 * stats.norm.sf(4), "abs(x) - 4"),
        "a heavy tail": ("x > 300", {"x": "t(2)"}, stats.t.sf(300, 2), None),
        "a Poisson tail": ("x > 24.5", {"x": "poisson(2)"}, stats.poisson.sf(24, 2), None),
        "a sum in 10D": (f"{' + '.join(ten)} > 30", ten, stats.gamma.sf(30, 10), None),
    }
    for name, (function, variables, exact, score) in events.items():
        stated = {"function": function, "variables": variables, "exact": exact, "draws": 8000}
        method = {"name": "cross_entropy", "score": score}
        yield _case("cross_entropy", method, name, stated, is_easy=name == "a normal tail")
    stated = {"function": "x > 4", "variables": normal, "exact": stats.norm.sf(4), "draws": CAP}
    integral = {**stated, "tolerance": {"relative": 0.05}}
    yield _case("cross_entropy", "cross_entropy", "a normal tail, to a tolerance", integral)


def losses() -> Iterator[Case]:
    laws = {
        "normal": ("normal", stats.norm.isf(0.01), {}),
        "heavy-tailed": ("cauchy", stats.cauchy.isf(0.01), {}),
        "discrete": ("poisson(3)", stats.poisson.isf(0.01, 3), {}),
        "a good proposal": ("normal", stats.norm.isf(0.01), {"x": "normal(2.3)"}),
        "too narrow a proposal": ("normal", stats.norm.isf(0.01), {"x": "normal(2.3, 0.25)"}),
    }
    for name, (law, exact, proposal) in laws.items():
        study = {
            "integral": {"function": "x", "variables": {"x": law}, "draws": DRAWS},
            "integrators": {"it": {"name": "value_at_risk", "loss": "x", "proposal": proposal}},
            "truth": {"value_at_risk": exact},
            "replicates": 400,
        }
        yield Case("integrator", "value_at_risk", name, study, is_easy="narrow" not in name)


def cases() -> Iterator[Case]:
    for battery in (
        on_the_battery,
        beyond_the_battery,
        for_quadrature,
        rectangles,
        rare_events,
        losses,
    ):
        yield from battery()
