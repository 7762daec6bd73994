"""The classes, runs and blocks of a subject's epochs, and a test set that keeps blocks whole."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxsel.data.blocks import Blocks, find_blocks, is_tied, numbered, rows_apart, source_groups
from jaxsel.data.recipe import Recipe
from jaxsel.data.runs import RunEpochs

# The class of windows from a recording without events.
NO_CLASS = "unlabelled"


def classes_of(run: RunEpochs) -> list[str]:
    return [
        (run.classes or {}).get(event, event or NO_CLASS) for event in run.epochs.events.tolist()
    ]


def run_names(run: RunEpochs, recipe: Recipe, by_stretch: bool = True) -> list[str]:
    """A file may name runs of its own. Each stretch that windows are cut from counts as one too."""
    has_stretches = by_stretch and recipe.epochs.window and len(set(run.epochs.numbers)) > 1
    whole = run.source.run_name
    prefix = "" if whole == "1" else f"{whole}/"
    names = [prefix + own if own else whole for own in run.epochs.owners[:, 1].tolist()]
    pairs = zip(names, run.epochs.numbers, strict=True)
    return [f"{name}.{number + 1}" for name, number in pairs] if has_stretches else names


def blocks_of(runs: Sequence[RunEpochs], recipe: Recipe, X: np.ndarray | None = None) -> Blocks:
    def of_all(part: Callable[[RunEpochs], Any]) -> np.ndarray:
        return np.concatenate([np.broadcast_to(part(run), len(run.epochs.events)) for run in runs])

    labels, onsets = numbered(of_all(classes_of)), of_all(lambda run: run.epochs.onsets)
    names = of_all(lambda run: run_names(run, recipe, by_stretch=False))
    sources = [source_groups(of_all(lambda run: run.epochs.owners[:, 2]), names, labels, True)]
    if recipe.epochs.window:
        sources.append(numbered(names, of_all(lambda run: run.epochs.numbers)))
    if is_tied(sessions := of_all(lambda run: run.source.session or ""), labels):
        sources.append(sessions)
    is_test = of_all(lambda run: run.epochs.is_test)
    spans = np.concatenate([run.epochs.spans for run in runs])
    times = None if np.isnan(onsets).any() else onsets
    # Files of an official split are often sorted by class.
    return find_blocks(labels, names, sources, spans, times, None if is_test.any() else X, is_test)


def with_test_set(runs: list[RunEpochs], recipe: Recipe, share: float) -> list[RunEpochs]:
    """A share of each class's blocks, drawn before the ICA is fitted, and the same every time.
    Other trials that overlap them are dropped."""
    if any(run.epochs.is_test.any() for run in runs):
        raise ValueError("epochs.test_share would draw a test set, but these files have their own")
    classes, blocks = (
        np.array([c for run in runs for c in classes_of(run)]),
        blocks_of(runs, recipe),
    )
    numbers = np.arange(len(classes)) if blocks.numbers is None else blocks.numbers
    rng, is_test = np.random.default_rng(0), np.zeros(len(classes), bool)
    for name in np.unique(classes).tolist():
        own = np.unique(numbers[classes == name])
        count = round(share * len(own))
        if blocks.numbers is not None:
            count = min(max(count, 1), len(own) - 1)
        if not 0 < count < len(own):
            raise ValueError(f"epochs.test_share cannot split the {len(own)} trials of {name!r}")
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
