"""From samples to the summary frame."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from simexp.core.formula import Formula
from simexp.summary import custom, doubts, measures
from simexp.summary.measures import MEASURES, Measure
from simexp.summary.sample import Sample, average, same

COLUMNS = ("method", "term", "measure", "value", "mcse", "n", "note")
CellSamples = Mapping[Any, Mapping[Any, Sample]]
"""Method -> term -> sample. The term None stands for a method that never succeeded."""
_ORDER = {name: position for position, name in enumerate(MEASURES)}


@dataclass(frozen=True)
class Options:
    reference: Any = None
    level: float = 0.95
    measures: Mapping[str, Formula] = field(default_factory=dict)


def summary_frame(factors: pd.DataFrame, cells: Iterable[CellSamples], options: Options) -> pd.DataFrame:
    """`factors` has one row for each of the `cells`."""
    positions, rows = [], []
    for position, cell in enumerate(cells):
        for method, term, measure in cell_measures(cell, options):
            positions.append(position)
            rows.append((method, term, *measure[:4], measure.note or None))
    frame = pd.DataFrame(rows, columns=COLUMNS)
    frame = frame.astype({"value": float, "mcse": float, "n": "int64"})
    for name in ("method", "term", "measure", "note"):
        frame[name] = frame[name].map(str, na_action="ignore").astype("str")
    return pd.concat([factors.iloc[positions].reset_index(drop=True), frame], axis=1)


def cell_measures(cell: CellSamples, options: Options) -> Iterator[tuple[Any, Any, Measure]]:
    reference = cell.get(next(iter(cell), None) if options.reference is None else options.reference, {})
    pairs = {
        (method, term): _counterpart(term, terms, reference)
        for method, terms in cell.items()
        for term in terms
    }
    compared = {id(other) for (m, t), other in pairs.items() if other is not cell[m][t]}
    with np.errstate(all="ignore"):
        for (method, term), other in pairs.items():
            other = other if id(other) in compared else None
            for measure in sample_measures(cell[method][term], other, term, options):
                yield method, term, measure


def _counterpart(term: Any, terms: Mapping[Any, Sample], reference: Mapping[Any, Sample]) -> Sample | None:
    """The reference method's sample of the same term.

    Two methods of one term each, such as the mean and the median, are also compared where their
    true values are known and equal.
    """
    if term in reference:
        return reference[term]
    if len(terms) == len(reference) == 1:
        other = next(iter(reference.values()))
        ours, theirs = terms[term].finite("truth"), other.finite("truth")
        if ours is not None and theirs is not None and np.isclose(ours[0], theirs[0], 1e-9, 0):
            return other
    return None


def sample_measures(sample: Sample, reference: Sample | None, term: Any, options: Options) -> list[Measure]:
    found: list[Measure] = []
    notes: list[doubts.Notes] = []
    x, truth = sample.finite("estimate"), sample.finite("truth")
    spread, centre, identical = None, None, False
    if x is not None:
        spread = average(same, x)
        ordered = np.sort(x)[: spread.n]
        identical = spread.n > 1 and ordered[0] == ordered[-1]
        if identical:
            spread = spread._replace(mean=float(ordered[0]), sd=0.0)
        found += measures.of_estimates(x, truth, spread)
        found += measures.of_order_statistics(ordered)
        notes.append(doubts.about_estimates(doubts.tails(ordered, spread)))
        del ordered
        centre = spread.mean
        if truth is not None and truth.strides != (0,) and np.nanmin(truth) < np.nanmax(truth):
            centre = truth + average(np.subtract, x, truth).mean
            notes.append(doubts.about_varying_truth())
    if reference is not None:
        found += _comparisons(sample, reference, term, notes)
    s = sample.finite("std_error")
    if s is not None:
        found += measures.of_standard_errors(x, s, spread)
        notes.append(doubts.about_standard_errors(s))
    bounds = measures.intervals(sample, x, s, options.level)
    if bounds is not None:
        found += measures.of_intervals(*bounds, truth, centre)
    p = sample.finite("p_value")
    if term != "integral":
        found += measures.of_tests(p, x, s, bounds, options.level)

    given = x if x is not None else p if p is not None else bounds[0] if bounds else s
    usable = spread.n if spread else 0 if given is None else int(np.count_nonzero(~np.isnan(given)))
    attempted = sample.size + sample.absent
    failed = attempted - usable
    found.append(measures.share("failure_rate", failed / attempted, attempted))
    found.sort(key=lambda measure: _ORDER[measure.name])
    found += filter(None, (custom.evaluate(k, f, sample) for k, f in options.measures.items()))

    def noted(measure: Measure) -> Measure:
        texts = doubts.about_all(measure, failed, attempted, identical)
        texts += [text for group in notes for text in group.get(measure.name, ())]
        if measure.note and not (measure.note.startswith("too few") and measure.n < doubts.FEW):
            texts.insert(0, measure.note)
        return measure._replace(note="; ".join(dict.fromkeys(texts))) if texts else measure

    return [noted(measure) for measure in found if measure.n]


def _comparisons(sample: Sample, reference: Sample, term: Any, notes: list[doubts.Notes]) -> list[Measure]:
    found = list(measures.against_reference(sample, reference))
    if found and reference is not sample and (r := reference.finite("estimate")) is not None:
        spread = average(same, r)
        theirs = doubts.about_estimates(doubts.tails(np.sort(r)[: spread.n], spread), " of the reference")
        notes.append({m.name: theirs.get(m.name, []) for m in found if not notes[0].get(m.name)})
    return [measure for measure in found if measure.name != "variance_ratio" or term == "integral"]
