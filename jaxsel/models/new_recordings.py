"""A new recording, checked against what a model was trained on and cut as that was."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxsel.base.checks import InputError, listed
from jaxsel.data.recipes.recipe import Recipe, recipe_from
from jaxsel.data.signals.channel_types import BRAIN_TYPES
from jaxsel.data.signals.channels import find_channels
from jaxsel.data.signals.epochs import Epoching, Epochs, NoEvents
from jaxsel.data.signals.recording import UNLABELLED, Recording
from jaxsel.data.signals.spatial import Spatial
from jaxsel.data.sources.files import Source
from jaxsel.models.faulty_sensors import Sensors, broken_in
from jaxsel.models.fitted import FittedModel
from jaxsel.models.new_signals import NewSignals, spatial_of
from jaxsel.models.probe import noise_features
from jaxsel.models.screening import Fault, refuse_unless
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


def recipe_of(model: FittedModel) -> Recipe:
    return recipe_from(model.origin.get("recipe") or {})


def check_takes_signals(model: FittedModel) -> None:
    if not model.origin.get("spatial"):
        if model.origin.get("sensors") and model.prior is not None:
            raise InputError("the model's subjects each had their own ICA; give a prepared store")
        raise InputError("the model has no recipe, so it applies only to tables of its features")


def cut_for(
    model: FittedModel, recording: Recording, source: Source, events: Sequence[str], as_is: bool
) -> Cut:
    """Cut a recording at these events, or else at the recipe's. Of epochs, all are taken if the
    recipe knows none of their events, and so are all windows of a recording."""
    check_takes_signals(model)
    origin: dict[str, Any] = model.origin
    recipe = recipe_of(model)
    run, band = recipe.files.run_of(source.path), _band(model, recipe)
    notes = rate_notes(model, recipe, recording.rate, as_is)
    notes += _count_notes(model, recipe, recording, as_is)
    is_other_task = not events and run is not None and not recipe.files.wants(run) and not as_is
    if is_other_task:
        notes.append(
            "not scored, as the recipe leaves this run out and its events may be other tasks"
        )
    if not events and run is None and recipe.epochs.by_run and not source.label:
        raise InputError("the name does not tell the run, on which the events depend: give --event")
    classes = dict.fromkeys(events, "") or (None if source.label else recipe.epochs.events_of(run))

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
    epochs = _cut(epoching, prepared, classes, are_named=bool(events))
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


def _cut(
    epoching: Epoching, recording: Recording, classes: dict[str, str] | None, are_named: bool
) -> Epochs:
    try:
        return epoching.cut(recording, classes)
    except NoEvents as error:
        if are_named:
            raise
        if not epoching.window and not recording.is_epoched:
            way = "to slide the model's window over the recording, give --every SECONDS"
            raise InputError(
                f"{str(error).partition(';')[0]}; name others with --event, or {way}"
            ) from None
    unlabelled = [event._replace(code=UNLABELLED) for event in recording.events]
    events = unlabelled if recording.is_epoched else []
    return epoching.cut(dataclasses.replace(recording, events=events, spare_events=[]), None)


def _usable_sensors(
    model: FittedModel, recording: Recording, as_is: bool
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


def _band(model: FittedModel, recipe: Recipe) -> tuple[float, float]:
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


def rate_notes(model: FittedModel, recipe: Recipe, own: float | None, as_is: bool) -> list[str]:
    """Say that signals are resampled, or refuse a rate that is too low for the features."""
    rate, highest = model.origin["rate"], _band(model, recipe)[1]
    if own and own < min(rate, 2 * highest) * (1 - 1e-6):
        return refuse_unless(
            as_is,
            f"its rate of {own:g} Hz lacks what lies above {own / 2:g} Hz, but the model's "
            f"features reach {highest:g} Hz",
        )
    if own and not recipe.preprocessing.resample and not np.isclose(own, rate):
        return [f"resampled from {own:g} Hz to the model's rate of {rate:g} Hz"]
    return []


def _count_notes(
    model: FittedModel, recipe: Recipe, recording: Recording, as_is: bool
) -> list[str]:
    notes, steps = [], recipe.preprocessing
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
    model: FittedModel, given: Epoching, recording: Recording, notes: list[str], as_is: bool
) -> Epoching:
    """Return the epoching with the span of the training trials, which a recipe may have left to
    their file."""
    if given.window and recording.is_epoched:  # They are windows that the user has cut.
        first = recording.first_time
        return given.model_copy(
            update={"window": None, "start": first, "stop": first + given.window}
        )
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
