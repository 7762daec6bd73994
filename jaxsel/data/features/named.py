"""All of a recipe's families side by side, each feature with its name, channel and band."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsel.data.features.base import Band, Family, Signals


class NamedFeatures(NamedTuple):
    X: Float[np.ndarray, "trials features"]
    names: list[str]
    channels: list[str]
    bands: list[Band]


def compute_features(
    families: Sequence[Family], signals: Signals, rate: float, channels: Sequence[str]
) -> NamedFeatures:
    blocks, places = [], []
    for family in families:
        values, bands = family.compute(signals, rate)
        if family.columns == "by_band":
            values = values.swapaxes(1, 2)
            places += [(channel, band) for band in bands for channel in channels]
        else:
            places += [(channel, band) for channel in channels for band in bands]
        blocks.append(values.reshape(len(signals), -1))
    names = [f"{channel}_{band.name}" for channel, band in places]
    commonest, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"the recipe gives two features the name {commonest!r}")
    return NamedFeatures(
        np.hstack(blocks), names, [channel for channel, _ in places], [band for _, band in places]
    )


def check_finite(features: NamedFeatures, places: Sequence[str]) -> None:
    """`places` says where each trial is."""
    if not np.isfinite(features.X).all():
        trial, column = np.argwhere(~np.isfinite(features.X))[0]
        raise ValueError(
            f"feature {features.names[column]} is {features.X[trial, column]} in "
            f"{places[trial]}: the channel holds no signal there; exclude it, or "
            "mark that span as BAD"
        )
