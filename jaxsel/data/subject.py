"""One subject's trials, as a store holds them."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped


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

    @property
    def y(self) -> Shaped[np.ndarray, " trials"]:
        """Each trial's class name."""
        return np.array(self.class_names)[self.labels]

    def __repr__(self) -> str:
        return f"<Subject {self.name}: {len(self.X)} trials x {self.X.shape[1]} features>"
