"""One subject's trials, as a store holds them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from jaxsel.base.checks import InputError
from jaxsel.data.bank import Bank, Cells

# The band of a feature that is a channel with all of a bank's cells.
BANK = "bank"
# What a classifier takes as X.
InputKind: TypeAlias = Literal["table", "covariances", "bank"]


def without_zeros(run: str) -> str:
    return str(int(run)) if run.isdecimal() else run


@dataclass(frozen=True, eq=False, repr=False)
class Subject:
    """One subject's trials.

    Attributes:
        name: The subject.
        X: The features, unscaled.
        labels: Each trial's index into `class_names`.
        class_names: The classes, in the recipe's order.
        runs: Each trial's run, as text.
        feature_names: Each feature's name.
        channels: Each feature's channel.
        bands: Each feature's band.
        band_edges: Each feature's lowest and highest frequency, in Hz; NaN for a table's.
        files: The names of the recordings.
        n_dropped: Epochs that were cut off, marked as bad, too large or unlabelled.
        is_test: Which trials are the official test set, if there is one.
        rate: The sampling rate that the features were computed at.
        sensors: The recordings' channels that the features depend on.
        spatial: Each distinct one of `channels` as a combination of those: reference and ICA.
        notes: What `prepare` had to say about this subject.
        label_column: The column that a table's labels came from.
        positions: Where the recording places each of `channel_names`; NaN where it does not.
        covariances: Each trial's covariance of `channel_names` per band, in V^2, if stored.
        covariance_bands: The names of those bands.
        covariance_edges: Their lowest and highest frequencies, in Hz.
        sessions: Each trial's session, if names or columns tell it.
        covariance_spatial: Takes the place of `spatial` for the covariances and the bank,
            which leave a Laplacian out.
        blocks: Trials with one number share samples, a source trial or a block, and must stay in
            one fold: give it to `jaxsel.evaluate` as `groups`. `None` if all are independent.
        spans: Each trial's first sample and the one after its last, if blocks overlap.
        caveats: Why a score on these trials may not hold on new ones.
        span: The start and the stop of an epoch, in seconds from its event.
        spellings: Each of `sensors` as the recording spells it.
        bank: What `bank-ridge` takes as X, if the recipe has a `[bank]`.
        label_is_listed: Whether its class is from a list of participants.
        target: Each trial's value of a continuous target, if it has one in the place of classes.
            All `labels` are then 0, and `class_names` holds the target's name.
    """

    name: str
    X: Float[np.ndarray, "trials features"]
    labels: Int[np.ndarray, " trials"]
    class_names: tuple[str, ...]
    runs: Shaped[np.ndarray, " trials"]
    feature_names: tuple[str, ...]
    channels: tuple[str, ...]
    bands: tuple[str, ...]
    band_edges: Float[np.ndarray, "features 2"]
    files: tuple[str, ...]
    n_dropped: int
    is_test: Bool[np.ndarray, " trials"] | None = None
    rate: float | None = None
    sensors: tuple[str, ...] = ()
    spatial: Float[np.ndarray, "channels sensors"] | None = None
    notes: tuple[str, ...] = ()
    label_column: str | None = None
    positions: Float[np.ndarray, "channels 3"] | None = None
    covariances: Float[np.ndarray, "trials bands channels channels"] | None = None
    covariance_bands: tuple[str, ...] = ()
    covariance_edges: Float[np.ndarray, "bands 2"] | None = None
    sessions: Shaped[np.ndarray, " trials"] | None = None
    covariance_spatial: Float[np.ndarray, "channels sensors"] | None = None
    blocks: Int[np.ndarray, " trials"] | None = None
    spans: Int[np.ndarray, "trials 2"] | None = None
    caveats: tuple[str, ...] = ()
    span: Float[np.ndarray, " 2"] | None = None
    spellings: tuple[str, ...] = ()
    bank: Bank | None = None
    label_is_listed: bool = False
    target: Float[np.ndarray, " trials"] | None = None

    @property
    def cells(self) -> Cells | None:
        """The bank's cells, if the bank has taken the place of X."""
        return self.bank.cells if self.bank is not None and set(self.bands) == {BANK} else None

    @property
    def model_input(self) -> Float[np.ndarray, "trials features ..."] | Bank:
        """X as a user gives it to a `Selector` or a model."""
        return self.X if self.cells is None else Bank(self.X, self.cells, self.channels)

    @property
    def channel_names(self) -> list[str]:
        """Each distinct one of `channels`."""
        return list(dict.fromkeys(self.channels))

    @property
    def y(self) -> Shaped[np.ndarray, " trials"]:
        """Each trial's class name, or its target."""
        return np.array(self.class_names)[self.labels] if self.target is None else self.target

    def to_frame(self) -> pd.DataFrame:
        """Return X with its features' names, by which a `Selector` tells those near the eyes."""
        return pd.DataFrame(self.X, columns=list(self.feature_names))

    def kept_channels(self, selection: Any) -> list[str]:
        """Return the channels of a selection's features, spelled so that MNE's `pick` finds them.

        Args:
            selection: A fitted `Selector`, a cohort's result, or a boolean for each feature.
        """
        is_kept = np.asarray(
            getattr(selection, "support_", getattr(selection, "support", selection))
        )
        model = getattr(selection, "classifier_", getattr(selection, "model", None))
        kind: Any = getattr(model, "takes", "table")
        own = self.seen_as(kind)
        if is_kept.dtype != bool or is_kept.shape != (len(own.channels),):
            raise InputError(f"expected a fitted selector, or {len(own.channels)} booleans")
        spelled = dict(zip(self.sensors, self.spellings, strict=False))
        return [spelled.get(name, name) for name in dict.fromkeys(compress(own.channels, is_kept))]

    def seen_as(self, kind: str) -> "Subject":
        """Return the subject with this as its X, and without the other two."""
        if kind in ("bank", "flicker"):
            return self._with_bank_as_X()
        seen = self.with_covariances_as_X() if kind == "covariances" else self
        return replace(seen, covariances=None, bank=None)

    def without_trials(self) -> "Subject":
        bank = None if self.bank is None else Bank(np.empty((0, 0, 0)), self.bank.cells)
        return replace(self, X=np.empty((0, 0)), covariances=None, bank=bank)

    def _with_bank_as_X(self) -> "Subject":
        """Return the subject with its bank as X. A feature is then a channel, and its value is that
        channel's coefficients."""
        if self.cells is not None:
            return self
        if self.bank is None:
            raise InputError(
                "there is no bank, which bank-ridge, cca and trca need: prepare the recordings "
                "with a [bank] table in the recipe"
            )
        names = tuple(self.channel_names)
        return replace(
            self.without_trials(),
            X=self.bank.values,
            feature_names=names,
            channels=names,
            bands=(BANK,) * len(names),
            band_edges=np.full((len(names), 2), np.nan),
            spatial=self.spatial if self.covariance_spatial is None else self.covariance_spatial,
        )

    def with_covariances_as_X(self) -> "Subject":
        """Return the subject with its covariances as X. A feature is then a channel in a band, and
        its value is that row of the covariance."""
        if self.X.ndim == 3:
            return self
        if self.covariances is None or self.covariance_edges is None:
            raise InputError(
                "there are no covariances, which csp-lda and tangent-ridge need: prepare the "
                "recordings with a [covariances] table in the recipe"
            )
        names, bands = self.channel_names, self.covariance_bands
        return replace(
            self,
            X=self.covariances.reshape(len(self.X), -1, len(names)),
            feature_names=tuple(f"{name}_{band}" for band in bands for name in names),
            channels=tuple(names * len(bands)),
            bands=tuple(band for band in bands for _ in names),
            band_edges=np.repeat(self.covariance_edges, len(names), axis=0),
            spatial=self.spatial if self.covariance_spatial is None else self.covariance_spatial,
        )

    def in_order(self, feature_names: Sequence[str]) -> "Subject":
        """Return the subject with these features, in this order. Covariances and a bank remain only
        as `X`."""
        if tuple(feature_names) == self.feature_names:
            return self
        column_of = {name: column for column, name in enumerate(self.feature_names)}
        columns = [column_of[name] for name in feature_names]
        channels = tuple(self.channels[column] for column in columns)
        rows = [self.channel_names.index(name) for name in dict.fromkeys(channels)]
        holds_covariances = self.X.ndim == 3 and self.cells is None
        return replace(
            self,
            X=self.X[:, columns][:, :, rows] if holds_covariances else self.X[:, columns],
            feature_names=tuple(feature_names),
            channels=channels,
            bands=tuple(self.bands[column] for column in columns),
            band_edges=self.band_edges[columns],
            spatial=None if self.spatial is None else self.spatial[rows],
            positions=None if self.positions is None else self.positions[rows],
            covariances=None,
            covariance_spatial=None,
            bank=None if self.cells is None else self.bank,
        )

    def __repr__(self) -> str:
        return f"<Subject {self.name}: {len(self.X)} trials x {self.X.shape[1]} features>"
