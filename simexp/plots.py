"""The report's plots, each as a function of a run that returns a matplotlib figure.

`term` picks what is shown; by default it is the report's leading one. `cell` gives levels of
factors, as in `{"model.n": 100}`; by default a few cells across the grid are shown.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from matplotlib.figure import Figure

from simexp.base.outputs import EVERY_TERM
from simexp.errors import ConfigError, SimexpError, suggest
from simexp.report import plot_charts, plot_measures, plot_samples
from simexp.report.style import NothingToShow
from simexp.report.view import Estimand
from simexp.session.run import Run, state_of
from simexp.summary.measures import OF_FAMILIES

__all__ = [
    "charts",
    "convergence",
    "distributions",
    "intervals",
    "measures",
    "nested_loop",
    "p_values",
    "running",
]

_Cell = Mapping[str, object] | None


def distributions(run: Run, term: str | None = None, cell: _Cell = None) -> Figure:
    """Histograms with the truth, and normal Q-Q plots."""
    return _drawn(
        "estimates", plot_samples.distributions, run, _estimand(run, term), _cells(run, cell, 3)
    )


def intervals(run: Run, term: str | None = None, cell: _Cell = None) -> Figure:
    """Zip plots."""
    return _drawn(
        "intervals and a truth", plot_samples.zips, run, _estimand(run, term), _cells(run, cell, 2)
    )


def running(run: Run, term: str | None = None, cell: _Cell = None) -> Figure:
    """The mean and spread of the estimates as replicates accumulate."""
    return _drawn(
        "20 replicates", plot_samples.running, run, _estimand(run, term), _cells(run, cell, 1)[0]
    )


def p_values(run: Run, term: str | None = None, cell: _Cell = None) -> Figure:
    """The share of p-values below each level."""
    tests = [e for e in state_of(run).view.estimands if e.is_test]
    if term is not None or not tests:
        tests = [_estimand(run, term)]
    return _drawn("p-values", plot_samples.p_values, run, tests, _cells(run, cell, 6))


def measures(run: Run, term: str | None = None, names: Sequence[str] = ()) -> Figure:
    """The named measures against the factors, with 95% Monte Carlo bars."""
    needs = "these measures, in several cells or methods"
    return _drawn(needs, plot_measures.measures, run, *_measures(run, term, names))


def nested_loop(run: Run, term: str | None = None, names: Sequence[str] = ()) -> Figure:
    """The named measures in every cell of a grid."""
    needs = "these measures, and two factors"
    return _drawn(needs, plot_measures.nested_loop, run, *_measures(run, term, names))


def convergence(run: Run) -> Figure:
    """Integrators' error against their draws, on log axes."""
    return _drawn("the factor integral.draws", plot_measures.convergence, run)


def charts(run: Run, method: str | None = None, cell: _Cell = None) -> Figure:
    """The figures that plugins stored."""
    ids = [None, *(state_of(run).rows.cells[position].id for position in _cells(run, cell, 1))]
    chosen = [c for c in state_of(run).charts if method in (None, c["method"]) and c["cell"] in ids]
    if not chosen:
        raise SimexpError("this plot needs a method that stores figures")
    return plot_charts.charts(chosen)


def _drawn(needs: str, plot: Callable[..., Figure], run: Run, *arguments: object) -> Figure:
    try:
        return plot(state_of(run).view, *arguments)
    except NothingToShow:
        raise SimexpError(f"this plot needs {needs}") from None


def _estimand(run: Run, term: str | None) -> Estimand:
    estimands = state_of(run).view.estimands
    for estimand in estimands:
        is_default = term is None and estimand.title != EVERY_TERM
        if is_default or any(term == own for _, own in estimand.members):
            return estimand
    terms = dict.fromkeys(own for estimand in estimands for _, own in estimand.members)
    raise ConfigError.about("term", term, f"no such term; {suggest(term, terms)}")


def _measures(run: Run, term: str | None, names: Sequence[str]) -> tuple[Estimand, list[str]]:
    chosen, view = [names] if isinstance(names, str) else list(names), state_of(run).view
    leading = set((chosen or view.choice.measures)[:1]) & set(OF_FAMILIES)
    if term is None and leading and any(e.title == EVERY_TERM for e in view.estimands):
        term = EVERY_TERM
    estimand = _estimand(run, term)
    present = list(dict.fromkeys(run.summary["measure"]))
    for name in chosen:
        if name not in present:
            raise ConfigError.about(
                "names", name, f"is not in the summary; {suggest(name, present)}"
            )
    return estimand, chosen or plot_measures.telling_measures(view, estimand, 3)


def _cells(run: Run, levels: _Cell, count: int) -> list[int]:
    if levels:
        return state_of(run).rows.positions(levels)[:12]
    return state_of(run).view.some_cells(count)
