"""The draws whose simulated statistics lie nearest to the data's, and what follows from them."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy

from simexp import (
    Array,
    Chart,
    Columns,
    ConfigError,
    Estimate,
    Estimator,
    Formula,
    Model,
    StudyError,
    Terms,
    Traits,
    joined,
    param,
)
from simexp.stats.simulation.estimator import SEEDS_ITSELF
from simexp.stats.simulation.posterior import Posterior, Priors, check_priors
from simexp.toolkit import (
    INNER_MODEL,
    STUDY_LEVEL,
    Illustrated,
    Statistics,
    Variable,
    Varying,
    is_deterministic,
    level_of,
    unlike_the_data,
)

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
        """The `count` nearest the data among these and `others`. Of ties, the earlier stays."""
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
        """Whether the data's statistics lie within the cloud of these particles' statistics."""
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
        """Importance weights: the prior's density over the proposal's, at each draw."""
        inverse, origin = np.linalg.inv(self._root), self._shares @ self._centres
        centres, points = (self._centres - origin) @ inverse.T, (scores - origin) @ inverse.T
        parts = np.array_split(points, -(-len(points) * len(centres) // _CHUNK_VALUES))
        squares = (scipy.spatial.distance.cdist(part, centres, "sqeuclidean") for part in parts)
        mixture = np.concatenate([np.exp(-part / 2) @ self._shares for part in squares])
        prior = np.exp(-np.square(scores).sum(axis=1) / 2) * np.diag(self._root).prod()
        return np.asarray(
            prior / (_FROM_THE_PRIOR * prior + (1 - _FROM_THE_PRIOR) * mixture + 1e-300)
        )


TOLERANCE, EFFECTIVE_DRAWS = "tolerance", "effective_draws"
_CHUNK = 8192
_FEWEST = 20
_MOST_PARTICLES = 50_000
_OUTSIDE = (
    "the data's statistics lie outside the simulated ones, so the model cannot give them, or the "
    "priors leave out the values that would"
)


@dataclass(frozen=True)
class Abc(Estimator):
    """Approximate Bayesian computation: keeps the prior's draws whose statistics are the nearest.

    Each parameter's term has its posterior mean, sd and central interval. `tolerance` is the
    largest distance that was kept, and `effective_draws` is what the weighted draws are worth.
    """

    example = "abc(iid, {mean: normal(0, 1)}, [mean], simulations=4000, keep=200, adjust=true)"

    model: Model = param(
        "The model to fit. It takes its size and covariates from the data.", **INNER_MODEL
    )
    priors: dict[str, Variable] = param(
        "Parameter -> its distribution. As in `chain`, each may use those before it."
    )
    statistics: Statistics = param("The summaries to compare.")
    _: KW_ONLY
    where: Formula | None = param(
        "A condition on the parameters, to which the priors are cut down.", default=None
    )
    simulations: int = param("Data sets in all.", default=100_000, at_least=100, at_most=1e12)
    keep: int | None = param(
        "The draws to keep; by default 1% of the simulations, but from 100 to 10,000.",
        default=None,
        at_least=_FEWEST,
        at_most=1e7,
    )
    adjust: bool = param("Correct the draws by a regression on their statistics.", default=False)
    rounds: int = param(
        "Over 1, it is sequential: the rounds share the simulations, and each draws around those "
        "that the last one kept.",
        default=1,
        at_least=1,
    )
    scale: Literal["mad", "sd", "none"] = param(
        "What divides each statistic: the median absolute deviation or sd of its simulated values.",
        default="mad",
    )
    level: float = param(
        "Probability of the intervals; by default the study's level.",
        default=STUDY_LEVEL,
        above=0,
        below=1,
    )

    @property
    def kept(self) -> int:
        return self.keep or min(max(self.simulations // 100, 100), 10_000)

    def validate(self) -> None:
        check_priors(self.model, self.priors, self.where)
        if not self.statistics:
            raise ConfigError("must list at least one", "statistics")
        for name in self.priors.keys() & {TOLERANCE, EFFECTIVE_DRAWS}:
            raise ConfigError("is the name of another term; give its path", f"priors.{name}")
        if 2 * self.kept * self.rounds > self.simulations:
            rule = f"must be at least twice the {self.kept} that are kept, for each round"
            raise ConfigError.about("simulations", self.simulations, rule)
        if self.rounds > 1 and self.kept > _MOST_PARTICLES:
            rule = f"must be at most {_MOST_PARTICLES} with several rounds"
            raise ConfigError.about("keep", self.kept, rule)
        if self.adjust and self.kept < 5 * (len(self.statistics) + 1):
            raise ConfigError("must be over 5 for each statistic, to adjust by them", "keep")

    @property
    def traits(self) -> Traits:
        return super().traits.replace(is_diagnostic=_is_diagnostic)

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        sampler, level = _Sampler(self, data, rng), level_of(self.level)
        particles = sampler.round(None)
        for _ in range(self.rounds - 1):
            particles = sampler.round(Proposal(particles))
        final = sampler.allowed(particles.adjusted()) if self.adjust else particles
        posterior = sampler.posterior(final)
        doubts = self._doubts(sampler, particles, final)
        warning = joined(*doubts, *sampler.warnings, sampler.unlike_the_data(particles))
        terms = {name: posterior.term(name, level, warning) for name in self.priors}
        terms[TOLERANCE] = Estimate(particles.distances.max())
        terms[EFFECTIVE_DRAWS] = Estimate(final.effective_draws)

        def charts() -> list[Chart]:
            varied = {name: x for name, x in sampler.from_the_prior.items() if np.ptp(x)}
            return [posterior.chart(name, x, level) for name, x in varied.items()]

        return Illustrated(terms, charts)

    def _doubts(self, sampler: _Sampler, particles: Particles, final: Particles) -> Iterator[str]:
        if final.effective_draws < min(50, self.kept / 4):
            yield "the weighted draws are worth under 50, so the posterior is rough; `keep` more"
        if not particles.surround_the_data():
            yield _OUTSIDE
            return
        count = len(particles.distances) // (3 if self.adjust else 1)
        if count < max(5 * (len(self.statistics) + 1), _FEWEST):
            return
        with contextlib.suppress(ValueError):  # too few of the adjusted draws are allowed
            sharper = sampler.posterior(sampler.allowed(particles.nearest(count).adjusted()))
            if names := sampler.posterior(final).differences(sharper):
                remedy = "more `simulations` or `rounds`, less diffuse priors"
                remedy += "" if self.adjust else ", or `adjust`"
                listed = ", ".join(names)
                yield f"the tolerance widens or moves the posterior of {listed}; use {remedy}"

    def truth(self, model: Model) -> Mapping[str, float]:
        own = {name: model.value_of(name) for name in self.priors}
        truth = {**model.truth(), **{name: x for name, x in own.items() if x is not None}}
        return {name: x for name, x in truth.items() if not _is_diagnostic(name)}


def _is_diagnostic(term: str) -> bool:
    return term in (TOLERANCE, EFFECTIVE_DRAWS)


class _Sampler:
    """Runs the rounds of ABC, holding only one chunk of draws and the nearest so far."""

    def __init__(self, options: Abc, data: Columns, rng: np.random.Generator) -> None:
        self._options, self._rng = options, rng
        self._priors, statistics = Priors(options.priors, options.where), options.statistics
        self._observed, model = statistics.observed(data), options.model.given(data)
        self._free = [name for name in options.priors if model.value_of(name) is not None]
        self.from_the_prior = self._draw(_CHUNK, None)[1]
        if options.rounds > 1 and self._priors.unscored:
            raise StudyError(
                f"several rounds need priors with a quantile function, which that of "
                f"{min(self._priors.unscored)} lacks"
            )
        with contextlib.suppress(ValueError, ArithmeticError):  # its own values may be no start
            if is_deterministic(model):
                raise StudyError(SEEDS_ITSELF)
        self._given, self._data = model, data
        self._model = Varying(
            model,
            data,
            lambda block: statistics.of(block, data),
            len(statistics),
            self._for_the_model(self.from_the_prior),
        )
        self.warnings: list[str] = []

    def _for_the_model(self, values: Columns) -> Columns:
        return {name: values[name] for name in self._free}

    def _draw(self, count: int, proposal: Proposal | None) -> tuple[Array, Columns]:
        """The scores and values of `count` draws that meet `where`."""
        parts, found, tried = [], 0, 0
        while found < count:
            needed = 1.05 * (count - found) * (tried + 1) / (found + 1) if tried else count
            shape = min(max(int(needed), 100), 4 * _CHUNK), self._priors.size
            scores = (
                proposal.draw(shape[0], self._rng) if proposal else self._rng.standard_normal(shape)
            )
            values = self._priors.values_at(scores, self._rng)
            allowed = self._priors.allow(values)
            parts.append(np.vstack([scores.T, *values.values()]).compress(allowed, axis=1))
            found, tried = found + parts[-1].shape[1], tried + len(scores)
            if tried >= 50_000 and found < tried / 2000:
                raise StudyError(
                    "under 1 in 2,000 of the priors' draws are finite and meet `where`"
                )
        table, size = np.hstack(parts)[:, :count], self._priors.size
        return table[:size].T, dict(zip(self._options.priors, table[size:], strict=True))

    def round(self, proposal: Proposal | None) -> Particles:
        options, kept, scales, refused = self._options, None, None, 0
        total = options.simulations // options.rounds
        for done in range(0, total, _CHUNK):
            scores, values = self._draw(min(_CHUNK, total - done), proposal)
            with np.errstate(all="ignore"):  # a wide prior has values at which the model blows up
                simulated, lost = self._model.summaries(self._for_the_model(values), self._rng)
                scales = self._scales(simulated) if scales is None else scales
                drawn = Particles.of(scores, (simulated - self._observed) / scales)
            kept = (
                drawn.nearest(options.kept) if kept is None else kept.nearest(options.kept, drawn)
            )
            refused += lost
        assert kept is not None
        count = len(kept.distances)
        kept = self.allowed(kept)
        if proposal is None and (refused or len(kept.distances) < count):
            self.warnings.append(
                f"the model refuses some of the priors' draws{self._model.cause}, so the priors "
                "are cut down to the values that it takes; say so with `where`"
            )
        return kept._replace(weights=proposal.weights(kept.scores)) if proposal else kept

    def _scales(self, simulated: Array) -> Array:
        """Each statistic's median absolute deviation; where that is 0, its mean deviation."""
        finite = simulated[np.isfinite(simulated).all(axis=1)]
        if len(finite) < _FEWEST:
            raise ValueError(
                f"only {len(finite)} of {len(simulated)} draws gave finite statistics; the model "
                f"refuses the others, or breaks down at them{self._model.cause}"
            )
        deviations = np.abs(finite - np.median(finite, axis=0))
        rounding = 1e-13 * np.abs(np.median(finite, axis=0))
        scales = np.median(deviations, axis=0)
        scales = np.where(scales > rounding, scales, deviations.mean(axis=0))
        is_dead = deviations.max(axis=0) <= rounding
        labels = list(self._options.statistics.items)
        if is_dead.all():
            raise ValueError(f"none of the statistics ({', '.join(labels)}) varies")
        for k in np.flatnonzero(is_dead):
            is_met = math.isclose(finite[0, k], self._observed[k], rel_tol=1e-9)
            why = "as in the data" if is_met else f"but {self._observed[k]:.4g} in the data"
            self.warnings.append(
                f"the statistic `{labels[k]}` is left out: it is "
                f"{'the same' if is_met else f'{finite[0, k]:.4g}'} in every simulation, {why}"
            )
        by_option = {"mad": scales, "sd": finite.std(axis=0), "none": np.ones_like(scales)}
        return np.where(is_dead, np.inf, by_option[self._options.scale])

    def allowed(self, particles: Particles) -> Particles:
        """The particles whose values meet `where`, and that the model accepts."""
        if len(particles.distances):
            values = self._priors.values_at(particles.scores)
            refused = self._model.refused(self._for_the_model(values))
            particles = particles.only(self._priors.allow(values) & ~refused)
        if len(particles.distances) < _FEWEST / 2:
            raise ValueError("hardly any of the nearest draws are values that the model takes")
        return particles

    def unlike_the_data(self, particles: Particles) -> str | None:
        """A warning if the model, at the nearest draw, simulates data unlike the observed."""
        values = self._priors.values_at(particles.scores[:1])
        with contextlib.suppress(ConfigError):
            model = self._given.at({name: float(values[name][0]) for name in self._free})
            return unlike_the_data(model, self._data, self._free)
        return None

    def posterior(self, particles: Particles) -> Posterior:
        return Posterior(self._priors.values_at(particles.scores), particles.weights)
