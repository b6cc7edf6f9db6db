"""From samples to the summary frame."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from simexp.base.arrays import Array
from simexp.base.outputs import EVERY_TERM, joined
from simexp.engine.evaluate.batch import Term
from simexp.errors import ConfigError, suggest
from simexp.expressions.formula import Formula
from simexp.expressions.regressors import INTERCEPT
from simexp.summary import caveats, custom, measures
from simexp.summary.differences import RowScores, difference
from simexp.summary.inference import InferenceMeasures, family_measures
from simexp.summary.measures import DIFFERENCES, MEASURES, Measure
from simexp.summary.sample import RunningMoments, Sample, average, identity

COLUMNS = ("method", "term", "measure", "value", "mcse", "n", "note")
CellSamples = Mapping[str, Mapping[Term, Sample]]
"""Method -> term -> sample. The term None stands for a method that never succeeded."""
_ROWS_FOR_A_THREAD = 10**6
_TERMS_WITHOUT_TESTS = ("integral", "log_integral")
_ORDER = {name: position for position, name in enumerate(MEASURES)}


@dataclass(frozen=True)
class SummarySettings:
    reference: str | None = None
    level: float = 0.95
    measures: Mapping[str, Formula] = field(default_factory=dict)


def check_reference(reference: str | None, labels: Sequence[str]) -> None:
    if reference is not None and reference not in labels:
        rule = f"no such method; {suggest(reference, labels)}"
        raise ConfigError.about("reference", reference, rule)


def summary_name(factor: str) -> str:
    """A factor that has the name of one of the summary's own columns gets `_` after it."""
    return f"{factor}_" if factor in COLUMNS else factor


def summary_frame(
    factors: pd.DataFrame, cells: Iterable[CellSamples], options: SummarySettings
) -> pd.DataFrame:
    """The summary: a row for each cell, method, term and measure. `factors` has one per cell."""
    positions, rows = [], []
    for position, cell in enumerate(cells):
        for method, term, measure in cell_measures(cell, options):
            positions.append(position)
            rows.append((method, term, *measure[:4], measure.note or None))
    frame = pd.DataFrame(rows, columns=COLUMNS)
    frame = frame.astype({"value": float, "mcse": float, "n": "int64"})
    for name in ("method", "term", "measure", "note"):
        frame[name] = as_texts(frame[name])
    factors = factors.rename(columns=summary_name)
    return pd.concat([factors.iloc[positions].reset_index(drop=True), frame], axis=1)


def cell_measures(
    cell: CellSamples, options: SummarySettings
) -> Iterator[tuple[str, Term, Measure]]:
    """Every measure of one cell, as (method, term, measure)."""
    if options.reference is None:
        reference = next(iter(cell.values()), {})
    else:
        reference = cell.get(options.reference, {})
    pairs = {
        (method, term): _counterpart(term, terms, reference)
        for method, terms in cell.items()
        for term in terms
    }
    compared = {
        id(other): RowScores(other, options.level)
        for (method, term), other in pairs.items()
        if other is not None and other is not cell[method][term]
    }
    for method, terms in cell.items():
        others_vary = len(terms) > 1 and any(map(_varies, terms.values()))
        for term, sample in terms.items():
            other = compared.get(id(pairs[method, term]))
            with np.errstate(all="ignore"):
                found = sample_measures(sample, other, term, options, others_vary)
            if term == INTERCEPT and (note := caveats.reference_level_note(terms)):
                found = [m._replace(note=joined(note, m.note) or "") for m in found]
            for measure in found:
                yield method, term, measure
        for measure in family_measures(terms, options.level):
            if measure.name not in options.measures:
                yield method, EVERY_TERM, measure


def _varies(sample: Sample) -> bool:
    first = sample.finite("estimate", slice(100))
    return first is not None and bool(np.nanmin(first) < np.nanmax(first))


def _counterpart(
    term: Term, terms: Mapping[Term, Sample], reference: Mapping[Term, Sample]
) -> Sample | None:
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


class _EstimateSummary(NamedTuple):
    """The measures and notes that need only the estimates and the truth."""

    measures: list[Measure]
    notes: list[caveats.Notes]
    identical: bool = False
    kurtosis: float | None = None
    """None unless it is clearly above a normal's."""


def _summarize_estimates(x: Array, truth: Array | None) -> _EstimateSummary:
    with np.errstate(all="ignore"):
        moments = average(identity, x)
        ordered = np.sort(x)[: moments.n]
        identical = bool(moments.n > 1 and ordered[0] == ordered[-1])
        if identical:
            moments = RunningMoments(moments.n, float(ordered[0]))
        tails = caveats.tails(ordered, moments)
        found = [
            *measures.estimate_measures(x, truth, moments, tails.kurtosis),
            *measures.quantile_measures(ordered),
        ]
        notes = [caveats.heavy_tail_notes(tails), caveats.repeat_notes(ordered)]
        if _is_binary(ordered):
            found.append(measures.share("share", moments.mean, moments.n))
            notes = [{}]
        return _EstimateSummary(found, notes, identical, tails.kurtosis)


