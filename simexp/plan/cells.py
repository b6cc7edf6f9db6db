"""A cell: one subject and the methods applied to it, ready to be sent to a worker."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simexp.config.schema import SUBJECT_KEYS, Design
from simexp.config.study import Study
from simexp.core.errors import ConfigError, SimexpError, StudyError, describe
from simexp.core.formula import Formula
from simexp.core.identity import identity
from simexp.core.methods import Method
from simexp.core.model import Model
from simexp.core.outputs import UNNAMED_TERM
from simexp.core.sampler import Generator
from simexp.data.subject import Table
from simexp.plan.plugin_parts import code_objects, is_built_in
from simexp.plan.streams import Role, Streams

DIAGNOSTICS = "model"
"""The method label under which a model's own diagnostics are stored."""


@dataclass(frozen=True)
class Cell:
    factors: dict[str, Any]
    seed: int
    generator: Generator
    subject: Any
    methods: dict[str, Method | None]
    """By label. None stands for the model's diagnostics."""
    given_truth: dict[str, float]
    known_truth: dict[str, dict[str, float]]
    """By label, what the model knows. A replicate's own truth and the config's come first."""
    spec: dict[str, Any]
    """Everything but the methods that decides a replicate, as plain data."""
    method_specs: dict[str, Any]

    @property
    def model(self) -> Model | None:
        return self.subject if isinstance(self.subject, Model) else None

    @property
    def plugins(self) -> tuple[Any, ...]:
        return (self.generator, self.subject, *self.methods.values())

    @cached_property
    def has_own_code(self) -> bool:
        return not all(map(is_built_in, code_objects(self.plugins)))

    @property
    def block_size(self) -> int | None:
        """None unless the data come a block at a time."""
        return self.model.block_size if self.model and self.model.in_blocks else None

    def streams(self, role: Role, label: str | None = None) -> Streams:
        subject = {key: self.spec[key] for key in SUBJECT_KEYS if key in self.spec}
        spec = subject if label is None else [subject, self.method_specs[label]]
        return Streams(self.generator, self.seed, role, spec)


def cells_of(study: Study) -> list[Cell]:
    tables: dict[str, Table] = {}
    return [_cell(factors, design, tables) for factors, design in study.designs]


def _cell(factors: dict[str, Any], design: Design, tables: dict[str, Table]) -> Cell:
    """`tables` holds the data sets so far, so that cells with the same data share one copy."""
    model = design.model
    methods: dict[str, Method | None] = dict(design.methods)
    if model and model.diagnoses:
        if DIAGNOSTICS in methods:
            raise ConfigError(f"the label {DIAGNOSTICS!r} is taken by the model's diagnostics")
        methods[DIAGNOSTICS] = None
    for label, method in design.methods.items():
        try:
            method.validate_factors(list(factors))
        except ConfigError as error:
            raise error.under(f"{method.kind}s.{label}") from None
    given = _given_truth(design)
    known = {label: _known_truth(label, method, model) for label, method in methods.items()}
    if design.integral:
        known = dict.fromkeys(methods, design.integral.truth())
    (key,) = (key for key in SUBJECT_KEYS if getattr(design, key) is not None)
    subject = described = getattr(design, key)
    if design.data:
        table = design.data.table
        subject = tables.setdefault(repr((table.origin, type(table.content))), table)
        described = subject.spec
    spec = {"seed": design.seed, "generator": design.generator, key: described, "truth": given}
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
    )


def _known_truth(label: str, method: Method | None, model: Model | None) -> dict[str, float]:
    if method is None or model is None:
        return {}
    try:
        truth = {str(term): float(v) for term, v in method.truth(model).items() if v is not None}
    except SimexpError:
        raise
    except Exception as error:
        raise StudyError(f"the true values for {label!r} failed: {describe(error)}") from error
    return {term: value for term, value in truth.items() if np.isfinite(value)}


def _given_truth(design: Design) -> dict[str, float]:
    formulas = {UNNAMED_TERM: design.truth} if isinstance(design.truth, Formula) else design.truth
    if not formulas:
        return {}
    holder = design.model or design.integral
    values = dict(holder.arguments()) if holder else {}
    for nested in [value for value in values.values() if isinstance(value, Mapping)]:
        values = {**nested, **values}
    values = {
        k: v for k, v in values.items() if isinstance(v, int | float | tuple | list | np.ndarray)
    }
    truth = {}
    for term, formula in formulas.items():
        formula.require(values, f"truth.{term}")
        value = np.asarray(formula.evaluate(values), dtype=float)
        if value.size != 1 or not np.isfinite(value):
            raise ConfigError.about(f"truth.{term}", value, "must be one finite number")
        truth[term] = value.item()
    return truth
