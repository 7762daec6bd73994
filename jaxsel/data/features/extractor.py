"""A scikit-learn transformer from epochs to named features."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import mne
import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from jaxsel.base.checks import InputError, listed, number
from jaxsel.data.features.base import Signals
from jaxsel.data.features.named import NamedFeatures, check_finite, compute_features
from jaxsel.data.readers.through_mne import from_epochs
from jaxsel.data.recipes.recipe import recipe_from
from jaxsel.data.signals.channel_types import BRAIN_TYPES, strangers
from jaxsel.data.signals.channels import find_channels, standard_name
from jaxsel.data.signals.recording import Recording, numbered_channels
from jaxsel.data.tables.columns import kind_by_name


class _InputEpochs(NamedTuple):
    recording: Recording
    has_names: bool
    known_others: Sequence[str] = ()  # the channels that MNE itself calls bad or no EEG


class FeatureExtractor(TransformerMixin, BaseEstimator):
    """Compute a recipe's features from epochs. Nothing is learned but the channels and sizes.

    X may be MNE `Epochs`, an array of trials x channels x samples, or a DataFrame with a row per
    sample and the columns `epoch`, `time` and a column per channel, as `Epochs.to_data_frame`
    gives. Values are used in the units that they come in. Named channels are matched by name,
    also between the sessions of a list of `Epochs`. Those that are not EEG, or are not named
    like the other electrodes, are left out with a warning, unless `eeg` names them.

    Args:
        features: A family's `kind`, a table as in a recipe's `[[features]]`, or a list of those.
        rate: The sampling rate in Hz. An array needs it.
        channels: An array's channel names, or which channels to use of `Epochs` or a DataFrame.
        eeg: Channels that are EEG whatever their names or types.

    Attributes:
        channels_: Each feature's channel, as `Selector`'s `feature_groups` takes it.
        bands_: Each feature's band.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> signals = np.random.default_rng(0).normal(size=(40, 2, 256))
        >>> extractor = jaxsel.FeatureExtractor("hjorth", rate=128, channels=["C3", "C4"])
        >>> extractor.fit_transform(signals).shape
        (40, 6)
        >>> extractor.get_feature_names_out()[:3].tolist()
        ['C3_activity', 'C3_mobility', 'C3_complexity']
        >>> extractor.channels_
        ['C3', 'C3', 'C3', 'C4', 'C4', 'C4']
    """

    def __init__(
        self,
        features: str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] = "band_power",
        *,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
        eeg: Sequence[str] = (),
    ) -> None:
        self.features = features
        self.rate = rate
        self.channels = channels
        self.eeg = eeg

    def fit(self, X: Any, y: object = None) -> Self:
        """Note the channels, the rate and the length of the epochs, and return this extractor.

        Args:
            X: The epochs, as `Epochs`, an array or a DataFrame.
            y: Not used. A pipeline passes it.
        """
        recording, has_names, _ = given = self._read(X)
        self._names = self._chosen(*given)
        self._rate = float(recording.rate or 0)
        self._all_names = recording.channels
        self._first_time = recording.first_time if recording.is_epoched else None
        self._n_samples = recording.signals.shape[-1]
        first = self._compute(self._picked(recording, has_names)[:1])
        self._feature_names = first.names
        self.channels_ = first.channels
        self.bands_ = [band.name for band in first.bands]
        return self

    def transform(self, X: Any) -> Float[np.ndarray, "trials features"]:
        """Return the features, with a row per trial.

        Args:
            X: Epochs with the channels, the rate and the times of those given to `fit`.
        """
        check_is_fitted(self)
        recording, has_names, _ = self._read(X)
        n_samples = recording.signals.shape[-1]
        if n_samples != self._n_samples or not np.isclose(recording.rate or 0, self._rate):
            raise InputError(
                f"these epochs have {n_samples} samples at {recording.rate:g} Hz, but those given "
                f"to fit had {self._n_samples} at {self._rate:g} Hz; crop and resample them alike"
            )
        is_timed = recording.is_epoched and self._first_time is not None
        if is_timed and abs(recording.first_time - (self._first_time or 0)) * self._rate > 1:
            raise InputError(
                f"these epochs start at {recording.first_time:g} s, but those given to fit at "
                f"{self._first_time:g} s; cut them alike, or move their times with shift_time"
            )
        features = self._compute(self._picked(recording, has_names))
        check_finite(features, [f"trial {row}" for row in range(len(features.X))])
        return features.X

    def get_feature_names_out(
        self, input_features: object = None
    ) -> Shaped[np.ndarray, " features"]:
        """Return each feature's name.

        Args:
            input_features: Not used. A pipeline passes it.
        """
        check_is_fitted(self)
        return np.array(self._feature_names, dtype=object)

    def _chosen(
        self, recording: Recording, has_names: bool, known_others: Sequence[str]
    ) -> list[str]:
        for note in recording.notes:
            warnings.warn(note, stacklevel=3)
        if has_names and self.channels is not None:
            return find_channels(list(self.channels), recording.channels)
        more = find_channels(list(self.eeg), recording.channels)
        known = {*recording.of_type(*BRAIN_TYPES), *more}
        if not known and has_names:
            raise InputError("there is no usable EEG channel; name them in `eeg`")
        names = [name for name in recording.channels if name in known or not known]
        odd = set(strangers(names)) - set(more)
        names = [name for name in names if name not in odd]
        if others := [name for name in recording.channels if name not in (*names, *known_others)]:
            said = f"left out as not EEG: {listed(others)}; `eeg` overrides that"
            warnings.warn(said, stacklevel=3)
        return names

    def _compute(self, signals: Signals) -> NamedFeatures:
        given = [self.features] if isinstance(self.features, str | Mapping) else self.features
        tables = [{"kind": each} if isinstance(each, str) else each for each in given]
        return compute_features(
            recipe_from({"features": tables}).features, signals, self._rate, self._names
        )

    def _picked(self, recording: Recording, has_names: bool) -> Signals:
        present = recording.channels
        if not has_names:
            # An array holds the channels that were used, or all that fit was given.
            present = self._names if len(present) == len(self._names) else self._all_names
            if len(present) != len(recording.channels):
                raise InputError(
                    f"X has {len(recording.channels)} channels, but had {len(present)} in fit"
                )
        found = find_channels(self._names, present)
        vouched = {standard_name(name) for name in (*(self.channels or ()), *self.eeg)}
        if marked := sorted(set(found) & set(recording.of_type("bad")) - vouched):
            raise InputError(
                f"channel {listed(marked)} was used in fit, but is marked as bad here; fill it in "
                "with interpolate_bads, or name it in `eeg` to use it as it is"
            )
        signals = recording.signals[:, [present.index(name) for name in found]]
        if not np.isfinite(signals).all():
            trial, channel, _ = np.argwhere(~np.isfinite(signals))[0]
            raise InputError(
                f"channel {self._names[channel]} is NaN or infinite in trial {trial}; drop it"
            )
        return signals

    def _read(self, X: Any) -> _InputEpochs:
        rate = None if self.rate is None else number("rate", self.rate, at_least=1e-3)
        # Cross-validation hands over `Epochs` as a list of single ones.
        if isinstance(X, mne.BaseEpochs) or (
            isinstance(X, list | tuple) and X and isinstance(X[0], mne.BaseEpochs)
        ):
            recording = _joined([X] if isinstance(X, mne.BaseEpochs) else X)
            if rate and not np.isclose(rate, recording.rate or 0):
                said = f"rate={rate:g} has no effect on Epochs, which are at {recording.rate:g} Hz"
                warnings.warn(said, stacklevel=3)
            first = X if isinstance(X, mne.BaseEpochs) else X[0]
            types = zip(first.ch_names, first.get_channel_types(), strict=True)
            others = [standard_name(name) for name, kind in types if kind != "eeg"]
            return _InputEpochs(recording, True, [*others, *recording.of_type("bad")])
        if isinstance(X, mne.io.BaseRaw):
            raise InputError("X is a continuous recording; cut it into trials with mne.Epochs")
        if isinstance(X, pd.DataFrame):
            return _InputEpochs(_from_frame(X, rate), True)
        is_listed = isinstance(X, list | tuple) or getattr(X, "dtype", None) == np.dtype(object)
        if is_listed and len(shapes := sorted({np.shape(each) for each in X})) > 1:
            raise InputError(
                f"the epochs differ in length or in channels, from {shapes[0]} to {shapes[-1]}; "
                "crop them to one length"
            )
        signals = np.asarray(list(X) if is_listed else X, dtype=float)
        if signals.ndim == 4 and 1 in signals.shape[1::2]:
            signals = signals.squeeze(3 if signals.shape[3] == 1 else 1)
        if signals.ndim != 3 or rate is None:
            raise InputError(
                f"an array must be trials x channels x samples and needs a rate, but has shape "
                f"{signals.shape} and rate={rate}"
            )
        names = (
            numbered_channels(signals.shape[1]) if self.channels is None else list(self.channels)
        )
        return _InputEpochs(Recording(signals, rate, names), False)


def _joined(parts: Sequence[mne.BaseEpochs]) -> Recording:
    """Join several `Epochs` on the channels that all have, in the first one's order."""
    first = from_epochs(parts[0])
    if all(each.ch_names == parts[0].ch_names for each in parts):
        places = [dict(zip(first.channels, range(len(first.channels)), strict=True))] * len(parts)
    else:
        places = [{standard_name(n): i for i, n in enumerate(each.ch_names)} for each in parts]
    for each in parts:
        if len(each.times) != len(parts[0].times) or not np.allclose(each.times, parts[0].times):
            raise InputError("the epochs differ in length, start or rate; crop and resample them")
    bad = {standard_name(name) for each in parts for name in each.info["bads"]}
    types = {
        name: "bad" if name in bad else kind
        for name, kind in zip(first.channels, first.types, strict=True)
        if all(name in own for own in places)
    }
    if lacking := sorted({name for own in places for name in own} - set(types)):
        first.notes.append(f"left out, as some of the epochs lack them: {listed(lacking)}")
    signals = [
        each.get_data(verbose="error")[:, [own[name] for name in types]]
        for each, own in zip(parts, places, strict=True)
    ]
    return dataclasses.replace(
        first,
        signals=np.concatenate(signals),
        channels=list(types),
        types=list(types.values()),
        positions={},
    )


def _from_frame(frame: pd.DataFrame, rate: float | None) -> Recording:
    frame = (
        frame.reset_index([name for name in frame.index.names if name])
        if any(frame.index.names)
        else frame
    )
    if "epoch" not in frame or (rate is None and "time" not in frame):
        raise InputError("a DataFrame needs the column 'epoch', and 'time' in seconds or a rate")
    epochs = [
        rows.sort_values("time") if "time" in frame else rows
        for _, rows in frame.groupby("epoch", sort=False)
    ]
    if len({len(rows) for rows in epochs}) != 1:
        raise InputError("the epochs differ in length; crop them to one length")
    columns = frame.select_dtypes("number").columns.difference(
        ["epoch", "time", "condition"], sort=False
    )
    columns = [name for name in columns if not kind_by_name(str(name))]
    rate = rate or float(1 / np.diff(epochs[0]["time"]).mean())
    signals = np.array([rows[columns].to_numpy(float).T for rows in epochs])
    return Recording(signals, round(rate, 6), [str(name) for name in columns])
