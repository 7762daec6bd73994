"""The classes, runs and blocks of a subject's epochs, and a test set that keeps blocks whole."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxsel.base.checks import InputError
from jaxsel.data.origins.of_epochs import origin_of
from jaxsel.data.origins.origin import Identifier, Origin, Texts
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.blocks import (
    Blocks,
    numbered,
    rows_apart,
)
from jaxsel.data.signals.runs import RunEpochs

# The class of windows from a recording without events.
NO_CLASS = "unlabelled"


def classes_of(run: RunEpochs) -> list[str]:
    return [
        (run.classes or {}).get(event, event or NO_CLASS) for event in run.epochs.events.tolist()
    ]


def run_names(runs: Sequence[RunEpochs], origin: Origin, recipe: Recipe) -> Texts:
    """Name each trial's run. Each stretch that windows are cut from counts as one too."""
    endings = []
    for run in runs:
        numbers = run.epochs.numbers.tolist()
        has_stretches = recipe.epochs.window and len(set(numbers)) > 1
        endings += [f".{number + 1}" if has_stretches else "" for number in numbers]
    return np.char.add(origin.recording, endings)


def blocks_of(runs: Sequence[RunEpochs], recipe: Recipe, X: np.ndarray | None = None) -> Blocks:
    origin = origin_of(runs, recipe.input)
    labels = numbered(np.array([name for run in runs for name in classes_of(run)]))
    if recipe.epochs.window:
        numbers = np.concatenate([run.epochs.numbers for run in runs])
        stretches = Identifier("block", "run", numbers)
        origin = replace(origin, identifiers=[*origin.identifiers, stretches])
    is_test = np.concatenate([run.epochs.is_test for run in runs])
    return origin.blocks(labels, None if any(run.is_sorted for run in runs) else X, is_test)


def with_test_set(runs: list[RunEpochs], recipe: Recipe, share: float) -> list[RunEpochs]:
    """Mark a share of each class's blocks as the test set, the same every time.

    It is drawn before the ICA is fitted. Other trials that overlap it are dropped.
    """
    if any(run.epochs.is_test.any() for run in runs):
        raise InputError("epochs.test_share would draw a test set, but these files have their own")
    classes = np.array([c for run in runs for c in classes_of(run)])
    blocks = blocks_of(runs, recipe)
    numbers = np.arange(len(classes)) if blocks.numbers is None else blocks.numbers
    rng = np.random.default_rng(0)
    is_test = np.zeros(len(classes), bool)
    for name in np.unique(classes).tolist():
        own = np.unique(numbers[classes == name])
        count = round(share * len(own))
        if blocks.numbers is not None:
            count = min(max(count, 1), len(own) - 1)
        if not 0 < count < len(own):
            raise InputError(f"epochs.test_share cannot split the {len(own)} trials of {name!r}")
        is_drawn = np.isin(own, numbers[is_test])
        is_test |= np.isin(
            numbers, rng.permutation(own[~is_drawn])[: max(count - is_drawn.sum(), 0)]
        )
    is_kept = is_test.copy()
    is_kept[rows_apart(blocks.spans, np.flatnonzero(is_test), len(classes))] = True
    edges = np.cumsum([len(run.epochs.events) for run in runs])[:-1]
    return [
        run._replace(epochs=run.epochs._replace(is_test=tested).take(kept))
        for run, tested, kept in zip(
            runs, np.split(is_test, edges), np.split(is_kept, edges), strict=True
        )
    ]
