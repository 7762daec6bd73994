"""How large signals are, and which of them are in another unit than the rest."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.signal

from jaxsel.base.checks import InputError, listed
from jaxsel.data.features.base import Signals

# Between drift and the mains, where filters leave most signals alone
_BAND_HZ = 4, 30
_MOST_PIECES = 20
_USUAL_LEVEL = 1e-6  # of EEG
# Where nothing lies between two levels this far apart, no one recorder made both.
_WIDEST_GAP = 8
_UNIT_STEP, _UNIT_TOLERANCE = 1000, 3
_TO_OVERRULE = "preprocessing.match_units = false"


class Level(NamedTuple):
    value: float  # in volts per root hertz, or 0 without any signal
    weight: float  # Less than 1 is too little to refuse anything by.


def level_of(pieces: Signals, rate: float, passed: tuple[float, float] = (0, math.inf)) -> float:
    """Return the median spectral amplitude. A gain moves that in full, and drift, the mains, a
    rhythm or a few artifacts hardly at all. `passed` is the band that a filter has left."""
    chosen = pieces[:: math.ceil(len(pieces) / _MOST_PIECES) or 1, :, : max(round(rate), 16)]
    series = chosen.reshape(-1, chosen.shape[-1]).astype(float)
    series = series[np.isfinite(series).all(axis=1)]
    if not len(series := series[np.ptp(series, axis=1) > 0]):
        return 0
    frequencies, density = scipy.signal.periodogram(series, rate, "hann")
    is_passed = (frequencies >= passed[0]) & (frequencies <= passed[1])
    is_usual = is_passed & (frequencies >= _BAND_HZ[0]) & (frequencies <= _BAND_HZ[1])
    bins = next((each for each in (is_usual, is_passed) if each.any()), slice(None))
    # Of a pure tone, the median would measure only the rounding.
    floor = 1e-6 * np.median(density.mean(axis=1))
    return math.sqrt(max(np.median(density[:, bins]), floor))


def unit_factors(levels: Mapping[str, Level], refuses_others: bool) -> dict[str, float]:
    """Return the powers of 1,000 that bring these to one unit, for those that need one.

    Of the units that occur, it is the one in which they are nearest to the size of EEG.
    With `refuses_others`, any other large ratio raises an `InputError`.
    """
    if len(groups := _groups(levels)) < 2:
        return {}
    weights = [sum(levels[name].weight for name in group) for group in groups]
    medians = [float(np.median([levels[name].value for name in group])) for group in groups]
    main = int(np.argmax(weights))
    steps = {}
    for index, group in enumerate(groups):
        ratio = medians[index] / medians[main]
        step = round(math.log(ratio, _UNIT_STEP))
        if abs(math.log(ratio / _UNIT_STEP**step)) <= math.log(_UNIT_TOLERANCE):
            steps[index] = step
        elif refuses_others and weights[index] >= 1:
            small, large = (groups[main], group) if ratio > 1 else (group, groups[main])
            raise InputError(
                f"the signals of {listed(sorted(large), 3)} are {max(ratio, 1 / ratio):,.0f} times "
                f"those of {listed(sorted(small), 3)}, which no change of unit explains; save all "
                f"with one gain or leave some out, or if they truly are, set {_TO_OVERRULE}"
            )
    kept = steps[min(steps, key=lambda index: abs(math.log(medians[index] / _USUAL_LEVEL)))]
    return {
        name: float(_UNIT_STEP) ** (kept - step)
        for index, step in steps.items()
        if step != kept
        for name in groups[index]
    }


def _groups(levels: Mapping[str, Level]) -> list[list[str]]:
    """Sort them by their level, and part them at each wide gap."""
    groups: list[list[str]] = []
    last = 0.0
    for value, name in sorted((level.value, name) for name, level in levels.items() if level.value):
        if value > _WIDEST_GAP * last:
            groups.append([])
        groups[-1].append(name)
        last = value
    return groups


def unit_notes(factors: Mapping[str, float]) -> list[str]:
    return [
        f"By their size, the signals of {listed(n for n in factors if factors[n] == factor)} are "
        f"in another unit than the others, and were {'multiplied' if factor > 1 else 'divided'} by "
        f"{max(factor, 1 / factor):,.0f}; {_TO_OVERRULE} leaves them"
        for factor in sorted(set(factors.values()))
    ]
