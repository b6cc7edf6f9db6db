"""MCMC diagnostics as in Vehtari et al. (2021), and marking a data set's rows as chains.

A diagnostic takes draws of shape (replicates, chains, draws), and returns (replicates,).
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy

from simexp.base.arrays import Array, Columns
from simexp.base.outputs import CHAIN_COLUMN, Estimate, Simulated, flag
from simexp.errors import StudyError

MAX_RHAT = 1.01
MIN_ESS = 400
MIN_DRAWS = 12


def _split(x: Array) -> Array:
    """Each chain's two halves as two chains, so that a trend shows as a difference of chains."""
    half = x.shape[-1] // 2
    return np.concatenate([x[..., :half], x[..., -half:]], axis=1)


def _normal_scores(x: Array) -> Array:
    """The normal quantiles of (rank - 3/8) / (S + 1/4), over all S draws of a replicate."""
    ranks = scipy.stats.rankdata(x.reshape(len(x), -1), axis=1)
    return scipy.special.ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(x.shape)


def _rhat(x: Array) -> Array:
    """sqrt(B / W + (n - 1) / n): B is the variance of the chains' means, W their mean variance."""
    n = x.shape[-1]
    within, between = x.var(-1, ddof=1).mean(-1), x.mean(-1).var(-1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(between / within + (n - 1) / n)


def rhat(x: Array) -> Array:
    """The larger of the rank-normalised split R-hats of x and of the folded |x - median|."""
    folded = np.abs(x - np.median(x, axis=(1, 2), keepdims=True))
    return np.fmax(_rhat(_normal_scores(_split(x))), _rhat(_normal_scores(_split(folded))))


def _ess(x: Array) -> Array:
    """chains * n / tau, with tau = -1 + 2 (P[0] + P[1] + ...) and P[k] = rho[2k] + rho[2k + 1].

    The sum ends before the first P that is not positive, and the Ps are made to fall: Geyer's
    initial monotone sequence. `rho` is (replicates, lags), pooled over the chains.
    """
    size, chains, n = x.shape
    length = scipy.fft.next_fast_len(2 * n, real=True)
    power = np.abs(scipy.fft.rfft(x - x.mean(-1, keepdims=True), length)) ** 2
    autocovariance = scipy.fft.irfft(power.mean(1), length)[:, :n] / n
    within = autocovariance[:, :1] * n / (n - 1)
    var_plus = autocovariance[:, :1] + x.mean(-1).var(-1, ddof=1)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        rho = 1 - (within - autocovariance) / var_plus
    rho[:, 0] = 1
    count = max((n - 4) // 2, 0) + 1
    pairs = rho[:, 0 : 2 * count : 2] + rho[:, 1 : 2 * count : 2]
    ended = ~(pairs > 0)
    ended[:, -1] = True
    last, rows = ended.argmax(1), np.arange(size)
    monotone = np.where(np.arange(count) < last[:, None], np.minimum.accumulate(pairs, 1), 0)
    edge = np.where(pairs[rows, last] >= 0, rho[rows, 2 * last], np.maximum(rho[rows, 2 * last], 0))
    tau = np.maximum(2 * monotone.sum(1) - 1 + edge, 1 / np.log10(chains * n))
    return np.where(var_plus[:, 0] > 0, chains * n / tau, np.nan)


def ess_mean(x: Array) -> Array:
    """The effective sample size for the mean, from split chains."""
    return _ess(_split(x))


def ess_bulk(x: Array) -> Array:
    """The effective sample size of the rank-normalised split chains."""
    return _ess(_normal_scores(_split(x)))


def ess_tail(x: Array) -> Array:
    """The smaller of the effective sample sizes for the 5% and 95% quantiles."""
    ends = np.quantile(x, [0.05, 0.95], axis=(1, 2), keepdims=True)
    return np.fmin(*(_ess(_split((x <= end).astype(float))) for end in ends))


def diagnostics(components: list[Array]) -> dict[str, Estimate]:
    """`rhat`, `ess_bulk` and `ess_tail`: each the worst over the components, with warnings."""
    worst = np.max([rhat(x) for x in components], axis=0)
    bulk, tail = (np.min([ess(x) for x in components], axis=0) for ess in (ess_bulk, ess_tail))
    unmixed = flag(~(worst <= MAX_RHAT), f"the chains have not mixed: R-hat is above {MAX_RHAT}")
    if unmixed is not None:
        unmixed[np.isnan(worst)] = "a component never moves, so it has no R-hat"
    short = flag(
        ~(np.fmin(bulk, tail) >= MIN_ESS),
        f"the chains are worth fewer than {MIN_ESS} independent draws",
    )
    return {
        "rhat": Estimate(worst, warning=unmixed),
        "ess_bulk": Estimate(bulk, warning=short),
        "ess_tail": Estimate(tail),
    }


def as_chains(data: Columns, x: Array, column: str = CHAIN_COLUMN) -> Array | None:
    """`x` (replicates, rows) as (replicates, chains, draws); None if the data mark no chains."""
    if column not in data:
        return None
    labels = np.asarray(data[column])[0]
    counts = np.unique(labels, return_counts=True)[1]
    if counts.min() != counts.max() or counts[0] < MIN_DRAWS:
        raise StudyError(
            f"the chains in {column!r} must be equally long, with {MIN_DRAWS} draws or more"
        )
    return x[:, np.argsort(labels, kind="stable")].reshape(len(x), counts.size, -1)


def equal_stretches(x: Array, chains: int) -> Array | None:
    """Draws (replicates, n), cut into at most `chains` equal chains; None if they are too few.

    If rows were lost, a piece may span the end of one true chain and the start of the next.
    """
    chains = min(chains, x.shape[1] // MIN_DRAWS)
    if not chains:
        return None
    length = x.shape[1] // chains
    return x[:, : length * chains].reshape(len(x), chains, -1)


def marked_as_chains(
    columns: Columns, labels: Array | None, judged: Iterable[Array], keep: Array | None = None
) -> Simulated:
    """The columns, with a column of chain `labels` (rows,) and the diagnostics of `judged`.

    Each of `judged` is (replicates, rows).
    """
    assert labels is not None
    size, count = len(next(iter(columns.values()))), int(labels[-1]) + 1
    cut = [equal_stretches(np.asarray(x, dtype=float), count) for x in judged]
    usable = [chains for chains in cut if chains is not None]
    short = f"the chains have under {MIN_DRAWS} draws, which is too few to judge them"
    terms = (
        diagnostics(usable)
        if usable
        else {"draws": Estimate(np.full(size, labels.size), warning=short)}
    )
    label_column = {CHAIN_COLUMN: np.broadcast_to(labels, (size, labels.size))}
    return Simulated({**columns, **label_column}, diagnostics=terms, keep=keep)
