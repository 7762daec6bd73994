"""A new recording, checked against what a model was trained on and prepared as that was."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxsel.base.checks import InputError, unknown
from jaxsel.data.prepare import bank_of, features_of
from jaxsel.data.recipes.recipe import Recipe, recipe_from
from jaxsel.data.signals.channel_types import BRAIN_TYPES
from jaxsel.data.signals.epochs import Epoching, Epochs
from jaxsel.data.signals.recording import VOLTS_PER_UNIT, Recording
from jaxsel.data.signals.remarks import UNIT_NAMES
from jaxsel.data.signals.spatial import Spatial
from jaxsel.models.trained import TrainedModel

# What a model takes: an array of trials x kept features, or covariances, or a bank.
Inputs: TypeAlias = Any


class Cut(NamedTuple):
    X: Inputs
    labels: list[str]
    epochs: Epochs
    notes: list[str]


def recipe_of(model: TrainedModel) -> Recipe:
    return recipe_from(model.origin.get("recipe") or {})


def spatial_of(model: TrainedModel) -> Spatial:
    """The kept channels, from as few sensors as they need."""
    origin: dict[str, Any] = model.origin
    channels = origin["channels"]
    kept = dict.fromkeys(channels[column] for column in np.flatnonzero(model.weights))
    whole = Spatial(list(dict.fromkeys(channels)), origin["sensors"], np.array(origin["spatial"]))
    spatial = whole.only(list(kept))
    return spatial.among_themselves() if model.references_itself else spatial


def cut_for(
    model: TrainedModel, recording: Recording, path: Path, events: Sequence[str], fits_scale: bool
) -> Cut:
    """With `fits_scale`, signals that suit the model only in another unit are read in that."""
    origin: dict[str, Any] = model.origin
    if not origin.get("spatial"):
        if origin.get("sensors") and model.prior is not None:
            raise InputError("the model's subjects each had their own ICA; give a prepared store")
        raise InputError("the model has no recipe, so it applies only to tables of its features")
    recipe = recipe_of(model)
    run, notes = recipe.files.run_of(path), _differences(model, recipe, recording)
    if not events and run is not None and not recipe.files.wants(run):
        notes.append("warning: the recipe leaves this run out, so its events may mean other tasks")
    if not events and run is None and recipe.epochs.by_run:
        raise InputError("the name does not tell the run, on which the events depend: give --event")
    classes = dict.fromkeys(events, "") or recipe.epochs.events_of(run)
    spatial = spatial_of(model)
    prepared = recipe.preprocessing.apply(recording, spatial, origin["rate"])
    epochs = _epoching(model, recipe.epochs, recording, notes).cut(prepared, classes)
    X = _inputs(model, recipe, epochs, spatial)
    if fits_scale and model.is_off_scale(X):
        read_as = recording.likely_unit()
        for unit in (each for each in ("uV", "V", "mV") if each != read_as):
            factor = VOLTS_PER_UNIT[unit] / VOLTS_PER_UNIT[read_as]
            other = epochs._replace(signals=factor * epochs.signals)
            if not model.is_off_scale(own := _inputs(model, recipe, other, spatial)):
                X, epochs = own, other
                notes.append(
                    f"warning: the unit seems to be {UNIT_NAMES[read_as]}, but the signals fit the "
                    f"model only as {UNIT_NAMES[unit]}, and were read so"
                )
                break
    if epochs.n_dropped:
        notes.append(f"{epochs.n_dropped} epochs dropped")
    if n_large := np.sum(~recipe.epochs.is_calm(epochs.signals)):
        notes.append(f"{n_large} are above the recipe's epochs.reject")
    labels = [(classes or {}).get(event, event) for event in epochs.events.tolist()]
    return Cut(X, labels, epochs, [*notes, *prepared.notes])


def _differences(model: TrainedModel, recipe: Recipe, recording: Recording) -> list[str]:
    notes, rate, steps = [], model.origin["rate"], recipe.preprocessing
    if recording.rate and recording.rate < rate * (1 - 1e-6):
        notes.append(
            f"warning: its rate of {recording.rate:g} Hz is below the model's {rate:g} Hz, so it "
            f"lacks what lies above {recording.rate / 2:g} Hz"
        )
    elif recording.rate and not steps.resample and not np.isclose(recording.rate, rate):
        notes.append(f"resampled from {recording.rate:g} Hz to the model's rate of {rate:g} Hz")
    sensors, own = model.origin["sensors"], recording.of_type(*BRAIN_TYPES)
    is_numbered = all(re.fullmatch(r"Ch\d+", name) for name in own)
    if is_numbered and len(own) != len(sensors) and not (steps.channels or steps.exclude):
        notes.append(
            f"warning: it has {len(own)} channels without names where the model had "
            f"{len(sensors)}, and they are matched by position"
        )
    return notes


def _epoching(
    model: TrainedModel, given: Epoching, recording: Recording, notes: list[str]
) -> Epoching:
    """The span of the training trials, which a recipe may have left to their file."""
    if given.window or not (span := model.origin.get("span")):
        return given
    start, stop = span
    first, length = recording.first_time, recording.duration or 0
    slack = 1 / min(recording.rate or 1, model.origin["rate"])
    if not recording.is_epoched or (
        first - slack / 2 <= start and stop <= first + length + slack / 2
    ):
        if recording.is_epoched and given.stop is None and length > stop - start + slack:
            notes.append(f"warning: of its longer span, {start:g} to {stop:g} s are used")
        return given.model_copy(update={"start": start, "stop": stop})
    said = other_span((first, first + length), span)
    if given.start is None and given.stop is None and abs(length - (stop - start)) <= slack:
        notes.append(f"warning: {said}")
        return given
    raise InputError(f"{said}; cut them alike, or give the continuous recording")


def other_span(own: Iterable[float], trained: Iterable[float]) -> str:
    return "its epochs span {:g} to {:g} s, but the model's {:g} to {:g} s".format(*own, *trained)


def _inputs(model: TrainedModel, recipe: Recipe, epochs: Epochs, spatial: Spatial) -> Inputs:
    rate = model.origin["rate"]
    if model.cells is not None:
        start, stop = model.origin.get("span") or epochs.span
        epochs = epochs._replace(span=(start, stop))
        return kept_of(model, bank_of(epochs, rate, recipe, model.cells), spatial.channels)
    if model.takes_covariances and recipe.covariances:
        matrices = recipe.covariances.compute(epochs.signals, rate)
        names = [f"{name}_{band}" for band in recipe.covariances.bands for name in spatial.channels]
        return kept_of(model, matrices.reshape(len(matrices), len(names), -1), names)
    features = features_of(epochs, rate, spatial, recipe)
    return kept_of(model, features.X, features.names)


def kept_of(model: TrainedModel, X: Inputs, names: Sequence[str]) -> Inputs:
    columns = {name: index for index, name in enumerate(names)}
    for name in model.kept_names:
        if name not in columns:
            raise InputError(f"the model needs an {unknown('feature', name, columns)}")
    kept = np.array([columns[name] for name in model.kept_names])
    if not model.takes_covariances:
        return X[:, kept]
    # Only covariances between kept channels of one band count; the rest can stay 0.
    whole = np.zeros((len(X), *model.predictor.scaler.offset.shape))
    own = np.flatnonzero(model.weights)
    bands = own // whole.shape[2]
    rows, others = np.nonzero(bands[:, None] == bands[None, :])
    whole[:, own[rows], own[others] % whole.shape[2]] = X[:, kept[rows], kept[others] % X.shape[2]]
    return whole
