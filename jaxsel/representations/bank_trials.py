"""What all representations of a bank share: a feature is a channel with all its coefficients."""

from dataclasses import dataclass
from itertools import compress
from typing import Any, ClassVar, Self, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsel.classifiers.base import Sizes
from jaxsel.data.bank import Bank, Cells, check_same_cells, checked_bank
from jaxsel.data.subject import Subject
from jaxsel.representations.base import (
    FeatureMask,
    FeatureValues,
    FrequencySpans,
    Representation,
    TrialMask,
    among_zeros,
)
from jaxsel.transforms.artifact_regression import Suspects
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.sessions import BankFollower

# Channels are dear, so up to so many get a program of their own.
_FEWEST_CHANNELS = 4
# The checks of the data see each channel's power in so many stretches of its coefficients.
_N_STRETCHES = 8


@dataclass(frozen=True)
class BankTrials(Representation):
    """Trials with these cells. They are scaled by one factor, and aligned band by band."""

    cells: Cells

    noun: ClassVar[str] = "a bank"
    from_signals: ClassVar[str] = "let jaxsel.prepare make their bank before"
    has_partial_suspects: ClassVar[bool] = True
    keeps_all: ClassVar[bool] = True

    @classmethod
    def checked(cls, X: Any, allows_gaps: bool = False) -> tuple[Self, Raw]:
        bank = checked_bank(X)
        return cls(bank.cells), bank.values

    @classmethod
    def of(cls, subject: Subject) -> Self:
        assert subject.cells is not None
        return cls(subject.cells)

    def check_same(self, other: Self, whose: str) -> None:
        check_same_cells(self.cells, other.cells, whose)

    def as_table(self, X: Raw) -> FeatureValues:
        stretches = np.array_split(X, min(_N_STRETCHES, X.shape[2]), axis=2)
        return np.hstack([np.einsum("tck,tck->tc", part, part) for part in stretches])

    def fit_follower(
        self,
        X: Raw,
        is_known: TrialMask,
        weights: Float[np.ndarray, " features"],
        references_itself: bool,
        room: int | None = None,
    ) -> BankFollower:
        return BankFollower.fit(X, is_known, weights != 0, references_itself, room, self.cells)

    def frequency_spans(self, of_features: FrequencySpans) -> FrequencySpans:
        channels, bands, _ = of_features
        spans = [band for grid in self.cells.grids for band in grid.bands]
        edges = [span for span in spans for _ in channels]
        return FrequencySpans([*channels] * len(spans), [*bands] * len(spans), edges)

    def without_suspects(
        self, X: Float[Array, "trials channels coefficients"], is_known: Array, suspects: Suspects
    ) -> Float[Array, "trials channels coefficients"]:
        return suspects.out_of_signals(X, is_known, self.cells.edges)

    def only_suspects(
        self, X: Float[Array, "trials channels coefficients"], suspects: Suspects
    ) -> Float[Array, "trials channels coefficients"]:
        by_band = jnp.reshape(suspects.is_suspect, (-1, X.shape[1]))
        return X * by_band.T[:, np.repeat(np.arange(len(by_band)), np.diff(self.cells.edges))]

    def room_for(self, n_kept: int, sizes: Sizes) -> Sizes:
        room = super().room_for(n_kept, sizes)
        if n_kept > _FEWEST_CHANNELS:
            return room
        return room._replace(closely_kept=min(room.closely_kept, _FEWEST_CHANNELS))

    # A model, and new trials

    def as_json(self) -> dict[str, Any]:
        return self.cells.as_json()

    @classmethod
    def restored(cls, stored: dict[str, Any] | None, trial: tuple[int, ...]) -> Self:
        return cls(Cells.from_json(cast(dict[str, Any], stored)))

    def completed(self, X: Any, is_kept: FeatureMask) -> Raw:
        given, values = self.checked(X)
        given.check_same(self, "the model's")
        return among_zeros(values, is_kept)

    def kept_part(self, X: Raw, is_kept: FeatureMask, like: Any) -> Bank:
        names = (
            tuple(compress(like.channels, is_kept)) if len(like.channels) == len(is_kept) else ()
        )
        return Bank(X[:, is_kept], self.cells, names)

    def placed(self, X: Any, sources: np.ndarray, places: np.ndarray, n_features: int) -> Raw:
        whole = Bank(super().placed(X.values, sources, places, n_features), X.cells)
        return self.completed(whole, np.ones(n_features, bool))

    def identifying_values(self, X: Raw) -> FeatureValues:
        return self.magnitudes(X) * X.shape[2]
