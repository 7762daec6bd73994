"""What a report must know of a schedule, beyond its settings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import listed
from jaxsel.base.columns import RUN
from jaxsel.data.signals.blocks import KEPT_TOGETHER, has_one_class_each
from jaxsel.data.subject import Subject
from jaxsel.results.saved_work import SavedWork
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.early_stop import NO_GAIN
from jaxsel.stats.balance import are_unequal
from jaxsel.sweep.schedule import Schedule


def about(schedule: Schedule) -> dict[str, Any]:
    """The recipe, notes, caveats and positions that go into `settings.json`."""
    positions: dict[str, list[float]] = {}
    for subject in schedule.described.values():
        positions = known_positions(subject.channel_names, subject.positions) | positions
    subjects, recipe = list(schedule.sources.values()), schedule.inputs.recipe
    caveats = [f"Warning: {caveat}" for caveat in _caveats(schedule, subjects)]
    return {
        "recipe": recipe,
        "notes": [
            *caveats,
            *dict.fromkeys(schedule.notes),
            *_scoring_notes(schedule, subjects, recipe),
        ],
        "caveats": caveats,
        "n_independent": {
            subject.name: len(np.unique(subject.blocks))
            for subject in subjects
            if subject.blocks is not None and has_one_class_each(subject.blocks, subject.labels)
        },
        **_scope(schedule, subjects),
        "borrowed": schedule.borrowed,
        "positions": positions,
        "optimizer_kinds": kinds_of(setup.settings.optimizer for setup in schedule.inputs.setups),
    }


def _scope(schedule: Schedule, subjects: Sequence[Subject]) -> dict[str, Any]:
    """Say what is new about the test trials, and how many sessions a subject has at most."""
    protocol = schedule.inputs.protocol
    if schedule.is_by_subject or protocol.pools_subjects:
        return {"held_out": "people", "n_sessions": 1}
    counts = [1 if one.sessions is None else len(set(one.sessions)) for one in subjects]
    are_new = bool(subjects) and all(map(protocol.scores_new_sessions, subjects))
    return {"held_out": "sessions" if are_new else "trials", "n_sessions": max(counts, default=1)}


def early_stops(saved: SavedWork, option: str) -> list[str]:
    """Say how many of the scored searches stopped by themselves, if any did."""
    scored = [
        (records.results, row) for records, row in saved.finished.values() if records.results.tests
    ]
    spent = [
        results.tests["n_evaluations"][results.tests[RUN].searchsorted(row)]
        for results, row in scored
        if results.runs["stop_reason"][row] == NO_GAIN
    ]
    if not spent:
        return []
    return [
        f"{len(spent):,} of {len(scored):,} searches stopped early, after about "
        f"{np.median(spent):,.0f} evaluations: on their training trials they gained no more than "
        f"chance would. To search longer, set {option}."
    ]


def known_positions(
    channels: Sequence[str], positions: Float[np.ndarray, "channels 3"] | None
) -> dict[str, list[float]]:
    pairs = () if positions is None else zip(channels, positions, strict=True)
    return {name: place.tolist() for name, place in pairs if np.isfinite(place).all()}


def kinds_of(optimizers: Iterable[object]) -> list[str]:
    return sorted({type(optimizer).__name__ for optimizer in optimizers})


def _scoring_notes(
    schedule: Schedule, subjects: Sequence[Subject], recipe: Mapping[str, Any]
) -> list[str]:
    """What a held-out score rests on, where a reader could not tell."""
    notes = list(
        dict.fromkeys(n for subject in subjects if subject.label_column for n in subject.notes)
    )
    if schedule.is_by_subject:
        notes.append("Each subject has one class, so all form one problem, split by subject.")
    elif blocked := [subject.name for subject in subjects if subject.blocks is not None]:
        notes.append(f"{KEPT_TOGETHER}: {listed(blocked)}.")
    if split := [
        subject.name for subject in subjects if schedule.inputs.protocol.is_official_for(subject)
    ]:
        is_drawn = recipe.get("epochs", {}).get("test_share")
        which = "the test set that the recipe set aside" if is_drawn else "the official test set"
        notes.append(f"Scored on {which}: {listed(split)}.")
    return notes


def _caveats(schedule: Schedule, subjects: Sequence[Subject]) -> list[str]:
    """Why a held-out score may not be the one to expect."""
    whose: dict[str, list[str]] = {}
    for subject in subjects:
        for caveat in subject.caveats:
            whose.setdefault(caveat, []).append(subject.name)
    caveats = [
        f"{caveat} This concerns {listed(names)}." if len(names) < len(subjects) else caveat
        for caveat, names in whose.items()
    ]
    inputs = schedule.inputs
    recipes: list[Mapping[str, Any]] = [
        inputs.recipe_of(one.name) for one in subjects if not inputs.protocol.is_official_for(one)
    ]
    if any(recipe.get("preprocessing", {}).get("ica") for recipe in recipes):
        caveats.append(
            "the ICA was fitted, without labels, on trials that the folds test, so these scores "
            "are not wholly held out. With files.test or epochs.test_share in the recipe they are."
        )
    return caveats + _unequal_classes(schedule, subjects)


def _unequal_classes(schedule: Schedule, subjects: Sequence[Subject]) -> list[str]:
    counts = {subject.name: np.bincount(subject.labels) for subject in subjects}
    shares = {
        name: sizes.max() / sizes.sum() for name, sizes in counts.items() if are_unequal(sizes)
    }
    if not shares:
        return []
    where = f" in {listed(shares)}" if len(shares) < len(counts) else ""
    is_weighted = all(
        getattr(chosen_classifier(setup.settings.classifier), "class_weight", None)
        for setup in schedule.inputs.setups
    )
    # Listed data sets each have their own classes, so they get a range and no mean.
    scores = (
        sorted(shares.values()) if schedule.inputs.recipes else [np.mean(list(shares.values()))]
    )
    score = " to ".join(dict.fromkeys(f"{scores[end]:.1%}" for end in (0, -1)))
    return [
        f"The classes are unequal{where}: always naming the largest scores "
        f"{score}. Go by the balanced accuracy"
        f"{'' if is_weighted else ', and try --balanced'}."
    ]
