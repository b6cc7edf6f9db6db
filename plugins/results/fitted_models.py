"""The fits of statsmodels, linearmodels and lifelines, and SciPy's optimisers."""

from __future__ import annotations

from typing import Any

import numpy as np

import simexp
from simexp.plugins.results._tables import NOT_CONVERGED, is_from, names_of, spread

_Terms = dict[str, simexp.Estimate]


def terms(result: Any, level: float) -> _Terms | None:
    if is_from("statsmodels", result):
        if hasattr(result, "margeff_se"):
            return _marginal_effects(result, level)
        if hasattr(result, "params") and hasattr(result, "model"):
            return _statsmodels(result, level)
        if hasattr(result, "fit"):
            raise simexp.StudyError("returned a model that is not fitted; call its .fit()")
    if is_from("linearmodels", result) and hasattr(result, "std_errors"):
        fields = _inference(result.std_errors, result.conf_int(level), result.pvalues)
        return spread(names_of(result.params), estimate=result.params, **fields)
    if is_from("lifelines", result) and hasattr(result, "log_likelihood_"):
        return _lifelines(result)
    if is_from("scipy", result) and hasattr(result, "success") and hasattr(result, "x"):
        x, warning = np.ravel(result.x), None if result.success else NOT_CONVERGED
        return spread(names_of(x) if x.size > 1 else ["estimate"], estimate=x, warning=warning)
    return None


def _inference(std_error: Any, interval: Any, p_value: Any) -> dict[str, Any]:
    low, high = np.asarray(interval).T
    return {"std_error": std_error, "conf_low": low, "conf_high": high, "p_value": p_value}


def _statsmodels(fit: Any, level: float) -> _Terms:
    warning = None if _has_converged(fit) else NOT_CONVERGED
    params = fit.params
    if np.ndim(params) == 2:
        return _equations(fit, level, warning)
    names = _parameter_names(fit)
    try:
        fields = _inference(fit.bse, fit.conf_int(alpha=1 - level), fit.pvalues)
    except (AttributeError, NotImplementedError):  # a penalised fit has no standard errors
        fields = {}
    found = spread(names, estimate=params, warning=warning, **fields)
    if hasattr(fit, "cov_re"):
        # A mixed model's `params` hold its variances divided by that of the residuals.
        for name in names[fit.k_fe :]:
            found[name] = simexp.Estimate(found[name].estimate * fit.scale, warning=warning)
        found.setdefault("Residual Var", simexp.Estimate(fit.scale, warning=warning))
    return found


def _parameter_names(fit: Any) -> list[str]:
    if hasattr(fit.params, "iloc"):
        return names_of(fit.params)
    for names in (getattr(fit, "param_names", None), getattr(fit.model.data, "param_names", None)):
        if names is not None and len(names) == len(fit.params):
            return list(names)
    return names_of(fit.params)


def _has_converged(fit: Any) -> bool:
    details = getattr(fit, "mle_retvals", None)
    if isinstance(details, dict) and "converged" in details:
        return bool(details["converged"])
    return bool(getattr(fit, "converged", True))


def _equations(fit: Any, level: float, warning: str | None) -> _Terms:
    """A column of coefficients for each outcome. A multinomial fit has none for its first."""
    rows, count = np.shape(fit.params)
    outcomes = getattr(fit.model, "_ynames_map", None)
    if outcomes is not None:
        columns = list(outcomes.values())[1:]
    else:
        columns = list(getattr(fit.params, "columns", range(count)))
    regressors = names_of(fit.params) if hasattr(fit.params, "iloc") else fit.model.exog_names
    if len(regressors or ()) != rows:
        regressors = range(rows)
    fields = {"estimate": fit.params, "std_error": fit.bse, "p_value": fit.pvalues}
    fields = {field: np.asarray(values).T for field, values in fields.items()}
    if outcomes is not None:
        interval = np.reshape(np.asarray(fit.conf_int(alpha=1 - level)), (-1, 2))
        fields["conf_low"], fields["conf_high"] = interval.T
    names = [f"{column}.{regressor}" for column in columns for regressor in regressors]
    return spread(names, warning=warning, **fields)


def _marginal_effects(margins: Any, level: float) -> _Terms:
    table = margins.summary_frame(alpha=1 - level)
    estimate, std_error, _, p_value, *interval = table.to_numpy().T
    fields = _inference(std_error, np.transpose(interval), p_value)
    warning = None if _has_converged(margins.results) else NOT_CONVERGED
    return spread(names_of(table), estimate=estimate, warning=warning, **fields)


def _lifelines(fit: Any) -> _Terms:
    """Its intervals are normal ones at the fitter's own level, so they are made anew."""
    table = fit.summary
    fields = {"estimate": table["coef"], "std_error": table["se(coef)"], "p_value": table["p"]}
    return spread(names_of(table), **fields, df=np.inf)
