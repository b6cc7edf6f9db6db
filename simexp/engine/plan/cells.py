"""A cell: one subject and the methods applied to it, ready to be sent to a worker."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

from simexp.base.calling import read_by
from simexp.base.column_texts import ColumnTexts, written_as
from simexp.base.identity import Spec, identity
from simexp.base.levels import at_level
from simexp.base.methods import Method, Traits
from simexp.base.model import Model
from simexp.base.outputs import CHAIN_COLUMN, EVERY_TERM, joined
from simexp.base.plugin_files import is_from_a_file
from simexp.base.registry import Readers
from simexp.base.sampler import Generator
from simexp.config.grid import Factors
from simexp.config.schema import SUBJECT_KEYS, StudyDesign
from simexp.config.study import Study
from simexp.engine.plan.common_draws import CommonStreams
from simexp.engine.plan.plugin_parts import code_objects, is_built_in, parts_of
from simexp.engine.plan.streams import Role, Streams
from simexp.engine.plan.truths import GIVEN, given_truth, known_truth
from simexp.errors import ConfigError
from simexp.expressions.formula import Formula
from simexp.stats.integration.integral import Integral
from simexp.tables.data import DataSpec, Table

ASSUMES_INDEPENDENCE = (
    "the rows are the draws of Markov chains, and this method takes them as independent, so its "
    "errors and p-values may be far too small; use `mean`, or `bootstrap` with a `block_length`"
)
CLOSED_GAPS = (
    "rows with missing values were dropped from inside the series, so its lags span the gaps; "
    "set data.missing to keep"
)


def cautions(design: StudyDesign) -> dict[str, str]:
    """By label, the warning for a method whose assumptions the data are known to break."""
    table = design.data.table if design.data else None
    if table:
        has_chains = CHAIN_COLUMN in table.content
    else:
        has_chains = bool(design.model and design.model._has_chains)
    found = {}
    for label, method in design.methods.items():
        texts, traits = [], Traits.of(method)
        if has_chains and traits.assumes_independence and not traits.serial:
            texts.append(ASSUMES_INDEPENDENCE)
        if table and table.has_closed_gaps and _takes_lags(method):
            texts.append(CLOSED_GAPS)
        if text := joined(*texts):
            found[label] = text
    return found


def _takes_lags(method: Method) -> bool:
    """Whether it, or any method or formula inside it, relates rows to earlier ones."""
    for part in parts_of(method):
        if isinstance(part, Method) and Traits.of(part).serial:
            return True
        if isinstance(part, Formula) and part.is_serial:
            return True
    return False


DIAGNOSTICS = "model"
"""The method label under which a model's own diagnostics are stored."""


class CellSpec(TypedDict, total=False):
    """All but the methods that decides a replicate, as plain data. It has one of the subjects."""

    seed: int
    generator: Spec
    model: Spec
    data: DataSpec
    integral: Spec
    truth: dict[str, float]
    common_draws: bool
    fail_on: list[str]


@dataclass(frozen=True)
class Cell:
    """One combination of the grid's levels, with all that a worker needs to evaluate it."""

    factors: Factors
    seed: int
    generator: Generator
    subject: Model | Table | Integral
    methods: dict[str, Method | None]
    """By label. None stands for the model's diagnostics."""
    given_truth: dict[str, float]
    known_truth: dict[str, dict[str, float]]
    """By label, what the model knows. A replicate's own truth and the config's come first."""
    spec: CellSpec
    method_specs: dict[str, Spec | None]
    level: float
    truth_sources: dict[str, dict[str, str]]
    """By label and term, where a truth came from, or why there is none."""
    cautions: dict[str, str]
    """By label, a warning for every row."""
    readers: Readers = ()

    @property
    def own_readers(self) -> Readers:
        """The result readers from plugin files, which are part of the study's code."""
        return tuple(filter(is_from_a_file, self.readers))

    @property
    def fail_on(self) -> list[str]:
        return self.spec.get("fail_on", [])

    @contextlib.contextmanager
    def surroundings(self) -> Iterator[None]:
        """Set the level, column texts and result readers that its plugins see while they run."""
        with at_level(self.level), written_as(self.written), read_by(self.readers):
            yield

    @property
    def written(self) -> ColumnTexts | None:
        return self.subject.written if isinstance(self.subject, Table) else None

    @property
    def model(self) -> Model | None:
        return self.subject if isinstance(self.subject, Model) else None

    @property
    def plugins(self) -> tuple[object, ...]:
        return (self.generator, self.subject, *self.methods.values(), *self.own_readers)

    @cached_property
    def has_own_code(self) -> bool:
        return not all(map(is_built_in, code_objects(self.plugins)))

    @property
    def block_size(self) -> int | None:
        """None unless the data come a block at a time."""
        return self.model.block_size if self.model and self.model.in_blocks else None

    @property
    def shares_block_stream(self) -> bool:
        """Whether a random block method draws for a whole block from one stream.

        Under common draws it gets a replicate at a time, since blocks differ in size by cell.
        """
        return bool(self.block_size) and not self.spec.get("common_draws")

    def streams(self, role: Role, label: str | None = None) -> Streams:
        """The random streams of the subject, or of the method with this label."""
        if self.spec.get("common_draws"):
            if label is None:
                return CommonStreams(self.generator, self.seed, self.block_size)
            return Streams(self.generator, self.seed, role, ["common", _name(self.methods[label])])
        subject = {key: value for key, value in self.spec.items() if key in SUBJECT_KEYS}
        spec = subject if label is None else [subject, self.method_specs[label]]
        return Streams(self.generator, self.seed, role, spec)


def _name(method: Method | None) -> str | None:
    return method.name if method else None


def cells_of(study: Study) -> list[Cell]:
    tables: dict[str, Table] = {}
    return [cell_of(factors, design, study, tables) for factors, design in study.designs]


def cell_of(factors: Factors, design: StudyDesign, study: Study, tables: dict[str, Table]) -> Cell:
    """One design as a cell. `tables` collects the data sets, so that cells share one copy."""
    model, settings = design.model, study.settings
    methods: dict[str, Method | None] = dict(design.methods)
    if model and model.diagnoses:
        label = DIAGNOSTICS
        while label in methods:
            label += "_"
        methods[label] = None
    for label, method in design.methods.items():
        try:
            method.validate_factors(list(factors))
        except ConfigError as error:
            raise error.under(f"{method.kind}s.{label}") from None
    given = given_truth(design)
    known, sources = {}, {}
    for label in methods:
        known[label], sources[label] = known_truth(label, methods[label], design)
        if EVERY_TERM in given:
            sources[label] = {}
        sources[label].update(dict.fromkeys(given, GIVEN))
    (key,) = (key for key in SUBJECT_KEYS if getattr(design, key) is not None)
    subject = described = getattr(design, key)
    if design.data:
        table = design.data.table
        subject = tables.setdefault(repr((table.origin, table.written, type(table.content))), table)
        described = subject.spec
    spec = {"seed": design.seed, "generator": design.generator, key: described, "truth": given}
    spec |= settings.row_spec()
    is_all_built_in = all(map(is_built_in, code_objects(list(design.methods.values()))))
    return Cell(
        factors,
        design.seed,
        design.generator,
        subject,
        methods,
        given,
        known,
        identity(spec),
        {label: identity(method) for label, method in methods.items()},
        settings.level,
        sources,
        cautions(design),
        () if is_all_built_in else study.readers,
    )
