"""The errors of a method's tests taken together."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from simexp.execution.batch import Term
from simexp.formulas.regressors import INTERCEPT
from simexp.summary import caveats
from simexp.summary.measures import Measure, mean_of, share
from simexp.summary.row_verdicts import row_verdicts
from simexp.summary.sample import ALL, Sample, average, same


def family_measures(terms: Mapping[Term, Sample], level: float) -> list[Measure]:
    """For two or more tested terms with truths, if one besides the intercept is null.

    In a replicate let R of them be rejected, and V of those be null. The familywise error is the
    share with V > 0, and the false discovery rate the mean of V / max(R, 1). A replicate counts if
    any of them is tested in it, and one that is missing there is not rejected.
    """
    tested = {term: sample for term, sample in terms.items() if _is_tested(sample)}
    family = {term: s for term, s in tested.items() if s.finite("truth") is not None and s.null}
    if len(family) < 2 or not any(_has_null(s) for t, s in family.items() if t != INTERCEPT):
        return []
    numbers = [sample.read("replicate", ALL) for sample in family.values()]
    replicates = [column for column in numbers if column is not None]
    if len(replicates) < len(family):
        return []
    size = 1 + max(int(column[-1]) for column in replicates)
    tests, rejections, mistakes = np.zeros((3, size), np.int32)
    for sample, places in zip(family.values(), replicates, strict=True):
        verdicts = row_verdicts(sample, level).get("rejection_rate")
        if verdicts is not None and sample.null:
            tests[places] += ~np.isnan(verdicts)
            rejections[places] += verdicts == 1
            mistakes[places] += (verdicts == 1) & sample.null.holds(sample.finite("truth"))
    used = tests > 0
    n = int(used.sum())
    if not n:
        return []
    shares = mistakes[used] / np.maximum(rejections[used], 1)
    found = [
        share("familywise_error", np.count_nonzero(shares) / n, n),
        mean_of("false_discovery_rate", average(same, shares)),
    ]
    notes = []
    if unknown := [str(term) for term in tested if term not in family]:
        notes.append(f"it leaves out tests with no truth: {', '.join(unknown[:5])}")
    if partial := np.count_nonzero(tests[used] < len(family)):
        notes.append(f"{partial:,} replicates lack some of the tests, which count as not rejected")
    attempted = max(n, *(sample.size + sample.absent for sample in family.values()))
    return [
        m._replace(note="; ".join([*notes, *caveats.about_all(m, attempted - n, attempted, False)]))
        for m in found
    ]


def _is_tested(sample: Sample) -> bool:
    columns = ("p_value", "std_error", "conf_low", "conf_high")
    return any(sample.read(name, slice(1)) is not None for name in columns)


def _has_null(sample: Sample) -> bool:
    return bool(sample.null and np.any(sample.null.holds(sample.finite("truth"))))
