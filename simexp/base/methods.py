"""The kinds of plugin that give result rows: estimators, checkers and integrators.

`Traits` holds what simexp must know of a method and cannot see in its results.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

from simexp.base.arrays import Array, Columns
from simexp.base.charts import Chart
from simexp.base.levels import STUDY_LEVEL, Inherited
from simexp.base.model import Model
from simexp.base.outputs import EVERY_TERM
from simexp.base.parameters import REQUIRED, param, signature_of
from simexp.base.plugin import Plugin
from simexp.errors import ConfigError, StudyError, suggest

if TYPE_CHECKING:
    import pandas as pd

_SIDES = ("two_sided", "greater", "less")
ENTRY_POINTS = {"estimator": "estimate", "checker": "check", "integrator": "integrate"}
"""By kind, the name of the function that handles one replicate."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a method assumes, tests and can do.

    To state some, override the property `traits` and return `super().traits.replace(...)`.
    """

    level: float | None = None
    """The level of its intervals: a number, `STUDY_LEVEL` for the study's, or None if unknown."""
    null_values: Mapping[str, float] = field(default_factory=dict)
    """By term, the value that its p-value tests. "*" stands for the other terms, and is 0."""
    alternative: str = "two_sided"
    """The side of its tests: "two_sided", "greater" or "less"."""
    assumes_independence: bool | None = None
    """If so, and it is not `serial`, its rows get a warning on the draws of Markov chains."""
    serial: bool = False
    """Whether it relates each row to those before it, so that gaps in a series matter."""
    groups: tuple[str, ...] = ()
    """The columns that say which rows belong together, such as clusters or pairs."""
    is_diagnostic: Callable[[str], bool] | None = None
    """Picks out the terms that only describe the fit. A method around this one leaves them out."""
    unequal_sizes: bool = False
    """Whether `estimate_block` takes `keep`, a (replicates, n) mask of the units to use."""
    random: bool = False
    """Whether it draws random numbers. If so, `estimate_block` gets even an optional `rng`."""

    def __post_init__(self) -> None:
        if self.level is not None and not 0 < self.level < 1:
            raise ConfigError.about("traits.level", self.level, "must be above 0 and below 1")
        if isinstance(self.groups, str):
            raise ConfigError.about("traits.groups", self.groups, "must be a tuple of names")
        if self.alternative not in _SIDES:
            hint = suggest(self.alternative, _SIDES)
            raise ConfigError.about("traits.alternative", self.alternative, f"is no side; {hint}")
        values = self.null_values.values() if isinstance(self.null_values, Mapping) else [None]
        if not all(isinstance(value, numbers.Real) for value in values):
            rule = 'must map terms to numbers, as {"*": 5} does'
            raise ConfigError.about("traits.null_values", self.null_values, rule)
        if not (self.is_diagnostic is None or callable(self.is_diagnostic)):
            rule = "must be a function of a term's name"
            raise ConfigError.about("traits.is_diagnostic", self.is_diagnostic, rule)

    @staticmethod
    def of(method: Method) -> Traits:
        """A method's traits, even if it uses the name `traits` for something of its own."""
        if isinstance(traits := getattr(method, "traits", None), Traits):
            return traits
        declared = (vars(cls).get("traits") for cls in type(method).__mro__)
        return next(item for item in declared if isinstance(item, _Shadowable)).__get__(method)

    def replace(self, **changes: Any) -> Self:
        """A copy with some traits changed."""
        return dataclasses.replace(self, **changes)

    def null_value(self, term: str) -> float:
        """The value that a term's p-value tests."""
        return self.null_values.get(term, self.null_values.get(EVERY_TERM, 0.0))


class _Shadowable:
    """A property that a subclass's field or attribute may hide, which `property` forbids."""

    def __init__(self, getter: Callable[[Method], Traits]) -> None:
        self._getter = getter

    def __get__(self, method: Method | None, owner: type | None = None) -> Traits:
        if method is None:  # or `dataclass` would take this for the field's default
            raise AttributeError("traits")
        return self._getter(method)


@dataclass(frozen=True)
class _Described(Plugin):
    """Leaves the name `traits` free for a plugin that has a use of its own for it."""

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        holders = [base for base in cls.__mro__ if "traits" in vars(base)]
        first, last = vars(holders[0])["traits"], vars(holders[-1])["traits"]
        if isinstance(first, property) and holders[0].__module__.startswith("simexp."):
            cls.traits = _Shadowable(first.__get__)  # type: ignore[attr-defined]
        elif isinstance(first, _Shadowable) and not isinstance(last, _Shadowable):
            cls.traits = last  # type: ignore[attr-defined]  # that of a mixin, listed last


