"""Evaluating one piece of work, with every failure turned into a row."""

from __future__ import annotations

import contextlib
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np

from simexp.base.calling import Caller, whole_or_singly
from simexp.base.charts import Chart, ChartData
from simexp.base.datasets import checked_block, checked_replicate, replicate_of
from simexp.base.model import Model
from simexp.base.outputs import Simulated, joined
from simexp.base.terms import BlockTerms, Fields, ReplicateTerms, block_terms, replicate_terms
from simexp.engine.evaluate.batch import Batch, Collector, Evaluated, Failure, Stop, Term, is_chosen
from simexp.engine.evaluate.conditions import Conditions
from simexp.engine.evaluate.steps import MODEL, Heartbeat, Step
from simexp.engine.plan.cells import Cell
from simexp.engine.plan.schedule import Piece
from simexp.engine.plan.streams import Role, Streams
from simexp.engine.usercode.isolation import Isolation
from simexp.errors import ShapeError, StudyError, describe

MAX_TRACEBACKS = 20
_WARNING_PROBES = 8
SPLIT_BLOCK = "the model failed on this block, whose stream was then drawn a replicate at a time"
_REDRAWN = (
    "the method failed on this block ({}) but on none of its replicates alone, which had other "
    "random numbers; failures that are due to its draws are undercounted"
)
_UNTRACED = "{} (in some replicate of this block, depending on the method's draws)"

Drawn = Simulated | BaseException
"""A replicate's data, or what the model raised in its place."""
T = TypeVar("T")


class DataSource:
    """A cell's data. Evaluation and replay both draw from here, so they cannot disagree."""

    def __init__(self, cell: Cell) -> None:
        self._subject, self._model = cell.subject, cell.model
        self.block_size = cell.block_size
        self.streams = cell.streams(Role.BLOCK if self.block_size else Role.REPLICATE)

    def replicate(self, index: int) -> Simulated:
        """For a subject that does not come in blocks."""
        if self._model is None:
            assert not isinstance(self._subject, Model)
            return Simulated(self._subject.content)
        output = self._model.simulate(self.streams[index])
        if isinstance(output, Simulated):
            truth = {term: float(value) for term, value in output.truth.items()}
            return Simulated(checked_replicate(output.data), truth, output.diagnostics)
        return Simulated(checked_replicate(output))

    def block(self, rng: np.random.Generator, size: int) -> Simulated:
        assert self._model is not None
        block = checked_block(self._model.simulate_block(rng, size), size)
        for term, value in block.truth.items():
            if np.shape(value) not in ((), (size,)):
                raise ShapeError(
                    f"returned a truth for {term!r} of shape {np.shape(value)}, not ({size},)"
                )
        return block

    def block_of_one(self, rng: np.random.Generator) -> Simulated:
        """The next replicate from a block's stream, for a block on which the model failed."""
        return replicate_of(self.block(rng, 1), 0)


def block_streams(cell: Cell, label: str, caller: Caller) -> Streams | None:
    """A method's streams by block. None unless it draws random numbers for a block at once."""
    if caller.in_blocks and caller.wants_rng and cell.shares_block_stream:
        return cell.streams(Role.METHOD_BLOCK, label)
    return None


@dataclass
class _Method:
    """A method at work on a piece. With no `caller`, it stands for the model's diagnostics."""

    index: int
    label: str
    caller: Caller | None
    streams: Streams | None
    """By replicate, if it draws random numbers."""
    block_streams: Streams | None
    """By block, if it draws them for a whole block at once."""
    rows: Collector

    @property
    def takes_blocks(self) -> bool:
        if self.streams:
            return self.block_streams is not None
        return self.caller is None or self.caller.in_blocks


