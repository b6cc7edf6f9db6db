from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from simexp import Array, ConfigError, Moments, Real, Sampler, Shape, StudyError, param
from simexp.toolkit import rescaled, square_root


@dataclass(frozen=True)
class MultivariateNormal(Sampler):
    """The multivariate normal distribution."""

    example = "multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]])"

    mean: Real = param("Mean vector, or one number for all components.")
    covariance: Array = param("Covariance matrix, positive semi-definite.")

    def validate(self) -> None:
        if np.shape(self.mean)[-1:] not in ((), (len(self._root),)):
            raise ConfigError.about(
                "mean", self.mean, f"must have {self.dimension} components, as the covariance has"
            )

    @cached_property
    def _root(self) -> Array:
        return square_root(self.covariance)

    @property
    def dimension(self) -> int:
        return len(self.covariance)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        normals = rng.standard_normal((*size, self.dimension))
        draws = normals.reshape(math.prod(size), self.dimension) @ self._root.T
        return rescaled(draws.reshape(*size, -1), self.mean, 1)

    def from_uniforms(self, u: Array) -> Array:
        return self.mean + scipy.special.ndtri(u) @ self._root.T

    def log_density_at(self, x: Real) -> Array:
        sign, log_root = np.linalg.slogdet(self._root)
        if not sign or np.linalg.matrix_rank(self._root) < self.dimension:
            raise StudyError("a multivariate normal with a singular covariance has no density")
        z = (np.asarray(x) - self.mean) @ np.linalg.inv(self._root).T
        return -0.5 * (z * z).sum(-1) - log_root - self.dimension / 2 * np.log(2 * np.pi)

    def moments(self) -> Moments:
        return Moments(self.mean + np.zeros(self.dimension), np.diag(self.covariance))
