"""What a report must know of a schedule, beyond its settings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError, listed
from jaxsel.base.columns import RUN
from jaxsel.data.signals.blocks import KEPT_TOGETHER, has_one_class_each
from jaxsel.data.subject import Subject
from jaxsel.evaluation.pool import POOL
from jaxsel.results.saved_work import SavedWork
from jaxsel.selection.presets import avoids_artifacts, with_balance
from jaxsel.selection.searches import optimizer_at_work
from jaxsel.selection.searches.population import NO_GAIN
from jaxsel.sweep.schedule import Schedule


def about(schedule: Schedule) -> dict[str, Any]:
    """Return the recipe, notes, caveats and positions that go into `settings.json`."""
    positions: dict[str, list[float]] = {}
    for subject in schedule.described.values():
        positions = known_positions(subject.channel_names, subject.positions) | positions
    recipe, sources = schedule.inputs.recipe, list(schedule.sources.values())
    subjects = [subject for subject in sources if subject.name not in schedule.withheld]
    caveats = [f"Warning: {caveat}" for caveat in _caveats(subjects)]
    targets = {one.class_names[0]: None for one in sources if one.target is not None}
    if targets and any(one.target is None for one in sources):
        raise InputError("some data have classes and some a continuous target; study them apart")
    return {
        "recipe": recipe,
        "notes": [
            *caveats,
            *dict.fromkeys(schedule.notes),
            *dict.fromkeys(note for subject in sources for note in _notes_on_reading(subject)),
            *_scoring_notes(schedule, subjects, recipe),
        ],
        "caveats": caveats,
        "withheld": schedule.withheld,
        **({"target": listed(targets)} if targets else {}),
        "is_balanced": _is_balanced(schedule, subjects),
        "n_independent": {
            subject.name: len(np.unique(subject.blocks))
            for subject in subjects
            if subject.blocks is not None and has_one_class_each(subject.blocks, subject.y)
        },
        **_scope(schedule, subjects),
        "avoids_artifacts": all(
            avoids_artifacts(setup.settings) for setup in schedule.inputs.setups
        ),
        "borrowed": schedule.borrowed,
        "positions": positions,
        "optimizer_kinds": kinds_of(
            optimizer_at_work(setup.settings) for setup in schedule.inputs.setups
        ),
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


def _notes_on_reading(subject: Subject) -> Sequence[str]:
    """Return the notes on a table or a pool. `prepare` has shown a store's notes already."""
    return subject.notes if subject.label_column or subject.name == POOL else ()


def _scoring_notes(
    schedule: Schedule, subjects: Sequence[Subject], recipe: Mapping[str, Any]
) -> list[str]:
    """Say what a held-out score rests on, where a reader could not tell."""
    notes = []
    if schedule.is_by_subject:
        kind = "class" if subjects[0].target is None else "value of the target"
        notes.append(f"Each subject has one {kind}, so all form one problem, split by subject.")
    elif blocked := [subject.name for subject in subjects if subject.blocks is not None]:
        notes.append(f"{KEPT_TOGETHER}: {listed(blocked)}.")
    if split := [
        subject.name for subject in subjects if schedule.inputs.protocol.is_official_for(subject)
    ]:
        is_drawn = recipe.get("epochs", {}).get("test_share")
        which = "the test set that the recipe set aside" if is_drawn else "the official test set"
        notes.append(f"Scored on {which}: {listed(split)}.")
    return notes


def _caveats(subjects: Sequence[Subject]) -> list[str]:
    """Why a held-out score that the user has insisted on may not be the one to expect."""
    whose: dict[str, list[str]] = {}
    for subject in subjects:
        for caveat in subject.caveats:
            whose.setdefault(caveat, []).append(subject.name)
    return [
        f"{caveat} This concerns {listed(names)}." if len(names) < len(subjects) else caveat
        for caveat, names in whose.items()
    ]


def _is_balanced(schedule: Schedule, subjects: Sequence[Subject]) -> bool:
    """Whether any setup weights the classes of any subject."""
    labels = [subject.labels for subject in subjects]
    return any(with_balance(setup.settings, *labels).balanced for setup in schedule.inputs.setups)
