"""A recipe's features of noise, which show what can change each of a model's features."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxsel.data.features.named import NamedFeatures
from jaxsel.data.prepare import features_of
from jaxsel.data.recipes.recipe import Recipe, recipe_from
from jaxsel.data.signals.epochs import Epoching
from jaxsel.data.signals.recording import Recording, epoch_events
from jaxsel.data.signals.spatial import Spatial

_TRIALS, _SECONDS, _VOLTS = 12, 2, 1e-5


def noise_features(
    origin: Mapping[str, Any], gain: float = 1, recipe: Recipe | None = None
) -> NamedFeatures:
    """Return one unnamed channel's features, under a model's own recipe or another."""
    own, rate = recipe_from(origin["recipe"]), origin["rate"]
    start, stop = origin.get("span") or (0, own.epochs.length or _SECONDS)
    noise = np.random.default_rng(0).normal(size=(_TRIALS, 1, round((stop - start) * rate)))
    events = epoch_events(["noise"] * _TRIALS)
    recording = Recording(gain * _VOLTS * noise, rate, ["Cz"], events, True, first_time=start)
    unnamed = Spatial([""], [""], np.eye(1))
    return features_of(Epoching().cut(recording, None), rate, unnamed, recipe or own)


def features_of_noise(
    origin: Mapping[str, Any], names: Sequence[str], gain: float = 1, recipe: Recipe | None = None
) -> Float[np.ndarray, "trials features"]:
    """Return those in a model's order, and NaN for any that the recipe does not give."""
    features = noise_features(origin, gain, recipe)
    column_of = dict(zip(features.names, features.X.T.astype(float), strict=True))
    pairs = zip(names, origin["channels"], strict=True)
    absent = np.full(_TRIALS, np.nan)
    return np.column_stack([column_of.get(n.removeprefix(channel), absent) for n, channel in pairs])