class Evaluation:
    """Simulates the replicates of one piece, applies its methods, and collects their rows."""

    def __init__(
        self,
        cell: Cell,
        piece: Piece,
        position: int,
        trail: Heartbeat,
        conditions: Conditions,
        catchable: tuple[type[BaseException], ...],
        isolation: Isolation | None,
    ) -> None:
        conditions.caught.clear()
        self.cell, self.piece, self.position = cell, piece, position
        self.trail, self.caught, self.catchable = trail, conditions.caught, catchable
        self._restore_conditions = conditions.restore
        self._isolation = isolation if isolation and isolation.needs_each_call else None
        self.source = DataSource(cell)
        self.failures: dict[tuple[str, str], Failure] = {}
        self._examples = dict.fromkeys(piece.labels, 0)
        self.block_seconds = 0.0
        self.methods = []
        for index, label in enumerate(piece.labels):
            method = cell.methods[label]
            caller = Caller(method, cell.model) if method else None
            streams = cell.streams(Role.METHOD, label) if caller and caller.wants_rng else None
            by_block = block_streams(cell, label, caller) if caller else None
            rows = Collector(cell.fail_on)
            self.methods.append(_Method(index, label, caller, streams, by_block, rows))

    def run(self, deadline: float) -> Evaluated:
        """Evaluate the piece, or as much of it as fits before the deadline, but never nothing."""
        began = time.perf_counter()
        self.deadline = deadline
        reached, stop = self.piece.start, self.piece.stop
        size = self.source.block_size
        while reached < stop:
            if size:
                first = reached - reached % size
                reached = self._block(first, size, reached, min(first + size, stop))
            else:
                drawn = self._draw(reached, self.source.replicate, reached)
                self._apply(self.methods, reached, *drawn)
                reached += 1
            if time.perf_counter() > self.deadline:
                break
        self.trail.rest()
        cell, piece = self.cell, self.piece
        batches = []
        for method in self.methods:
            label, rows = method.label, method.rows
            terms = rows.finish(cell.given_truth, cell.known_truth[label], cell.cautions.get(label))
            batches.append(Batch(piece.cell, label, piece.start, reached, terms, rows.charts))
        for batch in batches:
            self._note_flagged_errors(batch)
        seconds = time.perf_counter() - began
        return Evaluated(
            piece, reached, seconds, self.block_seconds, batches, [*self.failures.values()]
        )

    def _step(self, step: Step, function: Callable[..., T], *arguments: object) -> T:
        """One call of the subject or a method."""
        self._restore_conditions()
        if self._isolation:
            _, method, replicate, is_block = step
            owner = None if method == MODEL else self.piece.labels[method]
            arguments = (owner, replicate, is_block, function, *arguments)
            function = self._isolation.call
        self.trail.announce(step)
        return function(*arguments)

    def _note_flagged_errors(self, batch: Batch) -> None:
        """A method may fail a row without raising, and so without a traceback."""
        for term, columns in batch.terms.items():
            if term is not None and "error" in columns:
                row = int(columns["error"].astype(bool).argmax())
                replicate, message = int(columns["replicate"][row]), columns["error"][row]
                failure = Failure(batch.cell, batch.method, replicate, message, "")
                self.failures.setdefault((batch.method, message), failure)

    def _warning(self) -> str | None:
        """The warnings raised since this was last asked."""
        if not self.caught:
            return None
        distinct = list(dict.fromkeys(self.caught))
        distinct.sort(key=lambda warning: not is_chosen(warning, self.cell.fail_on))
        text = "; ".join(distinct[:5])
        self.caught.clear()
        return text

    def _fail(self, label: str, replicate: int, error: BaseException, in_model: bool) -> str:
        message = f"in the model: {describe(error)}" if in_model else describe(error)
        stops = isinstance(error, StudyError) or (isinstance(error, ShapeError) and replicate == 0)
        if stops:
            method = self.cell.methods[label]
            who = "model" if in_model or method is None else f"{method.kind}s.{label}"
            raise Stop(Failure(self.piece.cell, label, replicate, f"{who}: {error}", ""))
        if (label, message) not in self.failures and self._examples[label] < MAX_TRACEBACKS:
            self._examples[label] += 1
            text = "".join(traceback.format_exception(error))
            self.failures[label, message] = Failure(
                self.piece.cell, label, replicate, message, text
            )
        return message

    def _draw(
        self, replicate: int, draw: Callable[..., Simulated], *arguments: object
    ) -> tuple[Drawn, str | None]:
        """One replicate, and the model's warnings."""
        drawn: Drawn
        try:
            drawn = self._step((self.position, MODEL, replicate, 0), draw, *arguments)
        except self.catchable as error:
            drawn = error
        return drawn, self._warning()

    def _apply(
        self, methods: list[_Method], replicate: int, drawn: Drawn, warning: str | None
    ) -> None:
        for method in methods:
            terms: Mapping[Term, Fields | Chart]
            truth = None
            if isinstance(drawn, Simulated):
                truth = drawn.truth
                try:
                    step = (self.position, method.index, replicate, 0)
                    found = self._step(step, self._call, method, replicate, drawn)
                    terms = cast("Mapping[Term, Fields | Chart]", found)  # keys are invariant
                except self.catchable as error:
                    terms = {None: {"error": self._fail(method.label, replicate, error, False)}}
            else:
                terms = {None: {"error": self._fail(method.label, replicate, drawn, True)}}
            all_warnings = joined(warning, self._warning()) if self.caught else warning
            method.rows.add_replicate(replicate, terms, truth, all_warnings)

    def _call(self, method: _Method, replicate: int, drawn: Simulated) -> ReplicateTerms:
        if method.caller is None:
            terms = replicate_terms(drawn.diagnostics)
        else:
            rng = method.streams[replicate] if method.streams else None
            terms = method.caller.on_replicate(drawn.data, rng, replicate == 0)
        if replicate == 0:
            method.rows.charts = _charts(terms)
        return terms

    def _block(self, first: int, size: int, start: int, stop: int) -> int:
        """Evaluate the replicates `start` to `stop` of a block. Returns how far it got."""
        began = time.perf_counter()
        rng = self.source.streams[first // size]
        try:
            block = self._step((self.position, MODEL, first, 1), self.source.block, rng, size)
        except self.catchable as error:
            self._failed_block(first, size, start, stop, error)
            self.block_seconds += time.perf_counter() - began
            return stop
        warning = self._warning()
        spent = time.perf_counter() - began
        self.block_seconds += spent
        singly = [m for m in self.methods if not m.takes_blocks]
        if singly:
            for replicate in range(start, stop):
                self._apply(singly, replicate, replicate_of(block, replicate - first), warning)
                if time.perf_counter() > max(self.deadline, began + 5 * spent):
                    stop = replicate + 1
                    break
        began = time.perf_counter()
        for method in self.methods:
            if method.takes_blocks:
                self._apply_to_block(
                    method, block, first, slice(start - first, stop - first), warning
                )
        self.block_seconds += time.perf_counter() - began
        return stop

    def _failed_block(
        self, first: int, size: int, start: int, stop: int, error: BaseException
    ) -> None:
        """Find the culprits by drawing from the block's own stream a replicate at a time."""
        self.caught.clear()
        if isinstance(error, StudyError) or (isinstance(error, ShapeError) and first == 0):
            self._fail(self.piece.labels[0], first, error, True)
        rng = self.source.streams[first // size]
        drawn = [self._draw(first + row, self.source.block_of_one, rng) for row in range(size)]
        unexplained = all(isinstance(single, Simulated) for single, _ in drawn)
        for replicate in range(start, stop):
            single, warning = (error, None) if unexplained else drawn[replicate - first]
            if isinstance(single, Simulated):
                warning = joined(warning, SPLIT_BLOCK)
            self._apply(self.methods, replicate, single, warning)

    def _apply_to_block(
        self, method: _Method, block: Simulated, first: int, rows: slice, warning: str | None
    ) -> None:
        """A method that raises on the block is tried on each replicate alone."""
        every, note = range(self.source.block_size or 1), None

        def whole() -> BlockTerms:
            terms = self._call_on_block(method, block, first)
            if first + rows.start == 0:
                method.rows.charts = _charts(terms)
            return terms

        def single(row: int) -> None:
            self._apply([method], first + row, replicate_of(block, row), joined(warning, note))

        def on_failure(error: BaseException) -> None:
            nonlocal note
            self.caught.clear()
            if isinstance(error, StudyError | ShapeError):
                self._fail(method.label, first, error, False)
            if streams := method.streams:
                tries = (self._alone(method, block, first, r, streams[first + r]) for r in every)
                if not any(has_failed for has_failed, _ in tries):
                    note = _REDRAWN.format(describe(error))

        terms = whole_or_singly(whole, single, every[rows], on_failure, self.catchable)
        if terms is None:
            return
        warnings = None
        if own := self._warning():
            traced = self._trace_warning(method, block, first, rows, own)
            warnings = np.array([joined(warning, text) for text in traced], dtype=object)
        elif warning:
            warnings = np.full(rows.stop - rows.start, warning, dtype=object)
        method.rows.add_block(first, rows, terms, block.truth, warnings)

    def _call_on_block(self, method: _Method, block: Simulated, first: int) -> BlockTerms:
        size = self.source.block_size or 1
        if method.caller is None:
            return block_terms(block.diagnostics, size)
        rng = method.block_streams[first // size] if method.block_streams else None
        step = (self.position, method.index, first, 1)
        return self._step(step, method.caller.on_block, block.data, size, block.keep, False, rng)

    def _alone(
        self,
        method: _Method,
        block: Simulated,
        first: int,
        row: int,
        rng: np.random.Generator | None,
    ) -> tuple[bool, str | None]:
        """Whether the method raises on one replicate of a block, and the warnings that it gives."""
        assert method.caller is not None
        step = (self.position, method.index, first + row, 0)
        try:
            self._step(step, method.caller.on_replicate, replicate_of(block, row).data, rng)
        except self.catchable:
            return True, self._warning()
        return False, self._warning()

    def _trace_warning(
        self, method: _Method, block: Simulated, first: int, rows: slice, warning: str
    ) -> list[str | None]:
        """Which replicates a block's warning came from. If its first few all warn, all do.

        A replicate alone has other random numbers than in its block. So a random method's warning
        is traced twice, and goes to the whole block unless the same replicates give it each time.
        """
        every = range(self.source.block_size or 1)

        def alone(row: int, rng: np.random.Generator | None = None) -> str | None:
            has_failed, own = self._alone(method, block, first, row, rng)
            return own or (warning if has_failed else None)

        if not method.streams:
            if all(alone(row) == warning for row in every[:_WARNING_PROBES]):
                return [warning] * len(every[rows])
            return [alone(row) for row in every[rows]]
        traced = []
        for row in every:
            rng = method.streams[first + row]
            traced.append(alone(row, rng))
            if traced[row] != alone(row, rng):
                break
            if row + 1 == _WARNING_PROBES and set(traced) == {warning}:
                return [warning] * len(every[rows])
        else:
            if any(traced):
                return traced[rows]
        with contextlib.suppress(*self.catchable):  # a warning given once in a process is dropped
            self._call_on_block(method, block, first)
        again = self._warning()
        return [again and _UNTRACED.format(again)] * len(every[rows])


def _charts(terms: ReplicateTerms | BlockTerms) -> list[ChartData]:
    return [value.to_json() for value in terms.values() if isinstance(value, Chart)]
