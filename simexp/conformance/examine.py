"""Finding a plugin, giving it something to work on, and running its kind's checks."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping

from simexp.base.blueprint import KINDS
from simexp.base.convert import convert, read_plugin
from simexp.base.methods import Method
from simexp.base.notation import parse_call
from simexp.base.plugin import Plugin
from simexp.base.registry import Registry
from simexp.config.overrides import registry_for
from simexp.config.schema import METHOD_KEYS, SUBJECT_KEYS
from simexp.config.study import Study
from simexp.conformance.drawing_checks import generator_checks, model_checks, sampler_checks
from simexp.conformance.method_checks import method_checks
from simexp.conformance.verdicts import Check, Verdict, global_state_kept, judge
from simexp.engine.plan.cells import cells_of
from simexp.errors import ConfigError, SimexpError, suggest

_MODEL = {"model": "iid(50)"}
_INTEGRAL = {
    "integral": {
        "function": "exp(x)",
        "variables": {"x": "uniform"},
        "exact": "e - 1",
        "draws": 512,
    }
}


def examine(
    written: object, kind: str | None, study: Mapping[str, object]
) -> Iterator[tuple[str, list[Verdict]]]:
    """A title and the verdicts, for each kind of plugin that goes by this name."""
    registry = registry_for(study)
    kinds = [kind] if kind else _kinds(written, registry)
    for own_kind in kinds:
        if own_kind not in KINDS:
            raise ConfigError.about("kind", own_kind, f"no such kind; {suggest(own_kind, KINDS)}")
        blueprint, given = read_plugin(own_kind, written, registry)
        if not given and blueprint.example:
            given = read_plugin(own_kind, blueprint.example, registry.with_blueprint(blueprint))[1]
        try:
            plugin = convert(KINDS[own_kind], {"name": blueprint.target, **given}, registry)
        except ConfigError as error:
            raise SimexpError(
                f"{error}; check it as a call, such as "
                f"'{blueprint.name}({error.key or 'key'}=...)', or give the class an "
                "`example`"
            ) from None
        with warnings.catch_warnings(), global_state_kept():
            warnings.simplefilter("ignore")
            checks = _checks(plugin, study)
            verdicts = [judge(*next(checks))]
            if not verdicts[0].problem:
                verdicts += [judge(*check) for check in checks]
        yield f"{blueprint.name} ({own_kind})", verdicts


def _kinds(written: object, registry: Registry) -> list[str]:
    target = written.get("name") if isinstance(written, Mapping) else written
    if isinstance(target, str):
        name = parse_call(target)[0]
        if kinds := [item.kind for item in registry.blueprints if item.name == name]:
            return kinds
        raise SimexpError(
            f"no plugin is named {name!r}; {suggest(name, [b.name for b in registry.blueprints])}"
        )
    if kind := getattr(target, "kind", None):
        return [kind]
    raise ConfigError("is needed for a plain function", "kind")


def _checks(plugin: Plugin, study: Mapping[str, object]) -> Iterator[Check]:
    if not isinstance(plugin, Method):
        by_kind: dict[str, Callable[..., Iterator[Check]]] = {
            "generator": generator_checks,
            "sampler": sampler_checks,
            "model": model_checks,
        }
        return by_kind[plugin.kind](plugin)
    config = {key: value for key, value in study.items() if key not in (*METHOD_KEYS, "reference")}
    if not any(config.get(key) is not None for key in SUBJECT_KEYS):
        config |= plugin.example_study or (_INTEGRAL if plugin.kind == "integrator" else _MODEL)
    cell = cells_of(Study.read({**config, f"{plugin.kind}s": {plugin.name: plugin}}))[0]
    return method_checks(plugin, cell, plugin.name)
