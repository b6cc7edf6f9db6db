from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Terms
from simexp.plugins.estimators._ma1 import Ma1, normal_term


@dataclass(frozen=True)
class Ma1ClosedForm(Ma1):
    """An MA(1) from its variance and first autocovariance: ma1 = 2r / (1 + sqrt(1 - 4r^2)).

    Past |r| = 1/2 there is no root, and the fit sits on the bound. The standard errors are
    Bartlett's, for Gaussian shocks.
    """

    def fit(self, x: Array) -> Terms:
        n = x.shape[1]
        later, earlier = (part - part.mean(axis=1, keepdims=True) for part in (x[:, 1:], x[:, :-1]))
        variance = x.var(axis=1, ddof=1)
        r = np.clip(np.einsum("ij,ij->i", later, earlier) / (n - 2) / variance, -0.5, 0.5)
        theta = 2 * r / (1 + np.sqrt(1 - 4 * r * r))
        t2, on_bound = theta * theta, np.abs(r) == 0.5
        sigma2 = variance / (1 + t2)
        slack = np.where(on_bound, 1, (1 - t2) ** 2) * n
        theta_variance = (1 + t2 + 4 * t2**2 + t2**3 + t2**4) / slack
        sigma2_variance = 2 * sigma2**2 * (1 - 2 * t2 + 3 * t2**2 + 2 * t2**3) / slack
        return {
            "ma1": normal_term(theta, theta_variance, on_bound),
            "sigma2": normal_term(sigma2, sigma2_variance, on_bound),
        }