def _is_binary(ordered: Array) -> bool:
    """Whether all are 0 or 1."""
    zeros = np.searchsorted(ordered, 0, "right") - np.searchsorted(ordered, 0)
    ones = np.searchsorted(ordered, 1, "right") - np.searchsorted(ordered, 1)
    return bool(zeros + ones == ordered.size)


def sample_measures(
    sample: Sample,
    reference: RowScores | None,
    term: Term,
    options: SummarySettings,
    others_vary: bool,
) -> list[Measure]:
    """All the measures of one sample, in the summary's order and with their notes.

    If the method's other terms vary (`others_vary`), a constant one is no sign of a fixed seed.
    """
    x, truth = sample.finite("estimate"), sample.finite("truth")
    if x is not None and x.size >= _ROWS_FOR_A_THREAD:
        with ThreadPoolExecutor(1) as pool:
            sorting = pool.submit(_summarize_estimates, x, truth)
            inference = InferenceMeasures(sample, x, truth, options.level)
            estimates = sorting.result()
    else:
        estimates = _EstimateSummary([], [{}]) if x is None else _summarize_estimates(x, truth)
        inference = InferenceMeasures(sample, x, truth, options.level)
    found, notes, identical, kurtosis = estimates
    if reference is not None:
        found += _comparisons(RowScores(sample, options.level), reference, term, notes, kurtosis)
    for measure in inference.measures(kurtosis):
        if measure.name != "rejection_rate" or term not in _TERMS_WITHOUT_TESTS:
            found.append(measure)
    notes.append(caveats.standard_error_notes(inference.thinned_standard_errors))
    if inference.truth_varies:
        notes.append(caveats.varying_truth_notes())
    if inference.has_own_intervals and sample.level not in (None, options.level):
        notes.append(caveats.confidence_level_notes(sample.level or 0.0, options.level))
    if truth is None and sample.truth_note:
        notes.append({"mean": [sample.truth_note]})

    attempted = sample.size + sample.absent
    failed = attempted - (inference.usable if x is None else found[0].n)
    found.append(measures.share("failure_rate", failed / attempted, attempted))
    found.sort(key=lambda measure: _ORDER[measure.name])
    found = [measure for measure in found if measure.name not in options.measures]
    found += custom.custom_measures(options.measures, sample)

    def with_notes(measure: Measure) -> Measure:
        texts = caveats.general_notes(measure, failed, attempted, identical and not others_vary)
        texts += caveats.missing_row_notes(measure, failed, max(sample.replicates, attempted))
        texts += [text for group in notes for text in group.get(measure.name, ())]
        if measure.note and not (measure.note.startswith("too few") and measure.n < caveats.FEW):
            texts.insert(0, measure.note)
        return measure._replace(note="; ".join(dict.fromkeys(texts))) if texts else measure

    return [with_notes(measure) for measure in found if measure.n]


def _comparisons(
    own: RowScores, other: RowScores, term: Term, notes: list[caveats.Notes], kurtosis: float | None
) -> list[Measure]:
    """The measures against the reference. Notes on the reference's tails are added to `notes`."""
    sample, reference = own.sample, other.sample
    reference_notes: caveats.Notes = {}
    r = None if reference is sample else reference.finite("estimate")
    if r is not None:
        moments = average(identity, r)
        ordered = np.sort(r)[: moments.n]
        tails = caveats.tails(ordered, moments)
        kurtosis = kurtosis or tails.kurtosis
        if not _is_binary(ordered):
            reference_notes = caveats.heavy_tail_notes(tails, " of the reference")
    found = list(
        measures.relative_precision_measures(sample, reference, is_normal=kurtosis is None)
    )
    if reference is not sample:
        names = [
            n for n in DIFFERENCES if n != "rejection_rate" or term not in _TERMS_WITHOUT_TESTS
        ]
        found += filter(None, (difference(name, own, other) for name in names))
    notes.append(
        {m.name: reference_notes.get(m.name, []) for m in found if not notes[0].get(m.name)}
    )
    return [measure for measure in found if measure.name != "variance_ratio" or term == "integral"]


def as_texts(column: pd.Series) -> pd.Series:
    """A column as strings, with its missing values kept. pandas 2 would write them as "None"."""
    return column.astype("str").where(column.notna(), None)
