"""The pluggy hooks. Those named after a kind return a list of classes or plain functions."""

from collections.abc import Callable, Sequence
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("simexp")
hookimpl = pluggy.HookimplMarker("simexp")

Provided = Sequence[Callable[..., object]] | None


@hookspec
def simexp_generators() -> Provided:
    """Generators to register."""


@hookspec
def simexp_samplers() -> Provided:
    """Samplers to register."""


@hookspec
def simexp_models() -> Provided:
    """Models to register."""


@hookspec
def simexp_integrators() -> Provided:
    """Integrators to register."""


@hookspec
def simexp_estimators() -> Provided:
    """Estimators to register."""


@hookspec
def simexp_checkers() -> Provided:
    """Checkers to register."""


@hookspec
def simexp_configs() -> Sequence[str] | None:
    """Importable packages of Hydra configs; their `experiment/*.yaml` join the gallery."""


@hookspec(firstresult=True)
def simexp_terms(result: Any, level: float) -> Any:
    """A result that simexp cannot read, as one that it can; None to leave it to other plugins.

    Intervals are to be at `level`.
    """
