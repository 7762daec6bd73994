"""What a held-out score rests on, where a reader could not tell."""

from collections.abc import Mapping
from typing import Any

from jaxsel.checks import listed
from jaxsel.sweep.plan import Plan


def scoring_notes(plan: Plan, recipe: Mapping[str, Any]) -> list[str]:
    subjects = {each.name: each for each in plan.described.values()}.values()
    notes = list(
        dict.fromkeys(note for each in subjects if each.label_column for note in each.notes)
    )
    split = [each.name for each in subjects if plan.protocol.is_official_for(each)]
    if split:
        notes.append(f"Scored on the official test set: {listed(split)}.")
    if recipe.get("preprocessing", {}).get("ica") and len(split) < len(subjects):
        notes.append(
            "Warning: the ICA was fitted, without labels, on trials that the folds test, so these "
            "scores are not wholly held out. With files.test in the recipe they are."
        )
    return notes
