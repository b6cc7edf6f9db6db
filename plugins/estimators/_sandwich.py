"""The choice of standard errors that `ols`, `iv` and `glm` share."""

from __future__ import annotations

from typing import Literal

from simexp import ConfigError
from simexp.numerics.regression.robust import Errors
from simexp.plugins.estimators._complete_rows import CompleteRows

Kind = Literal["classical", "robust", "hc0", "hc1", "hc2", "hc3", "cr1", "cr2"]
ERRORS = (
    "Standard errors. robust is hc3, and hc0 to hc2 are the earlier sandwiches. With `cluster`: "
    "cr1, or cr2, which is then the default."
)
CLUSTER = "The column of clusters, for errors that allow for dependence within them."
_CLUSTERED = ("cr1", "cr2")


class _Unsaid(str):
    """The default, told apart from the same word in a config."""


UNSAID = _Unsaid("classical")


def settled(errors: Kind, cluster: str | None) -> Kind:
    if isinstance(errors, _Unsaid):
        return "classical" if cluster is None else "cr2"
    if cluster is None:
        if errors in _CLUSTERED:
            raise ConfigError.about("errors", errors, "needs the column of clusters in `cluster`")
        return errors
    if errors not in _CLUSTERED:
        raise ConfigError.about("errors", errors, "would ignore `cluster`; use cr1 or cr2")
    return errors


def errors_of(rows: CompleteRows, errors: Kind, cluster: str | None) -> Errors:
    return Errors(errors.replace("robust", "hc3"), rows.groups(cluster) if cluster else None)
