"""Choosing one replicate of a run, and computing it again."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from simexp.base.arrays import DataSet
from simexp.base.outputs import EVERY_TERM, NUMBERS
from simexp.base.terms import FIELDS
from simexp.config.study import Study
from simexp.engine.evaluate.one_replicate import call, rebuild
from simexp.engine.plan.cells import Cell, cells_of
from simexp.engine.usercode.fingerprint import Fingerprints
from simexp.errors import ConfigError, SimexpWarning, suggest
from simexp.session.recheck import describe_column
from simexp.session.records import rows_for
from simexp.session.repeatability import CAUSES, Drift
from simexp.session.state import RunState
from simexp.session.stored_study import stored_config
from simexp.session.trial_cells import TrialCells
from simexp.store.code_changes import CodeChanges
from simexp.store.comparison import Values
from simexp.store.compatibility import same_method
from simexp.store.rows import CellRecord


class Replayed(NamedTuple):
    """One replicate's data set, and the rows that a method gives for it."""

    data: DataSet
    results: pd.DataFrame


def replay(
    run: RunState, replicate: int, method: str | None, levels: Mapping[str, object]
) -> Replayed:
    cell, label = choose(run, replicate, method, levels)
    return compute(cell, label, replicate, run.rows.cells[position_of(run, levels)])


def compute(cell: Cell, label: str, replicate: int, record: CellRecord | None = None) -> Replayed:
    """One replicate's data and rows, with a warning if they differ from those in `record`."""
    record = record or rows_for([cell], None).cells[0]
    is_stored = replicate in record.held(label)
    stored = Values(record.segments.get(label, []), replicate, replicate + 1)
    began = time.perf_counter()
    try:
        drawn = rebuild(cell, replicate)
        terms = call(cell, label, replicate, drawn)
    except Exception as error:
        if is_stored and not stored.errors:
            error.add_note("This differs from the stored row, which did not fail.")
        raise
    seconds = time.perf_counter() - began
    truth = {**cell.known_truth[label], **drawn.truth}
    if EVERY_TERM in cell.given_truth:
        truth = dict.fromkeys(terms, cell.given_truth[EVERY_TERM])
    truth.update(cell.given_truth)
    rows = [
        {"replicate": replicate, "method": label, "term": term, **fields, "truth": truth.get(term)}
        for term, fields in terms.items()
        if isinstance(fields, dict)
    ]
    columns = ["replicate", "method", "term", *FIELDS[:-2], "truth", *FIELDS[-2:]]
    frame = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[3:-2], float))
    if is_stored and (difference := _difference(record, label, stored, frame, seconds)):
        message = (
            f"this differs from the stored row: {difference}. Either the code has changed, or it "
            f"does not repeat. {CAUSES}"
        )
        warnings.warn(message, SimexpWarning, stacklevel=4)
    return Replayed(drawn.data, frame)


def _difference(
    record: CellRecord, label: str, stored: Values, rows: pd.DataFrame, seconds: float
) -> str | None:
    """How replayed rows differ from the stored ones, in words; None if they agree.

    A block method is called here for one replicate, which may move its last digits.
    """
    replicate = stored.start
    if stored.errors:
        return f"that is {stored.describe(('', ''), replicate)}"
    failed = {term for _, term, remark in stored.remarks() if remark.startswith("error")}
    fresh = Values([], replicate, replicate + 1)
    for row in rows.to_dict("records"):
        if pd.isna(row["error"]):
            fresh.columns |= {(row["term"], name): np.array([row[name]]) for name in NUMBERS}
    drift = Drift(record, label)
    texts: dict[str, str] = {}
    for key in {**stored.columns, **fresh.columns}:
        was, now = (values.columns.get(key, values.blank()) for values in (stored, fresh))
        is_close = np.isclose(was, now, rtol=1e-6, atol=1e-12, equal_nan=True).all()
        if not is_close and key[0] not in failed and key[1] != "truth":
            drift.note(key, stored, fresh, seconds)
            texts[key[0]] = texts.get(key[0]) or (
                f"{describe_column(key)} was {stored.describe(key, replicate)} and is now "
                f"{fresh.describe(key, replicate)}"
            )
    return texts[drift.faults[0]] if drift.faults else None


def choose(
    run: RunState, replicate: int, method: str | None, levels: Mapping[str, object]
) -> tuple[Cell, str]:
    count = run.manifest.replicates
    if isinstance(replicate, bool) or replicate != int(replicate) or not 0 <= replicate < count:
        raise ConfigError.about("replicate", replicate, f"must be from 0 to {count - 1:,}")
    position = position_of(run, levels)
    record = run.rows.cells[position]
    if method is None and len(record.methods) > 1:
        raise ConfigError(f"is needed; {suggest('', record.methods)}", "method")
    label = next(iter(record.methods)) if method is None else method
    if label not in record.methods:
        raise ConfigError.about(
            "method", label, f"no such method; {suggest(label, record.methods)}"
        )

    for owner in run.jobs or [run]:
        if position < len(owner.rows.cells):
            break
        position -= len(owner.rows.cells)
    if owner.cells is None:
        assert owner.path is not None
        owner.cells = _cells(Study.read(stored_config(owner.path)[1]), owner)
    cell = owner.cells[position] if position < len(owner.cells) else None
    prints = Fingerprints()
    now = rows_for([cell], prints if owner.path else None).cells[0] if cell else None
    if cell is None or now is None or now.spec != record.spec or label not in now.methods:
        raise ConfigError(f"the config or data of {owner.path} have changed since it was run")
    code = CodeChanges({}, prints.parts, prints.corrections)
    code.note(record, now, label)
    if code.changed or code.corrected or not same_method(record, now, label):
        message = "the code has changed since the run, so this may differ from the stored row"
        warnings.warn(message, SimexpWarning, stacklevel=4)
    return cell, label


def _cells(study: Study, run: RunState) -> list[Cell]:
    if not study.settings.solve:
        return cells_of(study)
    made = TrialCells(study)
    trials = (made.trial_of(record.factors) for record in run.rows.cells)
    return [made.cell(trial) for trial in trials if trial]


def position_of(run: RunState, levels: Mapping[str, object]) -> int:
    """The index of the one cell that has these levels."""
    cells, factors, positions = run.rows.cells, run.rows.factors, run.rows.positions(levels)
    if len(positions) > 1:
        open_ = [f for f in factors if len({repr(cells[i].factors.get(f)) for i in positions}) > 1]
        raise ConfigError(
            f"{len(positions)} cells fit; give a level for {', '.join(open_)}", "cell"
        )
    return positions[0]
