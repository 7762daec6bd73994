"""Epochs to named features, as a scikit-learn transformer."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import mne
import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from jaxsel.checks import number
from jaxsel.data.channels import find_channels
from jaxsel.data.features.base import Signals
from jaxsel.data.features.named import NamedFeatures, check_finite, compute_features
from jaxsel.data.readers.through_mne import from_epochs
from jaxsel.data.recipe import recipe_from
from jaxsel.data.recording import BRAIN_TYPES, Recording, numbered_channels


class _Given(NamedTuple):
    recording: Recording
    has_names: bool


class FeatureExtractor(TransformerMixin, BaseEstimator):
    """Compute a recipe's features from epochs. Nothing is learned but the channels and sizes.

    X may be MNE `Epochs`, an array of trials x channels x samples, or a DataFrame with a row per
    sample and the columns `epoch`, `time` and a column per channel, as `Epochs.to_data_frame`
    gives. Values are used in the units that they come in. Named channels are matched by name.

    Args:
        features: A family's `kind`, a table as in a recipe's `[[features]]`, or a list of those.
        rate: The sampling rate in Hz. An array needs it.
        channels: An array's channel names, or which channels to use of `Epochs` or a DataFrame.

    Attributes:
        channels_: Each feature's channel, as `Selector`'s `feature_groups` takes it.
        bands_: Each feature's band.

    Example:
        `make_pipeline(FeatureExtractor(["band_power", "hjorth"]), Selector()).fit(epochs, y)`
    """

    def __init__(
        self,
        features: str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] = "band_power",
        *,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
    ) -> None:
        self.features = features
        self.rate = rate
        self.channels = channels

    def fit(self, X: Any, y: object = None) -> Self:
        recording, has_names = self._read(X)
        names = recording.of_type(*BRAIN_TYPES) if has_names else recording.channels
        if has_names and self.channels is not None:
            names = find_channels(list(self.channels), recording.channels)
        if not names:
            raise ValueError("there is no usable EEG channel")
        self._names, self._rate = names, float(recording.rate or 0)
        self._n_samples = recording.signals.shape[-1]
        first = self._compute(self._picked(recording, has_names)[:1])
        self._feature_names = first.names
        self.channels_, self.bands_ = first.channels, [band.name for band in first.bands]
        return self

    def transform(self, X: Any) -> Float[np.ndarray, "trials features"]:
        check_is_fitted(self)
        recording, has_names = self._read(X)
        n_samples = recording.signals.shape[-1]
        if n_samples != self._n_samples or not np.isclose(recording.rate or 0, self._rate):
            raise ValueError(
                f"these epochs have {n_samples} samples at {recording.rate:g} Hz, but those given "
                f"to fit had {self._n_samples} at {self._rate:g} Hz"
            )
        features = self._compute(self._picked(recording, has_names))
        check_finite(features, [f"trial {row}" for row in range(len(features.X))])
        return features.X

    def get_feature_names_out(
        self, input_features: object = None
    ) -> Shaped[np.ndarray, " features"]:
        check_is_fitted(self)
        return np.array(self._feature_names, dtype=object)

    def _compute(self, signals: Signals) -> NamedFeatures:
        given = [self.features] if isinstance(self.features, str | Mapping) else self.features
        tables = [{"kind": each} if isinstance(each, str) else each for each in given]
        return compute_features(
            recipe_from({"features": tables}).features, signals, self._rate, self._names
        )

    def _picked(self, recording: Recording, has_names: bool) -> Signals:
        signals = recording.signals
        if has_names:
            found = find_channels(self._names, recording.channels)
            signals = signals[:, [recording.channels.index(name) for name in found]]
        if signals.shape[1] != len(self._names):
            raise ValueError(
                f"X has {signals.shape[1]} channels, but had {len(self._names)} in fit"
            )
        if not np.isfinite(signals).all():
            trial, channel, _ = np.argwhere(~np.isfinite(signals))[0]
            raise ValueError(f"channel {self._names[channel]} is NaN or infinite in trial {trial}")
        return signals

    def _read(self, X: Any) -> _Given:
        rate = None if self.rate is None else number("rate", self.rate, at_least=1e-3)
        # Cross-validation hands over `Epochs` as a list of single ones.
        if isinstance(X, list) and X and isinstance(X[0], mne.BaseEpochs):
            recording = from_epochs(X[0])
            recording.signals = np.concatenate([each.get_data(verbose="error") for each in X])
            return _Given(recording, True)
        if isinstance(X, mne.BaseEpochs):
            return _Given(from_epochs(X), True)
        if isinstance(X, pd.DataFrame):
            return _Given(_from_frame(X, rate), True)
        signals = np.asarray(X, dtype=float)
        if signals.ndim != 3 or rate is None:
            raise ValueError(
                f"an array must be trials x channels x samples and needs a rate, but has shape "
                f"{signals.shape} and rate={rate}"
            )
        names = (
            numbered_channels(signals.shape[1]) if self.channels is None else list(self.channels)
        )
        return _Given(Recording(signals, rate, names), False)


def _from_frame(frame: pd.DataFrame, rate: float | None) -> Recording:
    frame = (
        frame.reset_index([name for name in frame.index.names if name])
        if any(frame.index.names)
        else frame
    )
    if "epoch" not in frame or (rate is None and "time" not in frame):
        raise ValueError("a DataFrame needs the column 'epoch', and 'time' in seconds or a rate")
    epochs = [rows for _, rows in frame.groupby("epoch", sort=False)]
    if len({len(rows) for rows in epochs}) != 1:
        raise ValueError("the epochs differ in length")
    columns = frame.select_dtypes("number").columns.difference(
        ["epoch", "time", "condition"], sort=False
    )
    rate = rate or float(1 / np.diff(epochs[0]["time"]).mean())
    signals = np.array([rows[columns].to_numpy(float).T for rows in epochs])
    return Recording(signals, round(rate, 6), [str(name) for name in columns])
