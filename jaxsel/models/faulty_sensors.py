"""Find the loose, flat and railed electrodes of a new recording, and fill them in."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
from jaxtyping import Bool, Float

from jaxsel.data.features.base import Signals
from jaxsel.data.filling import _weights as neighbour_weights
from jaxsel.data.signals.channels import find_channels
from jaxsel.data.signals.preprocessing import find_faults
from jaxsel.data.signals.recording import Recording
from jaxsel.data.signals.spatial import standard_montage
from jaxsel.models.gain import Shifts
from jaxsel.models.levels import median, quantiles
from jaxsel.models.screening import FAULTY_SHARE, Fault, Screen, least_rise

# An electrode is suspect at these multiples of the other electrodes' amplitude.
_LOUD, _QUIET = 2.2, 1 / 30
# Where the features cannot confirm that, it must be this loud.
_SURELY_LOUD = 10
# A fault in so many trials in a row is no artifact of one.
_IN_A_ROW = 4


class Sensors(NamedTuple):
    """Epochs before any reference. A sensor that is broken throughout is 0."""

    signals: Signals
    names: list[str]
    is_on_scalp: Bool[np.ndarray, " sensors"]

    def filled(self, faults: Sequence[Fault]) -> "Sensors":
        """Return them with each fault replaced by the mean of its sound neighbours."""
        faulty = {each.channel for each in faults}
        sound = [
            name
            for name, is_on_scalp in zip(self.names, self.is_on_scalp, strict=True)
            if is_on_scalp and name not in faulty
        ]
        if not faults or not sound:
            return self
        places, signals = standard_montage().get_positions()["ch_pos"], self.signals.copy()
        others = self.signals[:, [self.names.index(name) for name in sound]]
        for channel, _, trials, _ in faults:
            weights = neighbour_weights(channel, sound, places)
            signals[trials, self.names.index(channel)] = weights @ others[trials]
        return self._replace(signals=signals)


def broken_in(recording: Recording, names: Sequence[str]) -> dict[str, str]:
    """Return what is wrong with each sensor that cannot be used in any trial."""
    broken = {}
    for name, own in zip(names, find_channels(names, recording.channels), strict=True):
        samples = recording.signals[:, recording.channels.index(own)]
        samples = samples[np.isfinite(samples)]
        if own in recording.of_type("bad"):
            broken[name] = "marked as bad"
        elif samples.size:
            for kind, faulty in find_faults(samples[None, None], [name]).items():
                broken |= dict.fromkeys(faulty, kind)
    return broken


def amplitudes(
    signals: Signals, rate: float, band: tuple[float, float]
) -> Float[np.ndarray, "trials sensors"]:
    """Measure the sensors' amplitudes, within the band that the features are of."""
    frequencies = scipy.fft.rfftfreq(signals.shape[-1], 1 / rate)
    is_inside = (frequencies >= band[0]) & (frequencies <= band[1]) & (frequencies > 0)
    window = np.hanning(signals.shape[-1] + 2)[1:-1]
    spectra = (scipy.fft.rfft(window * (x - x.mean(axis=-1, keepdims=True))) for x in signals)
    return np.array([np.linalg.norm(each[:, is_inside], axis=-1) for each in spectra])


def against_the_others(
    sizes: Float[np.ndarray, "trials sensors"], is_peer: Bool[np.ndarray, " sensors"]
) -> Float[np.ndarray, "trials sensors"]:
    """Return each amplitude over the median of the other peers', or 1 where it has none."""
    ratios = np.ones_like(sizes)
    for sensor in np.flatnonzero(is_peer) if is_peer.sum() > 1 else ():
        others = np.median(np.delete(sizes, sensor, 1)[:, np.delete(is_peer, sensor)], axis=1)
        np.divide(sizes[:, sensor], others, out=ratios[:, sensor], where=others > 0)
    return ratios


def flat_at_times(sizes: Float[np.ndarray, "trials sensors"], names: Sequence[str]) -> list[Fault]:
    """Find the sensors that are flat in some trials. A sensor that is always quiet may lie beside
    the reference, so it must have been livelier."""
    common = np.median(sizes, axis=1, keepdims=True)
    shares = np.divide(sizes, common, out=np.ones_like(sizes), where=common > 0)
    is_flat = (shares < _QUIET) & (shares < _QUIET * np.minimum(shares.max(axis=0), 3))
    return [
        Fault(name, "flat", own) for name, own in zip(names, is_flat.T, strict=True) if own.any()
    ]


def loose(
    ratios: Float[np.ndarray, "trials sensors"],
    names: Sequence[str],
    screen: Screen,
    shifts_without: Callable[[Sequence[Fault]], Shifts],
) -> list[Fault]:
    """Return the sensors that are far louder than the others, and were not so in training.

    `shifts_without` gives the features' shifts once some faults are filled in.
    """
    suspects = [
        Fault(name, "loose or noisy", own > _LOUD)
        for name, own in zip(names, ratios.T, strict=True)
        if _lasts(own > _LOUD)
    ]
    if not suspects:
        return []
    is_sound = ~np.isin(screen.channels, [each.channel for each in suspects])
    common = np.nan_to_num(median(shifts_without(suspects).of_trials[:, is_sound], axis=1))

    def confirmed(suspect: Fault, shifts: Shifts) -> list[Fault]:
        excess = shifts.of_trials - common[:, None] - least_rise(shifts)
        own = excess[:, screen.channels == suspect.channel]
        if np.isnan(own).all():
            is_sure = ratios[:, names.index(suspect.channel)] > _SURELY_LOUD
        else:
            is_sure = suspect.trials & (quantiles(own.T, [0.75])[0] > 0)
        if is_sure.mean() >= FAULTY_SHARE:
            return [suspect]
        return [suspect._replace(trials=is_sure)] if _lasts(is_sure) else []

    unmended = shifts_without([])
    faults = [fault for each in suspects for fault in confirmed(each, unmended)]
    if len(faults) < 2:
        return faults
    # One's noise reaches the others through a reference, so each is judged again without theirs.
    return [
        fault
        for each in faults
        for fault in confirmed(each, shifts_without([f for f in faults if f is not each]))
    ]


def _lasts(is_off: Bool[np.ndarray, " trials"]) -> bool:
    in_a_row = scipy.ndimage.binary_erosion(is_off, np.ones(_IN_A_ROW, bool))
    return bool(is_off.mean() >= FAULTY_SHARE or in_a_row.any())
