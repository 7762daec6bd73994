"""From a new recording's sensors to a model's input, with faults and another gain mended."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxsel.base.checks import InputError, listed, unknown
from jaxsel.data.bank import Bank
from jaxsel.data.filling import MOST_LACKED
from jaxsel.data.prepare import bank_of, features_of
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.channels import respelled
from jaxsel.data.signals.epochs import Epochs
from jaxsel.data.signals.spatial import Spatial
from jaxsel.models.faulty_sensors import (
    Sensors,
    against_the_others,
    amplitudes,
    flat_at_times,
    loose,
)
from jaxsel.models.fitted import FittedModel
from jaxsel.models.gain import Shifts
from jaxsel.models.levels import Values
from jaxsel.models.screening import FAULTY_SHARE, FILLED_IN, Fault, Screened, gain_note, unfit
from jaxsel.representations import BankTrials
from jaxsel.transforms.matrices import Raw

# A channel is lost with a sensor that has this weight in it, as its own or a single reference has.
_LEAST_DECISIVE = 0.4
# A fault of fewer trials may be an artifact, for which no file is refused.
_FEWEST_FAULTY = 3


def spatial_of(model: FittedModel) -> Spatial:
    """Return the kept channels as combinations of the fewest sensors that they need."""
    channels = model.origin["channels"]
    kept = dict.fromkeys(channels[column] for column in np.flatnonzero(model.weights))
    spatial = _all_channels(model).only(list(kept))
    return spatial.among_themselves() if model.references_itself else spatial


def _all_channels(model: FittedModel) -> Spatial:
    origin: dict[str, Any] = model.origin
    channels = list(dict.fromkeys(origin["channels"]))
    return Spatial(channels, origin["sensors"], np.array(origin["spatial"]))


def in_order_of(model: FittedModel, X: Raw | Bank, names: Sequence[str]) -> tuple[Raw, Values]:
    """Return the model's input, and the values of all of its features that are among these."""
    columns = {name: index for index, name in enumerate(respelled(names, model.feature_names))}
    for name in model.kept_names:
        if name not in columns:
            raise InputError(f"the model needs an {unknown('feature', name, columns)}")
    own = np.flatnonzero([name in columns for name in model.feature_names])
    given = np.array([columns[model.feature_names[column]] for column in own])
    whole = model.representation.placed(X, given, own, len(model.weights))
    if model.representation.has_plain_columns:
        return model.completed(whole[:, model.weights != 0]), whole
    return whole, model.screen.values(whole)


def input_of(
    model: FittedModel, recipe: Recipe, epochs: Epochs, spatial: Spatial
) -> tuple[Raw, Values]:
    """Compute a model's input from the epochs of these channels, as `in_order_of` returns it."""
    rate = model.origin["rate"]
    if isinstance(representation := model.representation, BankTrials):
        start, stop = model.origin.get("span") or epochs.span
        bank = bank_of(epochs._replace(span=(start, stop)), rate, recipe, representation.cells)
        return in_order_of(model, bank, spatial.channels)
    if model.takes == "covariances" and recipe.covariances:
        matrices = recipe.covariances.compute(epochs.signals, rate)
        names = [f"{n}_{band}" for band in recipe.covariances.bands for n in spatial.channels]
        return in_order_of(model, matrices.reshape(len(matrices), len(names), -1), names)
    features = features_of(epochs, rate, spatial, recipe)
    return in_order_of(model, features.X, features.names)


class Mended(NamedTuple):
    trials: Screened
    is_calm: Bool[np.ndarray, " trials"]