@dataclass(frozen=True)
class Method(_Described):
    """What estimators, checkers and integrators share."""

    def truth(self, model: Model) -> Mapping[str, float]:
        """The true value of each term. Override it where that depends on the method."""
        return model.truth()

    def validate_factors(self, factors: Sequence[str]) -> None:
        """Override to refuse a grid that lacks what the method needs. Raise `ConfigError`."""

    def charts(self, rows: pd.DataFrame) -> Sequence[Chart]:
        """Figures for the report, from this method's result rows over all cells.

        Their captions are the run's `findings`, and are printed under its summary.
        """
        return ()

    @property
    def in_blocks(self) -> bool:
        """Whether it is called on a block of replicates at a time."""
        return False

    @property
    def traits(self) -> Traits:
        """By default, what its parameters `level`, `hypothesis` and `alternative` say.

        The built-ins follow the study's level and assume independent rows unless they say
        otherwise. Neither is assumed of other code, not even of a built-in's subclass.
        """
        arguments = self.arguments()
        is_built_in = type(self).__module__.startswith("simexp.plugins.")
        level, value, side = map(arguments.get, ("level", "hypothesis", "alternative"))
        if not (isinstance(level, float) and not isinstance(level, Inherited) and 0 < level < 1):
            level = STUDY_LEVEL if is_built_in else None
        nulls: Mapping[str, float] = (
            {EVERY_TERM: float(value)} if isinstance(value, int | float) else {}
        )
        if self.kind == "estimator" and isinstance(inner := arguments.get("estimator"), Method):
            tested = Traits.of(inner)
            nulls, side = tested.null_values, tested.alternative
        return Traits(
            level=level,
            null_values=nulls,
            alternative=side if isinstance(side, str) and side in _SIDES else "two_sided",
            assumes_independence=True if is_built_in else None,
            random=asks_for_rng(self),
        )

    def _entry_defaults(self) -> Mapping[str, object]:
        """The arguments of the function that simexp calls, each with its default or `REQUIRED`."""
        entry = getattr(self, "estimate_block" if self.in_blocks else ENTRY_POINTS[self.kind])
        return _cached_defaults(entry.__func__) if inspect.ismethod(entry) else defaults_of(entry)


def defaults_of(function: Callable[..., object]) -> Mapping[str, object]:
    return {name: argument.default for name, argument in signature_of(function).items()}


_cached_defaults = functools.lru_cache(maxsize=256)(defaults_of)


def asks_for_rng(method: Method) -> bool:
    """Whether it names `rng`. One that a block method has a default for is left at that."""
    defaults = method._entry_defaults()
    return "rng" in defaults and (defaults["rng"] is REQUIRED or not method.in_blocks)


@dataclass(frozen=True)
class Estimator(Method):
    """Turns a data set into estimates. Write `estimate` or, for speed, `estimate_block`."""

    kind: ClassVar[str] = "estimator"

    def estimate(self, *args: Any, **kwargs: Any) -> Any:
        """`(data)` or `(data, rng)`: a number, an `Estimate`, or a dict of them by term."""
        raise NotImplementedError

    def estimate_block(self, *args: Any, **kwargs: Any) -> Any:
        """The same for columns with a leading replicate axis, with arrays in place of numbers.

        Draw from `rng` separately for each replicate, or they will not be independent.
        """
        raise NotImplementedError

    def point_block(self, *args: Any, **kwargs: Any) -> Any:
        """Override to give a block's estimates alone, where resampling can skip the rest."""
        return self.estimate_block(*args, **kwargs)

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        """For checkers and cross-validation: a block's residuals, given each term's estimates."""
        raise StudyError(f"the estimator {self.name} gives no residuals")

    @property
    def in_blocks(self) -> bool:
        return type(self).estimate_block is not Estimator.estimate_block


@dataclass(frozen=True)
class Checker(Method):
    """Compares a data set with a model, giving statistics and p-values."""

    kind: ClassVar[str] = "checker"

    def check(self, *args: Any, **kwargs: Any) -> Any:
        """`(data)`, and `model` (the study's own, or None) and `rng` if it names them."""
        raise NotImplementedError

    def truth(self, model: Model) -> Mapping[str, float]:
        return {}


@dataclass(frozen=True)
class Integrator(Method):
    """Turns an integral into a value and its standard error."""

    kind: ClassVar[str] = "integrator"

    def integrate(self, *args: Any, **kwargs: Any) -> Any:
        """`(integral, rng)`: a dict whose term `integral` is an `Estimate`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Wrapper(Estimator):
    """A method that reports another estimator's terms, and has its traits, truths and residuals.

    Run the estimator with `simexp.toolkit.Fitter`. For a checker, subclass `(Wrapper, Checker)`.
    """

    estimator: Estimator = param("The estimator.")

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        if issubclass(cls, Checker):
            cls.kind = Checker.kind

    @property
    def traits(self) -> Traits:
        """The estimator's. The wrapper's own `level` comes first, if it is given one."""
        own, inner = super().traits, Traits.of(self.estimator)
        is_given = own.level is not None and own.level is not STUDY_LEVEL
        assumes = inner.assumes_independence
        return inner.replace(
            level=own.level if is_given else inner.level or own.level,
            assumes_independence=own.assumes_independence if assumes is None else assumes,
            random=own.random or inner.random,
        )

    @property
    def in_blocks(self) -> bool:
        """If it is written both ways, it takes blocks where its estimator does."""
        if self.kind == "estimator" and type(self).estimate is Estimator.estimate:
            return super().in_blocks
        # A plain function needs the data in the model's own form, which a block does not keep.
        is_fast = self.estimator.in_blocks and not hasattr(self.estimator, "function")
        return is_fast and super().in_blocks

    def truth(self, model: Model) -> Mapping[str, float]:
        return self.estimator.truth(model)

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        return self.estimator.residuals(data, fit)
