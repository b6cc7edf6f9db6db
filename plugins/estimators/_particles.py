"""The draws whose simulated statistics lie nearest to the data's, and what follows from them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy

from simexp import Array

_FROM_THE_PRIOR = 0.1
"""The share of a later round's draws, which bounds the weights and lets a lost mode come back."""
_CHUNK_VALUES = 2**20


class Particles(NamedTuple):
    scores: Array
    """(draws, distributions)."""
    gaps: Array
    """(draws, statistics): simulated less observed, scaled."""
    distances: Array
    weights: Array

    @classmethod
    def of(cls, scores: Array, gaps: Array) -> Particles:
        distances = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        return cls(scores, gaps, distances, np.ones(len(gaps))).only(np.isfinite(distances))

    def only(self, rows: Array) -> Particles:
        return Particles(*(part[rows] for part in self))

    def nearest(self, count: int, others: Particles | None = None) -> Particles:
        """Of these and the `others`. Among ties the earlier draw stays, which favours no value."""
        both = self
        if others is not None:
            if len(self.distances) >= count:
                others = others.only(others.distances < self.distances.max())
            both = Particles(*map(np.concatenate, zip(self, others, strict=True)))
        return both.only(np.argsort(both.distances, kind="stable")[:count])

    @property
    def effective_draws(self) -> float:
        return float(self.weights.sum() ** 2 / np.square(self.weights).sum())

    def adjusted(self) -> Particles:
        """Each moved to where it would be had its statistics been the data's, by a local linear
        regression with Epanechnikov's weights (Beaumont, Zhang and Balding, 2002).
        """
        reach = self.distances.max()
        if not reach:
            return self
        # Discrete statistics may put many draws at the edge, so it lies a little further out.
        near = self._replace(weights=self.weights * (1 - (self.distances / (1.05 * reach)) ** 2))
        shares = near.weights / near.weights.sum()
        gaps, scores = self.gaps - shares @ self.gaps, self.scores - shares @ self.scores
        sizes = np.sqrt(shares @ gaps**2)
        sizes[sizes < 1e-9 * reach] = np.inf
        roots = np.sqrt(shares)[:, None]
        slopes, _, rank, _ = np.linalg.lstsq(roots * gaps / sizes, roots * scores, rcond=1e-7)
        centre = shares @ (self.scores - self.gaps / sizes @ slopes)
        spare = max(1 - (rank + 1) / near.effective_draws, 0.1)
        return near._replace(scores=centre + (scores - gaps / sizes @ slopes) / math.sqrt(spare))

    def surround_the_data(self) -> bool:
        """If they all lie to one side of the data's statistics, they are merely the least far."""
        is_aside = np.maximum((self.gaps > 0).mean(axis=0), (self.gaps < 0).mean(axis=0)) > 0.995
        sizes = self.gaps.std(axis=0)
        gaps = self.gaps[:, sizes > 0] / sizes[sizes > 0]
        if is_aside.any() or len(gaps) < 5 * gaps.shape[1] or not gaps.size:
            return not is_aside.any()
        centre, covariance = gaps.mean(axis=0), np.atleast_2d(np.cov(gaps.T))
        distance = centre @ np.linalg.pinv(covariance, 1e-10) @ centre
        return bool(scipy.special.chdtrc(len(centre), distance) > 1e-4)


class Proposal:
    """A later round's draws: normals around the last round's, with twice their covariance."""

    def __init__(self, last: Particles) -> None:
        self._centres, self._shares = last.scores, last.weights / last.weights.sum()
        covariance = np.atleast_2d(np.cov(last.scores.T, aweights=last.weights, ddof=0))
        floor = np.diag(1e-9 * np.diag(covariance) + 1e-24)
        self._root = np.linalg.cholesky(2 * covariance + floor)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((count, len(self._root)))
        centres = self._centres[rng.choice(len(self._shares), count, p=self._shares)]
        is_fresh = rng.random((count, 1)) < _FROM_THE_PRIOR
        return np.where(is_fresh, noise, centres + noise @ self._root.T)

    def weights(self, scores: Array) -> Array:
        """The prior's density over this one's."""
        inverse, origin = np.linalg.inv(self._root), self._shares @ self._centres
        centres, points = (self._centres - origin) @ inverse.T, (scores - origin) @ inverse.T
        parts = np.array_split(points, -(-len(points) * len(centres) // _CHUNK_VALUES))
        squares = (scipy.spatial.distance.cdist(part, centres, "sqeuclidean") for part in parts)
        mixture = np.concatenate([np.exp(-part / 2) @ self._shares for part in squares])
        prior = np.exp(-np.square(scores).sum(axis=1) / 2) * np.diag(self._root).prod()
        return np.asarray(
            prior / (_FROM_THE_PRIOR * prior + (1 - _FROM_THE_PRIOR) * mixture + 1e-300)
        )
