"""What a report must know of a schedule, beyond its settings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import listed
from jaxsel.data.blocks import KEPT_TOGETHER, has_one_class_each
from jaxsel.data.subject import Subject
from jaxsel.results.records import Record
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.early_stop import NO_GAIN
from jaxsel.stats.balance import are_unequal
from jaxsel.sweep.schedule import Schedule


def about(schedule: Schedule) -> dict[str, Any]:
    """The recipe, notes, caveats and positions that go into `settings.json`."""
    positions: dict[str, list[float]] = {}
    for subject in schedule.described.values():
        positions = known_positions(subject.channel_names, subject.positions) | positions
    subjects, recipe = list(schedule.sources()), schedule.recipe
    caveats = [f"Warning: {each}" for each in _caveats(schedule, subjects, recipe)]
    return {
        "recipe": recipe,
        "notes": [
            *caveats,
            *dict.fromkeys(schedule.notes),
            *_scoring_notes(schedule, subjects, recipe),
        ],
        "caveats": caveats,
        "n_independent": {
            each.name: len(np.unique(each.blocks))
            for each in subjects
            if each.blocks is not None and has_one_class_each(each.blocks, each.labels)
        },
        "positions": positions,
        "optimizer_kinds": kinds_of(setup.settings.optimizer for setup in schedule.setups),
    }


def early_stops(records: Iterable[Record], option: str) -> list[str]:
    outer = [each for each in records if "scores" in each]
    spent = [
        each["scores"]["n_evaluations"] for each in outer if each.get("stop_reason") == NO_GAIN
    ]
    if not spent:
        return []
    return [
        f"{len(spent):,} of {len(outer):,} searches stopped early, after about "
        f"{np.median(spent):,.0f} evaluations: on their training trials they gained no more than "
        f"chance would. To search longer, set {option}."
    ]


def known_positions(
    channels: Sequence[str], positions: Float[np.ndarray, "channels 3"] | None
) -> dict[str, list[float]]:
    pairs = () if positions is None else zip(channels, positions, strict=True)
    return {name: place.tolist() for name, place in pairs if np.isfinite(place).all()}


def kinds_of(optimizers: Iterable[object]) -> list[str]:
    return sorted({type(each).__name__ for each in optimizers})


def _scoring_notes(
    schedule: Schedule, subjects: Sequence[Subject], recipe: Mapping[str, Any]
) -> list[str]:
    """What a held-out score rests on, where a reader could not tell."""
    notes = list(dict.fromkeys(n for each in subjects if each.label_column for n in each.notes))
    if schedule.is_by_subject:
        notes.append("Each subject has one class, so all form one problem, split by subject.")
    elif blocked := [each.name for each in subjects if each.blocks is not None]:
        notes.append(f"{KEPT_TOGETHER}: {listed(blocked)}.")
    if split := [each.name for each in subjects if schedule.protocol.is_official_for(each)]:
        is_drawn = recipe.get("epochs", {}).get("test_share")
        which = "the test set that the recipe set aside" if is_drawn else "the official test set"
        notes.append(f"Scored on {which}: {listed(split)}.")
    return notes


def _caveats(
    schedule: Schedule, subjects: Sequence[Subject], recipe: Mapping[str, Any]
) -> list[str]:
    """Why a held-out score may not be the one to expect."""
    whose: dict[str, list[str]] = {}
    for subject in subjects:
        for caveat in subject.caveats:
            whose.setdefault(caveat, []).append(subject.name)
    caveats = [
        caveat + f" This concerns {listed(names)}." * (len(names) < len(subjects))
        for caveat, names in whose.items()
    ]
    is_split = all(schedule.protocol.is_official_for(each) for each in subjects)
    if recipe.get("preprocessing", {}).get("ica") and not is_split:
        caveats.append(
            "the ICA was fitted, without labels, on trials that the folds test, so these scores "
            "are not wholly held out. With files.test or epochs.test_share in the recipe they are."
        )
    return caveats + _unequal_classes(schedule, subjects)


def _unequal_classes(schedule: Schedule, subjects: Sequence[Subject]) -> list[str]:
    counts = {each.name: np.bincount(each.labels) for each in subjects}
    shares = {name: own.max() / own.sum() for name, own in counts.items() if are_unequal(own)}
    if not shares:
        return []
    where = f" in {listed(shares)}" * (len(shares) < len(counts))
    is_weighted = all(
        getattr(chosen_classifier(setup.settings.classifier), "class_weight", None)
        for setup in schedule.setups
    )
    way_out = ', and try --balanced (in a study, the classifier\'s class_weight = "balanced")'
    return [
        f"The classes are unequal{where}: always naming the largest scores "
        f"{np.mean(list(shares.values())):.1%}. Go by the balanced accuracy"
        f"{way_out * (not is_weighted)}."
    ]
