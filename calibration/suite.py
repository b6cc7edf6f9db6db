"""All the cases, and whether they cover the registry."""

from __future__ import annotations

import functools
import zlib

from calibration import columns, everyday, fits, integrals, samplers, searches, simulators
from calibration.cases import Case
from simexp.base.registry import BUILT_IN, installed

KINDS = ("sampler", "integrator", "estimator", "checker")
GIVE_NEITHER = {("estimator", "statistics"), ("estimator", "chain_diagnostics")}
"""They give no interval and no p-value."""


@functools.cache
def all_cases() -> list[Case]:
    batteries = (integrals, columns, fits, everyday, samplers, searches, simulators)
    return [case for battery in batteries for case in battery.cases()]


def without_a_case() -> list[str]:
    covered = {(case.kind, case.plugin) for case in all_cases()} | GIVE_NEITHER
    return [
        f"{item.kind} {item.name}"
        for item in installed().blueprints
        if item.provider == BUILT_IN
        and item.kind in KINDS
        and (item.kind, item.name) not in covered
    ]


def a_slice(one_in: int) -> list[Case]:
    """Each plugin's first case, and others by the hash of their names."""
    firsts = {(case.kind, case.plugin): case.key for case in reversed(all_cases())}
    return [
        case
        for case in all_cases()
        if case.key in firsts.values() or zlib.crc32(case.key.encode()) % one_in == 0
    ]
