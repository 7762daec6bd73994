"""Follow a session: move its trials to where the training trials lay, without any label.

A training trial is moved by the mean of its session's training trials. Any other is moved by the
mean of its session's trials before it, as it would be in use. Both means begin with the mean of all
training trials. The same code serves NumPy on the host and JAX on the device, in float64.
"""

from itertools import pairwise
from typing import NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsel.classifiers.bank_vectors import MEAN_SHRINKAGE
from jaxsel.classifiers.montage import derivations
from jaxsel.data.bank import EVOKED, Cells
from jaxsel.transforms.matrices import Raw, first_on, of_eigenvalues

ALIGNMENTS = ("session",)
# The training trials' mean counts as so many trials of each session.
_START_TRIALS = 3

Basis: TypeAlias = Float[np.ndarray, "bands signals channels"]
Moments: TypeAlias = Float[np.ndarray, "trials bands signals signals"]


class Timeline(NamedTuple):
    """Each trial's session and time, and whether a model was trained on it."""

    sessions: Int[np.ndarray, "*runs trials"]  # -1 where a row only pads
    places: Int[np.ndarray, "*runs trials"]  # in the order of recording
    is_known: Bool[np.ndarray, "*runs trials"]  # the training trials

    @classmethod
    def of_new(cls, n_trials: int) -> "Timeline":
        """Return that of one new session."""
        return cls(np.zeros(n_trials, int), np.arange(n_trials), np.zeros(n_trials, bool))

    def means(
        self, values: Float[np.ndarray, "trials ..."], start: Float[np.ndarray, "..."]
    ) -> Float[np.ndarray, "trials ..."]:
        """Return the mean by which each trial is moved. NaN does not count."""
        xp = values.__array_namespace__()
        order = xp.lexsort((self.places, self.sessions))
        sessions, values = self.sessions[order], values[order]
        is_known = self.is_known[order].reshape(-1, *[1] * (values.ndim - 1))
        firsts, ends = (xp.searchsorted(sessions, sessions, side) for side in ("left", "right"))

        def up_to(stops: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
            terms = xp.stack([xp.where(is_counted, values, 0), 1.0 * is_counted], axis=1)
            sums = xp.concatenate([xp.zeros_like(terms[:1]), xp.cumsum(terms, axis=0)])
            total, count = xp.moveaxis(sums[stops] - sums[firsts], 1, 0)
            return (total + _START_TRIALS * start) / (count + _START_TRIALS)

        is_real = ~xp.isnan(values)
        of_known, of_others = up_to(ends, is_real & is_known), up_to(xp.arange(len(order)), is_real)
        return xp.where(is_known, of_known, of_others)[xp.argsort(order)]


class LiveSession:
    """The timeline of a new session whose trials come one at a time. It keeps only their sums."""

    def __init__(self) -> None:
        self.is_counted = True  # whether the next trial will move later ones
        self._sums: dict[tuple[int, ...], np.ndarray] = {}  # for each kind of values

    def means(
        self, values: Float[np.ndarray, "1 ..."], start: Float[np.ndarray, "..."]
    ) -> Float[np.ndarray, "1 ..."]:
        total, count = sums = self._sums.setdefault(values.shape, np.zeros((2, *values.shape)))
        means = (total + _START_TRIALS * start) / (count + _START_TRIALS)
        if self.is_counted:
            sums += np.nan_to_num(values), ~np.isnan(values)
        return means


class Follower(Protocol):
    """Moves the trials of each session to where the training trials lay."""

    def follow(self, X: Raw, timeline: Timeline | LiveSession) -> Raw: ...


class FeatureFollower(NamedTuple):
    """Shifts each feature by its session's mean."""

    start: Float[np.ndarray, " features"]

    @classmethod
    def fit(cls, X: Raw, is_known: Bool[np.ndarray, " trials"]) -> Self:
        return cls(_mean(X, is_known))

    def follow(self, X: Raw, timeline: Timeline | LiveSession) -> Raw:
        return X - (timeline.means(X, self.start) - self.start)


class CovarianceFollower(NamedTuple):
    """Whitens the kept channels by the session's mean, and colours them by the training trials'.
    The others become 0."""

    basis: Basis
    start: Float[np.ndarray, "bands signals signals"]

    @classmethod
    def fit(
        cls,
        X: Raw,
        is_known: Bool[np.ndarray, " trials"],
        is_on: Bool[np.ndarray, "bands channels"],
        references_itself: bool,
        room: int | None,
    ) -> Self:
        basis = _basis(is_on, references_itself, room)
        return cls(basis, _mean(_covariances(basis, X), is_known))

    def follow(self, X: Raw, timeline: Timeline | LiveSession) -> Raw:
        matrices = _covariances(self.basis, X)
        maps = _maps(timeline.means(matrices, self.start), self.start)
        return (self.basis.mT @ (maps @ matrices @ maps.mT) @ self.basis).reshape(X.shape)


class BankFollower(NamedTuple):
    """Whitens and colours each band of a bank, and moves the mean of the potentials too."""

    basis: Float[np.ndarray, "signals channels"]
    edges: Int[np.ndarray, " bands+1"]
    start: Float[np.ndarray, "bands signals signals"]
    potentials: Float[np.ndarray, "signals steps"] | None

    @classmethod
    def fit(
        cls,
        X: Raw,
        is_known: Bool[np.ndarray, " trials"],
        is_on: Bool[np.ndarray, " channels"],
        references_itself: bool,
        room: int | None,
        cells: Cells,
    ) -> Self:
        (basis,) = _basis(is_on[None], references_itself, room)
        edges = np.array(cells.edges)
        bands = _bands(basis, edges, X)
        potentials = _mean(bands[-1], is_known) if cells.has(EVOKED) else None
        return cls(basis, edges, _mean(_products(bands), is_known), potentials)

    def follow(self, X: Raw, timeline: Timeline | LiveSession) -> Raw:
        xp, bands = X.__array_namespace__(), _bands(self.basis, self.edges, X)
        maps = _maps(timeline.means(_products(bands), self.start), self.start)
        if self.potentials is not None:
            bands[-1] = bands[-1] - timeline.means(bands[-1], self.potentials)
        moved = [maps[:, number] @ band for number, band in enumerate(bands)]
        if self.potentials is not None:
            moved[-1] = moved[-1] + self.potentials
        return self.basis.T @ xp.concatenate(moved, axis=2)


FOLLOWERS = FeatureFollower, CovarianceFollower, BankFollower


def _basis(
    is_on: Bool[np.ndarray, "bands channels"], references_itself: bool, room: int | None
) -> Basis:
    """Return the signals of each band's kept channels, as combinations of all channels."""
    channels = first_on(is_on, room)
    is_real = np.arange(channels.shape[1]) < is_on.sum(axis=1)[:, None]
    signals = derivations(is_real, references_itself).astype(float)
    return signals @ (channels[..., None] == np.arange(is_on.shape[1]))


def _mean(values: np.ndarray, is_known: Bool[np.ndarray, " trials"]) -> np.ndarray:
    xp = values.__array_namespace__()
    is_counted = is_known.reshape(-1, *[1] * (values.ndim - 1)) & ~xp.isnan(values)
    return xp.where(is_counted, values, 0).sum(axis=0) / is_counted.sum(axis=0).clip(1)


def _covariances(basis: Basis, X: Raw) -> Moments:
    return basis @ X.reshape(len(X), len(basis), -1, X.shape[2]) @ basis.mT


def _bands(basis: np.ndarray, edges: np.ndarray, X: Raw) -> list[np.ndarray]:
    signals = basis @ X
    return [signals[:, :, first:end] for first, end in pairwise(edges.tolist())]


def _products(bands: list[np.ndarray]) -> Moments:
    return bands[0].__array_namespace__().stack([band @ band.mT for band in bands], axis=1)


def _maps(means: Moments, start: Float[np.ndarray, "bands signals signals"]) -> Moments:
    """Return the matrices that take signals with these covariances to those of the start."""
    xp, identity = start.__array_namespace__(), np.eye(start.shape[-1])

    def shrunk(matrices: np.ndarray) -> np.ndarray:
        levels = xp.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / len(identity)
        return matrices + xp.where(levels > 0, MEAN_SHRINKAGE * levels, 1) * identity

    return of_eigenvalues(xp.sqrt, shrunk(start)) @ of_eigenvalues(lambda v: v**-0.5, shrunk(means))