@dataclasses.dataclass(frozen=True, eq=False)
class NewSignals:
    """A recording's epochs, with a row for each sensor that the model knows and the file has."""

    model: FittedModel
    recipe: Recipe
    epochs: Epochs
    sensors: Sensors
    band: tuple[float, float]  # that the features are of

    def as_they_are(self) -> Mended:
        return self._result(self.sensors, Screened(*self._inputs(self.sensors)))

    def mended(self, broken: Sequence[Fault], learns_scale: bool) -> Mended:
        """Return the model's input, with faults and another gain mended. `broken` are the sensors
        that are 0 here. A calibration keeps the gain."""
        screen, kept = self.model.screen, spatial_of(self.model)
        if not broken:
            with suppress(InputError):
                if self.model.has_seen(self._inputs(self.sensors, has_others=False)[0]).any():
                    return self.as_they_are()
        found = self._faults(broken)
        faults = [each for each in found if each.channel in kept.sensors]
        notes = []
        for fault in list(faults):
            is_brief = fault.trials.sum() < max(FAULTY_SHARE * len(fault.trials), _FEWEST_FAULTY)
            is_whole = any(fault is each for each in broken)
            own = [each.channel for each in self._lost_channels([fault], kept)]
            if is_brief and not is_whole and fault.kind != "flat" and own:
                faults = [each for each in faults if each is not fault]
                notes.append(f"{fault}, whose predictions mean little")
        lost = self._lost_channels(faults, kept)
        self._check_can_be_filled(faults, kept)
        sensors = self.sensors.filled(faults)
        X, values = self._inputs(sensors)
        for fault in (*found, *lost):
            values[np.ix_(fault.trials, screen.channels == fault.channel)] = np.nan
        gains = screen.shifts(values).gains()
        if np.any(gains != 1) and not learns_scale:
            sensors = sensors._replace(signals=sensors.signals / gains[:, None, None])
            X, values = self._inputs(sensors)
            notes.append(gain_note(gains))
        if lost:
            centres = screen.centres(values, np.median(gains) if learns_scale else 1)
            X = screen.without(X, lost, centres, faults)
        if faults:
            notes.insert(0, listed(faults) + FILLED_IN)
        notes += [] if learns_scale else screen.check_scale(X)
        return self._result(sensors, Screened(X, values, notes))

    def _result(self, sensors: Sensors, trials: Screened) -> Mended:
        signals = self._channels(sensors, spatial_of(self.model)).signals
        return Mended(trials, self.recipe.epochs.is_calm(signals))

    def _faults(self, broken: Sequence[Fault]) -> list[Fault]:
        sensors, screen = self.sensors, self.model.screen
        sizes = amplitudes(sensors.signals, self.model.origin["rate"], self.band)
        is_peer = sensors.is_on_scalp & sizes.any(axis=0)
        names = np.array(sensors.names)[is_peer].tolist()
        faults = [*broken, *(flat_at_times(sizes[:, is_peer], names) if names else ())]
        faults += self._dead(faults)

        def shifts_without(more: Sequence[Fault]) -> Shifts:
            return screen.shifts(self._inputs(sensors.filled([*faults, *more]))[1])

        ratios = against_the_others(sizes, is_peer)
        return faults + loose(ratios, sensors.names, screen, shifts_without)

    def _dead(self, faults: Sequence[Fault]) -> list[Fault]:
        """Find the sensors that give no signal. One that is 0 throughout is the recording's own
        reference, if its channel then has the level that it had in training."""
        sensors, screen, dead = self.sensors, self.model.screen, []
        is_zero = ~sensors.signals.any(axis=(0, 2))
        zeros = set(np.array(sensors.names)[is_zero].tolist()) - {each.channel for each in faults}
        for name in sorted(zeros):
            fault = Fault(name, "flat", np.ones(len(sensors.signals), bool))
            try:
                shifts = screen.shifts(self._inputs(sensors.filled(faults))[1])
            except InputError:
                dead.append(fault)
                continue
            if len(zeros) > 1 or shifts.stands_out(screen.channels == name):
                dead.append(fault)
        return dead

    def _lost_channels(self, faults: Sequence[Fault], kept: Spatial) -> list[Fault]:
        return [
            fault._replace(channel=channel)
            for fault in faults
            for channel, weight in zip(
                kept.channels, kept.matrix[:, kept.sensors.index(fault.channel)], strict=True
            )
            if abs(weight) >= _LEAST_DECISIVE
        ]

    def _check_can_be_filled(self, faults: Sequence[Fault], kept: Spatial) -> None:
        weights = abs(kept.matrix[:, [kept.sensors.index(each.channel) for each in faults]])
        is_passed_on = np.any((weights > 0) & (weights < _LEAST_DECISIVE))
        n_sensors = int(self.sensors.is_on_scalp.sum())
        n_faulty = np.sum([each.trials for each in faults], axis=0)
        if is_passed_on and np.mean(n_faulty > MOST_LACKED * n_sensors) >= FAULTY_SHARE:
            raise unfit(f"{listed(faults)}: too few of {n_sensors} channels are left to fill in")

    def _channels(self, sensors: Sensors, spatial: Spatial) -> Epochs:
        rows = [sensors.names.index(name) for name in spatial.sensors]
        return self.epochs._replace(signals=spatial.matrix @ sensors.signals[:, rows])

    def _inputs(self, sensors: Sensors, has_others: bool = True) -> tuple[Raw, Values]:
        """Compute the model's input. The channels that are not kept have no effect, but they tell
        the gain."""
        model, kept = self.model, spatial_of(self.model)
        if has_others and not model.references_itself:
            whole = _all_channels(model)
            is_absent = ~np.isin(whole.sensors, sensors.names)
            is_there = ~whole.matrix[:, is_absent].any(axis=1)
            present = whole.only(np.array(whole.channels)[is_there].tolist())
            with suppress(InputError):  # A fault of the others must not stop it.
                return input_of(model, self.recipe, self._channels(sensors, present), present)
        return input_of(model, self.recipe, self._channels(sensors, kept), kept)
