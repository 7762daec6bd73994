"""A new recording, checked against what a model was trained on and cut as that was."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsel.base.checks import InputError, listed
from jaxsel.data.recipes.recipe import Recipe, recipe_from
from jaxsel.data.signals.channel_types import BRAIN_TYPES
from jaxsel.data.signals.channels import find_channels
from jaxsel.data.signals.epochs import Epoching, Epochs
from jaxsel.data.signals.recording import Recording
from jaxsel.data.signals.spatial import Spatial
from jaxsel.models.faulty_sensors import Sensors, broken_in
from jaxsel.models.new_signals import NewSignals, spatial_of
from jaxsel.models.probe import noise_features
from jaxsel.models.screening import Fault, refuse_unless
from jaxsel.models.trained import TrainedModel
from jaxsel.representations import BankTrials


class Cut(NamedTuple):
    signals: NewSignals
    broken: dict[str, str]  # what is wrong with each sensor that is of no use in any trial
    labels: list[str]
    notes: list[str]

    def take(self, rows: np.ndarray) -> "Cut":
        epochs, sensors = self.signals.epochs.take(rows), self.signals.sensors
        sensors = sensors._replace(signals=sensors.signals[rows])
        signals = dataclasses.replace(self.signals, epochs=epochs, sensors=sensors)
        return self._replace(signals=signals, labels=np.array(self.labels)[rows].tolist())

    @property
    def faults(self) -> list[Fault]:
        always = np.ones(len(self.labels), bool)
        return [Fault(name, kind, always) for name, kind in self.broken.items()]


def recipe_of(model: TrainedModel) -> Recipe:
    return recipe_from(model.origin.get("recipe") or {})


def cut_for(
    model: TrainedModel, recording: Recording, path: Path, events: Sequence[str], as_is: bool
) -> Cut:
    origin: dict[str, Any] = model.origin
    if not origin.get("spatial"):
        if origin.get("sensors") and model.prior is not None:
            raise InputError("the model's subjects each had their own ICA; give a prepared store")
        raise InputError("the model has no recipe, so it applies only to tables of its features")
    recipe = recipe_of(model)
    run, band = recipe.files.run_of(path), _band(model, recipe)
    notes = _differences(model, recipe, recording, band[1], as_is)
    is_other_task = not events and run is not None and not recipe.files.wants(run) and not as_is
    if is_other_task:
        notes.append(
            "not scored, as the recipe leaves this run out and its events may be other tasks"
        )
    if not events and run is None and recipe.epochs.by_run:
        raise InputError("the name does not tell the run, on which the events depend: give --event")
    classes = dict.fromkeys(events, "") or recipe.epochs.events_of(run)

    names, broken = _usable_sensors(model, recording, as_is)
    live = [name for name in names if name not in broken]
    if not live:
        raise InputError(listed(f"channel {name} is {kind}" for name, kind in broken.items()))
    if as_is:
        types = ["eeg" if kind == "bad" else kind for kind in recording.types]
        recording = dataclasses.replace(recording, types=types)
    prepared = recipe.preprocessing.apply(
        recording, Spatial(live, live, np.eye(len(live))), origin["rate"]
    )
    epoching = _epoching(model, recipe.epochs, recording, notes, as_is)
    if events and epoching.window:
        prepared = _with_a_window_each(prepared, epoching.window)
    epochs = epoching.cut(prepared, classes)
    if absent := [event for event in events if event not in epochs.events]:
        notes.append(f"there is no trial of --event {listed(absent)}")
    if epochs.n_dropped:
        notes.append(f"{epochs.n_dropped} epochs dropped")

    labels = [(classes or {}).get(event, event) for event in epochs.events.tolist()]
    signals = NewSignals(
        model, recipe, epochs, _sensors(recipe, recording, epochs, names, live), band
    )
    # One that is 0 throughout may be the recording's own reference.
    broken = {name: kind for name, kind in broken.items() if not _is_zero(recording, name, kind)}
    labels = [""] * len(labels) if is_other_task else labels
    return Cut(signals, broken, labels, [*notes, *prepared.notes])


def _usable_sensors(
    model: TrainedModel, recording: Recording, as_is: bool
) -> tuple[list[str], dict[str, str]]:
    """Return the sensors that are needed and the model's other sound ones, to which those are
    compared; and what is wrong with each of the needed that is broken."""
    needed = spatial_of(model).sensors
    broken = broken_in(recording, needed)
    if as_is:
        return needed, {name: kind for name, kind in broken.items() if kind == "flat"}
    names = list(needed)
    is_whole = np.all([np.isfinite(_samples(recording, n)) for n in names if n not in broken], 0)
    for name in model.origin["sensors"]:
        with suppress(InputError):  # It need not be there.
            has_gaps = np.any(is_whole & ~np.isfinite(_samples(recording, name)))
            if name not in needed and not has_gaps and not broken_in(recording, [name]):
                names.append(name)
    return names, broken


def _samples(recording: Recording, name: str) -> np.ndarray:
    (own,) = find_channels([name], recording.channels)
    return recording.signals[:, recording.channels.index(own)]


def _is_zero(recording: Recording, name: str, kind: str) -> bool:
    return kind == "flat" and not np.nan_to_num(_samples(recording, name)).any()


def _sensors(
    recipe: Recipe, recording: Recording, epochs: Epochs, names: list[str], live: list[str]
) -> Sensors:
    signals = np.zeros((len(epochs.signals), len(names), epochs.signals.shape[-1]))
    signals[:, [names.index(name) for name in live]] = epochs.signals
    eyes = {name.casefold() for name in recipe.preprocessing.eog}
    of_brain = recording.of_type(*BRAIN_TYPES, "bad") or recording.channels
    own = find_channels(names, recording.channels)
    is_on_scalp = np.array([name in of_brain and name.casefold() not in eyes for name in own])
    return Sensors(signals, names, is_on_scalp)


def _with_a_window_each(recording: Recording, seconds: float) -> Recording:
    """Let each event that the user names start a window, also if it does not last for one."""
    rate = recording.rate or 1
    length = max(round(seconds * rate), 1) / rate
    events, spare = (
        [event._replace(duration=max(event.duration, length)) for event in each]
        for each in (recording.events, recording.spare_events)
    )
    return dataclasses.replace(recording, events=events, spare_events=spare)


def _band(model: TrainedModel, recipe: Recipe) -> tuple[float, float]:
    """Return the lowest and the highest frequency that the model's features are of."""
    if isinstance(representation := model.representation, BankTrials):
        edges = [band for grid in representation.cells.grids for band in grid.bands]
    elif model.takes == "covariances" and recipe.covariances:
        edges = list(recipe.covariances.bands.values())
    else:
        features = noise_features(model.origin)
        kept = {
            name.removeprefix(channel)
            for name, channel, weight in zip(
                model.feature_names, model.origin["channels"], model.weights, strict=True
            )
            if weight
        }
        pairs = zip(features.names, features.bands, strict=True)
        edges = [(band.low_hz, band.high_hz) for name, band in pairs if name in kept]
    low, high = np.min(edges or 0), np.max(edges or model.origin["rate"] / 2)
    passed = recipe.preprocessing.band_pass
    return float(low), float(min(high, passed.high) if passed and passed.high > low else high)


