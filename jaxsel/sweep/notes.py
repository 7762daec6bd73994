"""What a report must know of a plan, beyond its settings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxsel.checks import listed
from jaxsel.sweep.plan import Plan


def about(plan: Plan, recipe: Mapping[str, Any]) -> dict[str, Any]:
    """For `settings.json`."""
    positions: dict[str, list[float]] = {}
    for subject in plan.described.values():
        positions = known_positions(subject.channel_names, subject.positions) | positions
    return {
        "recipe": recipe,
        "notes": [*dict.fromkeys(plan.notes), *_scoring_notes(plan, recipe)],
        "positions": positions,
        "optimizer_kinds": kinds_of(cell.selector.optimizer for cell in plan.cells),
    }


def known_positions(
    channels: Sequence[str], positions: Float[np.ndarray, "channels 3"] | None
) -> dict[str, list[float]]:
    pairs = () if positions is None else zip(channels, positions, strict=True)
    return {name: place.tolist() for name, place in pairs if np.isfinite(place).all()}


def kinds_of(optimizers: Iterable[object]) -> list[str]:
    return sorted({type(each).__name__ for each in optimizers})


def _scoring_notes(plan: Plan, recipe: Mapping[str, Any]) -> list[str]:
    """What a held-out score rests on, where a reader could not tell."""
    subjects = {each.name: each for each in plan.described.values()}.values()
    notes = list(
        dict.fromkeys(note for each in subjects if each.label_column for note in each.notes)
    )
    split = [each.name for each in subjects if plan.protocol.is_official_for(each)]
    if split:
        is_drawn = recipe.get("epochs", {}).get("test_share")
        which = "the test set that the recipe set aside" if is_drawn else "the official test set"
        notes.append(f"Scored on {which}: {listed(split)}.")
    if recipe.get("preprocessing", {}).get("ica") and len(split) < len(subjects):
        notes.append(
            "Warning: the ICA was fitted, without labels, on trials that the folds test, so these "
            "scores are not wholly held out. With files.test or epochs.test_share in the recipe "
            "they are."
        )
    return notes
