"""Check a user's constraints, and build the genome that meets them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxsel.base.checks import InputError, located, look_up, unknown, whole_number
from jaxsel.search.encodings import Indices, Switches
from jaxsel.search.genome import Genome
from jaxsel.search.hyperparameters import Hyperparameter

GENOMES = ("mask", "scaled", "indices", "fixed")


class Constraints(NamedTuple):
    """The constraints as they were given to `Selector`."""

    min_features: int = 1
    max_features: int | None = None
    feature_groups: Any = None
    keep_features: Any = None
    initial_features: Any = None
    # A group of only these features is barred, as far as `n_needed` groups remain.
    suspect_features: Bool[np.ndarray, " features"] | None = None
    n_needed: int = 1


class Allowed(NamedTuple):
    """Checked constraints, in terms of groups. Without `feature_groups`, each feature is one."""

    groups: Int[np.ndarray, " features"]
    is_required: Bool[np.ndarray, " groups"]
    is_barred: Bool[np.ndarray, " groups"]  # from the choice, since artifacts may drive it
    smallest: int
    largest: int | None
    start_size: int | None = None

    @property
    def n_usable(self) -> int:
        """The number of groups that are not barred."""
        return int(np.sum(~self.is_barred))

    def most_features(self, n_groups: int, n_bands: int = 1) -> int:
        """Return the most features that so many groups can have in one band."""
        by_band = (np.sort(np.bincount(groups))[::-1] for groups in np.split(self.groups, n_bands))
        return max(int(lengths[:n_groups].sum()) for lengths in by_band)


def make_genome(
    kind: str,
    constraints: Constraints,
    n_features: int,
    feature_names: Sequence[str] | None = None,
    hyperparameters: tuple[Hyperparameter, ...] = (),
) -> Genome:
    """Return the genome of this kind whose candidates all meet the constraints."""
    if kind not in GENOMES:
        raise InputError(unknown("genome", kind, GENOMES))
    groups = _group_numbers(constraints.feature_groups, n_features)
    noun = "features" if constraints.feature_groups is None else "groups"

    is_required = _groups_in("keep_features", constraints, groups, feature_names)
    if kind == "fixed":
        if not hyperparameters:
            raise InputError("genome='fixed' searches only hyperparameters, but tune names none")
        is_required |= not is_required.any()
    n_required = int(is_required.sum())
    is_usable = is_required | ~_barred(constraints, groups, feature_names)
    smallest, largest = _size_limits(constraints, kind, int(is_usable.sum()), n_required, noun)
    is_free = is_usable & ~is_required & (largest > n_required)

    start = None
    if constraints.initial_features is not None:
        start = _groups_in("initial_features", constraints, groups, feature_names) | is_required
        if not smallest <= start.sum() <= largest:
            raise InputError(
                f"initial_features and keep_features come to {start.sum()} {noun}, "
                f"but the limits are {smallest} to {largest}"
            )
        start = start[is_free]

    n_free = int(is_free.sum())
    encoding: Switches | Indices = Switches(
        n_free, max(smallest - n_required, 0), largest - n_required
    )
    if kind == "indices" and n_free:
        encoding = Indices(n_free, largest - n_required)
    new_order = np.argsort(np.where(is_free, 0, np.where(is_required, 1, 2)), kind="stable")
    renumbered = np.argsort(new_order)[groups].astype(np.int32)
    return Genome(renumbered, start, encoding, n_required, kind == "scaled", hyperparameters)


def allowed_by(
    constraints: Constraints, n_features: int, feature_names: Sequence[str] | None
) -> Allowed:
    """Check the constraints, and return them in terms of groups."""
    groups = _group_numbers(constraints.feature_groups, n_features)
    is_required = _groups_in("keep_features", constraints, groups, feature_names)
    noun = "features" if constraints.feature_groups is None else "groups"
    smallest, _ = _size_limits(constraints, "mask", len(is_required), int(is_required.sum()), noun)
    start = _groups_in("initial_features", constraints, groups, feature_names) | is_required
    start_size = None if constraints.initial_features is None else int(start.sum())
    is_barred = _barred(constraints, groups, feature_names)
    return Allowed(groups, is_required, is_barred, smallest, constraints.max_features, start_size)


def _barred(
    constraints: Constraints,
    groups: Int[np.ndarray, " features"],
    feature_names: Sequence[str] | None,
) -> Bool[np.ndarray, " groups"]:
    """Mark the groups that hold only suspects, unless the user names them or asks for so many."""
    if constraints.suspect_features is None:
        return np.zeros(groups.max() + 1, bool)
    is_barred = np.bincount(groups, ~constraints.suspect_features) == 0
    for option in ("keep_features", "initial_features"):
        is_barred &= ~_groups_in(option, constraints, groups, feature_names)
    n_lacking = constraints.n_needed - np.count_nonzero(~is_barred)
    return is_barred & (np.cumsum(is_barred) > n_lacking)


def _groups_in(
    option: str,
    constraints: Constraints,
    groups: Int[np.ndarray, " features"],
    feature_names: Sequence[str] | None,
) -> Bool[np.ndarray, " groups"]:
    if getattr(constraints, option) is None:
        return np.zeros(groups.max() + 1, bool)
    with located(option):
        columns = _columns(getattr(constraints, option), len(groups), feature_names)
    return np.isin(np.arange(groups.max() + 1), groups[columns])


def _size_limits(
    constraints: Constraints, kind: str, n_groups: int, n_required: int, noun: str
) -> tuple[int, int]:
    smallest = whole_number("min_features", constraints.min_features, at_least=1)
    available = n_required if kind == "fixed" else n_groups
    if smallest > available:
        raise InputError(f"min_features={smallest}, but there are only {available} {noun}")
    if constraints.max_features is None:
        if kind == "indices":
            raise InputError("genome='indices' keeps exactly max_features, which is not given")
        return smallest, available
    largest = whole_number("max_features", constraints.max_features, at_least=1)
    if largest < smallest:
        raise InputError(f"max_features={largest} is below min_features={smallest}")
    if largest < n_required:
        raise InputError(f"max_features={largest}, but {n_required} {noun} must be kept")
    if kind != "indices":
        return smallest, min(largest, available)
    if largest > available:
        raise InputError(f"genome='indices' needs {largest} {noun}, but there are only {available}")
    return largest, largest


def _group_numbers(labels: Any, n_features: int) -> Int[np.ndarray, " features"]:
    if labels is None:
        return np.arange(n_features)
    labels = np.asarray(labels, dtype=object)
    if labels.shape != (n_features,) or not all(map(np.isscalar, labels)) or pd.isna(labels).any():
        raise InputError(
            f"feature_groups must hold one label for each of the {n_features} features, with none "
            f"missing; it has shape {labels.shape}"
        )
    return pd.factorize(labels)[0]


def _columns(
    given: Any, n_features: int, names: Sequence[str] | None
) -> Int[np.ndarray, " columns"]:
    """Accept column numbers, column names or a mask."""
    items = np.atleast_1d([] if given is None else list(given) if isinstance(given, set) else given)
    if items.size == 0:
        return np.array([], dtype=int)
    if items.dtype == bool and items.shape == (n_features,):
        return np.flatnonzero(items)
    if items.ndim == 1 and items.dtype.kind in "OU":
        if names is None:
            raise InputError("names need X to be a DataFrame; give column numbers instead")
        number_of = {name: number for number, name in enumerate(names)}
        return np.array([look_up("feature", name, number_of) for name in items.tolist()])
    if (
        items.ndim > 1
        or items.dtype.kind not in "iu"
        or items.min() < 0
        or items.max() >= n_features
    ):
        raise InputError(f"expected names, a mask, or column numbers from 0 to {n_features - 1}")
    return items
