"""Compute all of a recipe's feature families, and give each feature its name, channel and band."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError
from jaxsel.data.features.base import NO_SIGNAL, Band, Family, Signals


class NamedFeatures(NamedTuple):
    X: Float[np.ndarray, "trials features"]
    names: list[str]
    channels: list[str]
    bands: list[Band]
    undefined: Sequence[str] = ()  # for each feature, as its family says it


def compute_features(
    families: Sequence[Family], signals: Signals, rate: float, channels: Sequence[str]
) -> NamedFeatures:
    blocks = []
    places = []
    undefined = []
    for family in families:
        values, bands = family.compute(signals, rate)
        if family.columns == "by_band":
            values = values.swapaxes(1, 2)
            places += [(channel, band) for band in bands for channel in channels]
        else:
            places += [(channel, band) for channel in channels for band in bands]
        blocks.append(values.reshape(len(signals), -1))
        undefined += [family.undefined] * (len(channels) * len(bands))
    features = named_features(np.hstack(blocks), places)._replace(undefined=undefined)
    commonest, count = Counter(features.names).most_common(1)[0]
    if count > 1:
        raise InputError(f"the recipe gives two features the name {commonest!r}")
    return features


def named_features(
    X: Float[np.ndarray, "trials features"], places: Sequence[tuple[str, Band]]
) -> NamedFeatures:
    """Name each column of X after its channel and its band."""
    return NamedFeatures(
        X,
        names=[f"{channel}_{band.name}" for channel, band in places],
        channels=[channel for channel, _ in places],
        bands=[band for _, band in places],
    )


def check_finite(features: NamedFeatures, places: Sequence[str]) -> None:
    """Refuse a feature that is NaN or infinite. `places` says where each trial is."""
    if not np.isfinite(features.X).all():
        trial, column = np.argwhere(~np.isfinite(features.X))[0]
        cause = features.undefined[column] if features.undefined else NO_SIGNAL
        raise InputError(
            f"feature {features.names[column]} is {features.X[trial, column]} in "
            f"{places[trial]}: {cause}"
        )
