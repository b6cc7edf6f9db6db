"""Choosing one replicate of a run, and computing it again."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from simexp.config.study import Study
from simexp.errors import ConfigError, SimexpWarning, suggest
from simexp.execution.one_replicate import call, rebuild
from simexp.inspection.fingerprint import Fingerprints
from simexp.plan.cells import Cell, cells_of
from simexp.session.records import rows_for
from simexp.session.state import RunState
from simexp.session.stored_study import stored_config
from simexp.session.trial_cells import TrialCells
from simexp.store.code_changes import CodeChanges
from simexp.store.compatibility import same_method
from simexp.values.arrays import DataSet
from simexp.values.outputs import EVERY_TERM
from simexp.values.terms import FIELDS


class Replayed(NamedTuple):
    data: DataSet
    results: pd.DataFrame


def replay(
    run: RunState, replicate: int, method: str | None, levels: Mapping[str, object]
) -> Replayed:
    return compute(*choose(run, replicate, method, levels), replicate)


def compute(cell: Cell, label: str, replicate: int) -> Replayed:
    drawn = rebuild(cell, replicate)
    terms = call(cell, label, replicate, drawn)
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
    return Replayed(drawn.data, frame)


def choose(
    run: RunState, replicate: int, method: str | None, levels: Mapping[str, object]
) -> tuple[Cell, str]:
    count = run.manifest.replicates
    if isinstance(replicate, bool) or replicate != int(replicate) or not 0 <= replicate < count:
        raise ConfigError.about("replicate", replicate, f"must be from 0 to {count - 1:,}")
    position = _position(run, levels)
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


def _position(run: RunState, levels: Mapping[str, object]) -> int:
    cells, factors, positions = run.rows.cells, run.rows.factors, run.rows.positions(levels)
    if len(positions) > 1:
        open_ = [f for f in factors if len({repr(cells[i].factors.get(f)) for i in positions}) > 1]
        raise ConfigError(
            f"{len(positions)} cells fit; give a level for {', '.join(open_)}", "cell"
        )
    return positions[0]
