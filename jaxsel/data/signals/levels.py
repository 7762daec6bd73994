"""Measure how large signals are, and bring those that are in another unit to that of the rest."""

import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal
from jaxtyping import Int

from jaxsel.base.checks import InputError, listed
from jaxsel.data.features.base import Signals
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.epochs import Epochs
from jaxsel.data.tables.columns import kind_of_variable

# Between drift and the mains, where filters leave most signals alone
_BAND_HZ = 4, 30
_MOST_PIECES = 20
_USUAL_LEVEL = 1e-6  # of EEG
# Where nothing lies between two levels this far apart, no one recorder made both.
_WIDEST_GAP = 8
_UNIT_STEP = 1000
_UNIT_TOLERANCE = 3
_TO_OVERRULE = "preprocessing.match_units = false"

# An artifact may fill a shorter part, and one person alone cannot give a class away.
_TELLING_SECONDS = 10
TELLING_PEOPLE = 2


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
    """Return the powers of 1,000 that bring the signals to one unit, for those that need one.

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
    """Sort the names by their levels, and split them into groups at each wide gap."""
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


class _RunPart(NamedTuple):
    """The trials of one file that share their person, session and run."""

    epochs: Epochs
    rows: Int[np.ndarray, " trials"]


def match_units(files: Mapping[Path, Epochs], rate: float, recipe: Recipe) -> list[str]:
    """Bring the runs, sessions and people in one subject's files to one unit.

    The epochs are scaled in place, and notes on that are returned.
    """
    people = _parts_by_person(files, recipe)
    if sum(map(len, people.values())) < 2:
        return []
    band = recipe.preprocessing.band_pass
    passed = (band.low, band.high) if band else (0, math.inf)
    notes = []
    of_people = {}
    for person, parts in people.items():
        levels = {
            name: Level(
                level_of(epochs.signals[rows], rate, passed),
                len(rows) * epochs.signals.shape[-1] / rate / _TELLING_SECONDS,
            )
            for name, (epochs, rows) in parts.items()
        }
        factors = unit_factors(levels, refuses_others=True)
        for name, factor in factors.items():
            parts[name].epochs.signals[parts[name].rows] *= factor
        matched = [level.value * factors.get(name, 1) for name, level in levels.items()]
        of_people[person] = Level(float(np.median(matched)), 1 / TELLING_PEOPLE)
        notes += unit_notes(factors)
    # People with one class each are always scored together.
    are_pooled = all(
        len({event for epochs, rows in parts.values() for event in epochs.events[rows]}) == 1
        for parts in people.values()
    )
    factors = unit_factors(of_people, are_pooled)
    for person, factor in factors.items():
        for epochs, rows in people[person].values():
            epochs.signals[rows] *= factor
    return notes + unit_notes(factors)


def _parts_by_person(
    files: Mapping[Path, Epochs], recipe: Recipe
) -> dict[str, dict[str, _RunPart]]:
    """Group the trials by person, and then by file and run.

    The keys are the names that messages use.
    """
    options = recipe.input
    named = {options.group: "run", options.subject: "subject", options.answers: "label"}
    has_equal_names = len({path.name for path in files}) < len(files)
    people: dict[str, dict[str, _RunPart]] = defaultdict(dict)
    for path, epochs in files.items():
        told: dict[str, list[list[str]]] = {"subject": [], "run": []}
        for name, values in epochs.identifiers.items():
            if (kind := named.get(name) or kind_of_variable(name)) in told:
                told[kind].append([f"{name} {value}" for value in values])
        rows_of = defaultdict(list)
        for row in range(len(epochs.events)):
            person, run = ([each[row] for each in told[kind]] for kind in ("subject", "run"))
            file = str(path) if has_equal_names else path.name
            rows_of[" ".join(person), " ".join([file, *person, *run])].append(row)
        for (whose, name), rows in rows_of.items():
            people[whose][name] = _RunPart(epochs, np.array(rows))
    return people
