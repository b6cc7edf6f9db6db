"""The hooks that register this package with simexp."""

import simexp
from simexp_ricker.model import Ricker
from simexp_ricker.regression import RickerRegression


@simexp.hookimpl
def simexp_models() -> list[type]:
    return [Ricker]


@simexp.hookimpl
def simexp_estimators() -> list[type]:
    return [RickerRegression]


@simexp.hookimpl
def simexp_configs() -> list[str]:
    return ["simexp_ricker.conf"]
