"""Which of the parameters that a fit leaves unset matter, found out by simulation."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable

import numpy as np

from simexp.calling.simulating import simulate
from simexp.fitting.model_parameters import Knob, knobs_of
from simexp.fitting.term_matching import Setting, TermMatcher, moved_model
from simexp.interfaces.model import Model
from simexp.values.arrays import Array, Columns
from simexp.values.blocks import Block

_DATA_SETS = 40
_FAR = 4.5
"""Standard deviations, for a feature of the data to contradict the model."""
_MOST_COLUMNS = 8


def unset_warning(
    written: Model, setting: Setting, matcher: TermMatcher, data: Columns, is_stated: bool
) -> str | None:
    """It names those that change the simulated data, and that nobody chose or the data contradict.

    `written` is the model before the fit. If it `is_stated`, its defaults count as chosen.
    """
    spare = [knob for knob in knobs_of(written) if knob.path not in setting.paths]
    if not spare:
        return None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            found = _those_that_matter(written, setting.model, spare, matcher, data, is_stated)
        except Exception:  # the method's own simulations will show what is wrong
            return None
    if not found:
        return None
    listed = ", ".join(f"{knob.name_in(written)} at {knob.value:g}" for knob in found)
    return (
        f"the fit leaves the model's {listed}, which shapes the simulated data; estimate it too, "
        "or give it in `parameters`"
    )


def _those_that_matter(
    written: Model,
    fitted: Model,
    spare: list[Knob],
    matcher: TermMatcher,
    data: Columns,
    is_stated: bool,
) -> list[Knob]:
    """A parameter is moved before the fit is applied, which may make up for it."""
    names = [name for name, x in data.items() if x.dtype.kind in "fiub"][-_MOST_COLUMNS:]

    def features(model: Model, count: int) -> Array:
        return _features(simulate(model, np.random.default_rng(0), count, data), names)

    here = features(fitted, _DATA_SETS)
    centre, sd = here.mean(axis=0), here.std(axis=0, ddof=1)
    sd = np.where(sd > 1e-12 * np.abs(centre), sd, np.inf)
    is_far = np.abs(_features([Block.of(data)], names)[0] - centre) > _FAR * sd
    found, few = [], None
    for knob in spare:
        is_unchosen = knob.is_default and not is_stated
        moved = moved_model(written, knob) if is_unchosen or is_far.any() else None
        if moved is None:
            continue
        moved = matcher.set(moved).model
        few = features(fitted, 2) if few is None else few
        if not (np.abs(features(moved, 2) - few) > 1e-4 * sd).any():
            continue
        shifts = np.nan_to_num(np.abs(features(moved, _DATA_SETS).mean(axis=0) - centre) / sd)
        if is_unchosen or (is_far & (shifts >= shifts.max() / 3)).any():
            found.append(knob)
    return found


def _features(blocks: Iterable[Block], names: list[str]) -> Array:
    """(data sets, features): each column's place, spread and shape, and its ties with its own past
    and with the others.
    """
    found = []
    for block in blocks:
        keep = True if block.keep is None else block.keep
        columns = [np.where(keep, block.data[name], np.nan) for name in names if name in block.data]
        parts, standard = [], []
        for x in (x.reshape(block.size, -1) for x in columns):
            mean = _mean(x)
            spread = _mean(np.abs(x - mean[:, None]))
            z = np.tanh((x - mean[:, None]) / (2 * spread[:, None]))
            parts += [mean, np.log(spread), _mean(z), _mean(z * z), _mean(z[:, 1:] * z[:, :-1])]
            standard.append(z)
        pairs = itertools.combinations(standard, 2)
        parts += [_mean(a * b) for a, b in pairs if a.shape == b.shape]
        found.append(np.column_stack(parts))
    return np.concatenate(found)


def _mean(x: Array) -> Array:
    means = x.mean(axis=1)
    return np.asarray(np.nanmean(x, axis=1) if np.isnan(means).any() else means)
