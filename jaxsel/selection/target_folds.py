"""Folds for a continuous target: shuffled, or contiguous where it drifts."""

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError
from jaxsel.data.signals.blocks import Numbers, joined, numbered, rows_apart
from jaxsel.runtime.sizing import Split
from jaxsel.selection.trials import Trials


def target_folds(n_folds: int, trials: Trials, seed: int) -> list[Split]:
    """Return up to so many folds of about equal size, which keep groups and blocks whole."""
    units = _units(trials)
    if len(units) < n_folds:
        raise InputError(f"there are {len(units)} trials, fewer than the {n_folds} folds")
    n_folds = min(n_folds, units.max() + 1)
    folds = np.floor(n_folds * _places(units, trials, np.random.default_rng(seed)))
    if len(np.unique(folds)) < n_folds:  # One unit is larger than a fold.
        folds = np.floor(n_folds * (units + 0.5) / (units.max() + 1))
    return [_split(folds == fold, trials) for fold in range(n_folds)]


def random_parts(count: int, share: float, trials: Trials, seed: int) -> list[Split]:
    """Return so many splits that each test this share of the trials."""
    units, rng, splits = _units(trials), np.random.default_rng(seed), []
    for _ in range(count):
        places = (_places(units, trials, rng) + rng.random()) % 1
        is_tested = (places < share) | (places == places.min())
        splits.append(_split(is_tested & (places < places.max()), trials))
    return splits


def _units(trials: Trials) -> Numbers:
    """Number what must stay whole, in the order of recording."""
    rows = np.arange(len(trials.labels))
    blocks = rows if trials.blocks is None else numbered(trials.blocks)
    groups = blocks if trials.n_groups == 1 else joined(blocks, np.asarray(trials.groups))
    units = next((each for each in (groups, blocks) if each.any()), rows)
    if trials.spans is None:
        return units
    order = np.argsort(trials.spans[:, 0], kind="stable")
    return numbered(units[order])[np.argsort(order)]


def _places(
    units: Numbers, trials: Trials, rng: np.random.Generator
) -> Float[np.ndarray, " trials"]:
    """Line the units up from 0 to 1, and return the middle of each trial's."""
    sizes = np.bincount(units)
    order = np.arange(len(sizes)) if trials.drifts else rng.permutation(len(sizes))
    middles = (sizes[order].cumsum() - sizes[order] / 2) / len(units)
    return middles[np.argsort(order)][units]


def _split(is_tested: np.ndarray, trials: Trials) -> Split:
    test = np.flatnonzero(is_tested)
    return rows_apart(trials.spans, test, len(is_tested)), test
