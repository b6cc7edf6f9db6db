"""What `solve` found, in words and as a table."""

from __future__ import annotations

from collections.abc import Mapping

from simexp.base.outputs import EVERY_TERM, UNNAMED_TERM
from simexp.report import selection
from simexp.report.selection import Footnotes, TableCell, TextTable
from simexp.report.text import printable, rounded
from simexp.report.view import View
from simexp.store.compatibility import describe_cell
from simexp.store.manifest import SolutionRecord

_IN_WORDS = 3


def _numbers(solution: SolutionRecord, has_step: bool) -> tuple[str, str, str]:
    """The value and its interval's ends, to the digits that the interval's width calls for."""
    value, low, high = solution["value"], solution["conf_low"], solution["conf_high"]
    if value is None or low is None or high is None:
        return "none", "", ""
    if has_step:
        return f"{value:.12g}", f"{low:.12g}", f"{high:.12g}"
    error = (high - low) / 4
    return rounded(value, error)[0], rounded(low, error)[0], rounded(high, error)[0]


def _is_swept(solve: Mapping[str, object]) -> bool:
    """Whether the jobs of a sweep asked different questions."""
    return None in (solve["vary"], solve["measure"], solve["target"])


def sentences(view: View) -> list[str]:
    solve, solutions = view.manifest.solve, view.manifest.solution
    if not solve:
        return []
    if not solutions:
        return ["The search has not finished."]
    if _is_swept(solve):
        return ["The table gives what each search found."]
    solved = [(solution["method"], solution["term"]) for solution in solutions]
    pairs = [pair for pair in solved if pair in view.choice.measures_of]
    measure, terms = view.choice.title(solve["measure"], pairs), {term for _, term in pairs}
    of = "" if len(terms) != 1 or terms & {UNNAMED_TERM, EVERY_TERM} else f" for {terms.pop()}"
    goal = f"{measure} of {solve['target']:g}{of}"
    steps = f", in steps of {solve['step']:g}" if solve["step"] else ""
    if len(solutions) > _IN_WORDS:
        return [f"The table gives the {solve['vary']} that reaches {goal}{steps}."]
    found = []
    for solution in solutions:
        value, low, high = _numbers(solution, bool(solve["step"]))
        who = [solution["method"]] if len(view.methods) > 1 else []
        place = ", ".join(filter(None, [*who, describe_cell(solution["factors"])]))
        start = f"With {place}, " if place else ""
        if solution["value"] is None:
            text = f"{start}no {solve['vary']} was found for {goal}: {solution['note']}."
        else:
            interval = f"{100 * view.level:g}% interval {low} to {high}{steps}"
            note = f" Note: {solution['note']}." if solution["note"] else ""
            text = f"{start}the {goal} is reached at {solve['vary']} = {value} ({interval}).{note}"
        found.append(text[0].upper() + text[1:])
    return found


def table(view: View, notes: Footnotes) -> TextTable | None:
    """The solutions as a table; None if they are so few that the sentences give them all."""
    solve, solutions = view.manifest.solve, view.manifest.solution or []
    if not solve or not solutions or (len(solutions) <= _IN_WORDS and not _is_swept(solve)):
        return None
    factors = list(dict.fromkeys(name for solution in solutions for name in solution["factors"]))
    rows = []
    for solution in solutions:
        value, low, high = _numbers(solution, bool(solve["step"]))
        levels = [printable(solution["factors"].get(name)) for name in factors]
        answer = [TableCell(value, mark=notes.mark(solution["note"])), *map(TableCell, (low, high))]
        rows.append([*map(TableCell, [*levels, solution["method"]]), *answer])
    *names, varied = selection.short_names([*factors, solve["vary"] or "value"])
    return TextTable([*names, "method", varied, "conf_low", "conf_high"], rows, len(factors) + 1)
