"""Bring the runs, sessions and people in one subject's files to one unit."""

import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.epochs import Epochs
from jaxsel.data.signals.levels import Level, level_of, unit_factors, unit_notes
from jaxsel.data.tables.columns import kind_by_name

# An artifact may fill a shorter part, and one person alone cannot give a class away.
_TELLING_SECONDS, TELLING_PEOPLE = 10, 2


class _Part(NamedTuple):
    """The trials of one file that share their person, session and run."""

    epochs: Epochs
    rows: Int[np.ndarray, " trials"]


def match_units(files: Mapping[Path, Epochs], rate: float, recipe: Recipe) -> list[str]:
    """Scale the epochs in place, and return notes on that."""
    people = _parts_by_person(files, recipe)
    if sum(map(len, people.values())) < 2:
        return []
    band = recipe.preprocessing.band_pass
    passed = (band.low, band.high) if band else (0, math.inf)
    notes, of_people = [], {}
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


def _parts_by_person(files: Mapping[Path, Epochs], recipe: Recipe) -> dict[str, dict[str, _Part]]:
    """Both go by the names that a message gives them."""
    options = recipe.input
    named = {options.group: "run", options.subject: "subject", options.label: "label"}
    has_equal_names = len({path.name for path in files}) < len(files)
    people: dict[str, dict[str, _Part]] = defaultdict(dict)
    for path, epochs in files.items():
        told: dict[str, list[list[str]]] = {"subject": [], "run": []}
        for name, values in epochs.identifiers.items():
            if (kind := named.get(name) or kind_by_name(name.rpartition(".")[2])) in told:
                told[kind].append([f"{name} {value}" for value in values])
        rows_of = defaultdict(list)
        for row in range(len(epochs.events)):
            person, run = ([each[row] for each in told[kind]] for kind in ("subject", "run"))
            file = str(path) if has_equal_names else path.name
            rows_of[" ".join(person), " ".join([file, *person, *run])].append(row)
        for (whose, name), rows in rows_of.items():
            people[whose][name] = _Part(epochs, np.array(rows))
    return people
