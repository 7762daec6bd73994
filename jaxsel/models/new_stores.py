"""Whether a store's features were made as those were that a model was trained on."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.base.checks import InputError, listed
from jaxsel.data.features.welch import Welch
from jaxsel.data.features.window_means import WindowMeans
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.subject import Subject
from jaxsel.models.fitted import FittedModel
from jaxsel.models.new_recordings import other_span, recipe_of
from jaxsel.models.new_signals import spatial_of
from jaxsel.models.probe import features_of_noise
from jaxsel.representations import BankTrials

# An average is much the same without this share of its channels.
_MOST_OTHER_SENSORS = 0.1


def differences(model: FittedModel, subject: Subject, recipe: Recipe) -> list[str]:
    """Return what gives the kept features other values in the store. Nothing else counts."""
    if not (model.origin.get("recipe") and model.origin.get("rate") and subject.rate):
        return []
    own, span = recipe_of(model), model.origin.get("span")
    has_spans = span is not None and subject.span is not None
    has_other_span = has_spans and not np.allclose(span, subject.span, atol=0.01)  # type: ignore[arg-type]
    has_other_rate = not np.isclose(model.origin["rate"], subject.rate)
    has_same_channels = _has_same_channels(model, subject)

    keys = ["preprocessing.notch", "preprocessing.band_pass", "epochs.baseline"]
    if has_other_span or not has_spans:
        keys += ["epochs.start", "epochs.stop", "epochs.window"]
    if has_other_rate:
        keys.append("preprocessing.resample")
    if not has_same_channels:
        keys += ["preprocessing.reference", "preprocessing.neighbours", "preprocessing.ica"]
    if model.takes == "covariances":
        keys += ["covariances.order", "covariances.half_life", *_kept_bands(model, own)]
    elif isinstance(representation := model.representation, BankTrials):
        if subject.cells and subject.cells.grids != representation.cells.grids:
            keys.append("bank")
    elif not has_other_span and not _gives_same_features(model, recipe):
        keys += ["features"] if own.features else ["features", "bank"]
    theirs, ours = _flat(recipe), _flat(own)
    found = [
        f"{key} is {theirs.get(key, 'not set')} in its recipe, but {ours.get(key, 'not set')} in "
        "the model's"
        for key in dict.fromkeys([*ours, *theirs])
        if theirs.get(key) != ours.get(key)
        and any(f"{key}.".startswith(f"{each}.") for each in keys)
    ]
    if found:
        return found
    # One recipe gives other features if the files differ in these.
    if has_other_span:
        found.append(other_span(subject.span, span))  # type: ignore[arg-type]
    is_in_seconds = all(isinstance(each, Welch | WindowMeans) for each in own.features)
    if has_other_rate and model.takes == "table" and not is_in_seconds:
        found.append(
            f"its rate is {subject.rate:g} Hz, but the model's {model.origin['rate']:g} Hz"
        )
    sensors = set(model.origin.get("sensors", ()))
    others = sorted(sensors ^ set(subject.sensors)) if sensors and subject.sensors else []
    is_shared = own.preprocessing.reference in (["average"], ["laplacian"])
    is_apart = has_same_channels or model.references_itself
    if is_shared and not is_apart and len(others) > _MOST_OTHER_SENSORS * len(sensors):
        found.append(f"its reference differs from the model's by the channels {listed(others, 6)}")
    return found


def _flat(recipe: Recipe) -> dict[str, str]:
    """Return each key that is set and has an effect, with its value as a recipe would give it."""
    content = recipe.model_dump(mode="json")
    steps = content["preprocessing"]
    steps["notch"] = sorted(steps["notch"])
    steps["reference"] = sorted(steps["reference"])
    if steps["reference"] != ["laplacian"]:
        del steps["neighbours"]
    if steps["band_pass"] and steps["band_pass"]["kind"] != "elliptic":
        del steps["band_pass"]["ripple"], steps["band_pass"]["attenuation"]
    families, content["features"] = content["features"], {}
    for family in families:
        del family["columns"]
        kind = family.pop("kind")
        n_before = sum(name.startswith(kind) for name in content["features"])
        content["features"][f"{kind}[{n_before + 1}]" if n_before else kind] = family
    return dict(_leaves(content, ""))


def _leaves(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield prefix + key, str(value).lower() if isinstance(value, bool) else str(value)


def _kept_bands(model: FittedModel, recipe: Recipe) -> list[str]:
    bands = recipe.covariances.bands if recipe.covariances else {}
    is_kept = (model.weights != 0).reshape(len(bands) or 1, -1).any(axis=1)
    return [f"covariances.bands.{band}" for band, on in zip(bands, is_kept, strict=False) if on]


def _gives_same_features(model: FittedModel, recipe: Recipe) -> bool:
    own = recipe_of(model)
    if (own.features, own.bank, own.preprocessing) == (
        recipe.features,
        recipe.bank,
        recipe.preprocessing,
    ):
        return True
    try:
        ours, theirs = (
            features_of_noise(model.origin, model.feature_names, recipe=each)[:, model.weights != 0]
            for each in (own, recipe)
        )
    except InputError:  # The store's features do not fit into the model's epochs or rate.
        return False
    return np.allclose(ours, theirs, rtol=1e-6, atol=0)


def _has_same_channels(model: FittedModel, subject: Subject) -> bool:
    """Whether the kept channels are the same combinations of the sensors."""
    if subject.spatial is None or not model.origin.get("spatial"):
        return False
    wanted = spatial_of(model)
    if not set(wanted.channels) <= set(subject.channel_names):
        return False
    ours = pd.DataFrame(wanted.matrix, wanted.channels, wanted.sensors)
    theirs = pd.DataFrame(subject.spatial, subject.channel_names, list(subject.sensors))
    gaps = theirs.loc[wanted.channels].sub(ours, fill_value=0).to_numpy()
    is_own_reference = model.references_itself and len(gaps) > 1
    return np.allclose(gaps - gaps.mean(axis=0) if is_own_reference else gaps, 0)


def is_plain_laplacian(recipe: Recipe) -> bool:
    return recipe.preprocessing.reference == ["laplacian"] and not recipe.preprocessing.ica


def with_channels_of(model: FittedModel, subject: Subject) -> Subject:
    """Turn a store's covariances into the model's, where they hold enough for that. Some stores and
    models have those of a Laplacian, and others those without it."""
    if subject.spatial is None or not model.origin.get("spatial"):
        return subject
    wanted = spatial_of(model)
    if not set(wanted.channels) <= set(subject.channel_names):
        return subject
    target = pd.DataFrame(wanted.matrix, columns=wanted.sensors)
    rows = target.reindex(columns=list(subject.sensors), fill_value=0).to_numpy()
    places = [subject.channel_names.index(name) for name in wanted.channels]
    gaps = subject.spatial[places] - rows
    if np.allclose(gaps - gaps.mean(axis=0) * model.references_itself, 0):
        return subject
    mixing = np.eye(len(subject.channel_names))
    mixing[places] = rows @ np.linalg.pinv(subject.spatial, 1e-9)
    if not set(wanted.sensors) <= set(subject.sensors) or not np.allclose(
        mixing[places] @ subject.spatial, rows, atol=1e-6
    ):
        raise InputError(
            "its covariances are of other signals than the model's; give the recordings"
        )
    matrices = subject.X.reshape(len(subject.X), -1, *mixing.shape)
    return dataclasses.replace(subject, X=(mixing @ matrices @ mixing.T).reshape(subject.X.shape))