def _differences(
    model: TrainedModel, recipe: Recipe, recording: Recording, highest: float, as_is: bool
) -> list[str]:
    notes, rate, steps = [], model.origin["rate"], recipe.preprocessing
    if recording.rate and recording.rate < min(rate, 2 * highest) * (1 - 1e-6):
        notes += refuse_unless(
            as_is,
            f"its rate of {recording.rate:g} Hz lacks what lies above {recording.rate / 2:g} Hz, "
            f"but the model's features reach {highest:g} Hz",
        )
    elif recording.rate and not steps.resample and not np.isclose(recording.rate, rate):
        notes.append(f"resampled from {recording.rate:g} Hz to the model's rate of {rate:g} Hz")
    sensors, own = model.origin["sensors"], recording.of_type(*BRAIN_TYPES)
    is_numbered = all(re.fullmatch(r"Ch\d+", name) for name in [*own, *sensors])
    n_trained = max(int(name[2:]) for name in sensors) if is_numbered and own else len(own)
    has_other_count = len(own) != n_trained and len(recording.channels) != n_trained
    if has_other_count and not (steps.channels or steps.exclude):
        notes += refuse_unless(
            as_is,
            f"it has {len(own)} channels without names where the model had {n_trained}, so their "
            "positions do not tell which is which",
        )
    return notes


def _epoching(
    model: TrainedModel, given: Epoching, recording: Recording, notes: list[str], as_is: bool
) -> Epoching:
    """Return the epoching with the span of the training trials, which a recipe may have left to
    their file."""
    if given.window or not (span := model.origin.get("span")):
        return given
    start, stop = span
    first, length = recording.first_time, recording.duration or 0
    slack = 1 / min(recording.rate or 1, model.origin["rate"])
    if not recording.is_epoched or (
        first - slack / 2 <= start and stop <= first + length + slack / 2
    ):
        if recording.is_epoched and given.stop is None and length > stop - start + slack:
            notes.append(f"of its longer span, {start:g} to {stop:g} s are used")
        return given.model_copy(update={"start": start, "stop": stop})
    said = f"{other_span((first, first + length), span)}; cut them alike, or give the recording"
    if given.start is None and given.stop is None and abs(length - (stop - start)) <= slack:
        notes += refuse_unless(as_is, said)
        return given
    raise InputError(said)


def other_span(own: Iterable[float], trained: Iterable[float]) -> str:
    return "its epochs span {:g} to {:g} s, but the model's {:g} to {:g} s".format(*own, *trained)
