"""An equally long stretch of each subject's signals, for selecting electrodes without labels."""

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError, listed, located, number
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.epochs import Epoching, Epochs
from jaxsel.data.signals.filters import BandPass
from jaxsel.data.signals.ica_length import check_length, fewest_samples
from jaxsel.data.signals.recording import Recording
from jaxsel.data.signals.runs import cleaned, read_runs
from jaxsel.data.sources.files import SubjectFiles

# The paper's, which hold wherever the recipe is silent.
_BAND_PASS = BandPass(kind="elliptic", low=4, high=30, order=6, ripple=1, attenuation=50)
_RATE = 128
_SECONDS = 30


class Span(NamedTuple):
    events: Sequence[str] = ()
    skip: float = 0.0
    seconds: float | None = None


class Excerpts(NamedTuple):
    signals: dict[str, Float[np.ndarray, "channels samples"]]  # by subject
    rate: float
    channels: list[str]
    positions: Float[np.ndarray, "channels 3"] | None
    notes: list[str]


def with_paper_defaults(recipe: Recipe) -> Recipe:
    steps = recipe.preprocessing
    filled = {"band_pass": steps.band_pass or _BAND_PASS, "resample": steps.resample or _RATE}
    return recipe.model_copy(update={"preprocessing": steps.model_copy(update=filled)})


def read_excerpts(study: Sequence[SubjectFiles], recipe: Recipe, span: Span) -> Excerpts:
    """Read an excerpt of each subject, in the first subject's order of channels.

    Only the excerpts stay in memory.
    """
    number("--skip", span.skip, 0)
    number("--seconds", span.seconds or 0, 0)
    first = _excerpt(study[0], recipe, span)
    signals = dict(first.signals)
    whose = {note: [study[0].name] for note in first.notes}
    for files in study[1:]:
        own = _excerpt(files, recipe, span)
        for (lacking, few), (having, many) in (
            ((files, own), (study[0], first)),
            ((study[0], first), (files, own)),
        ):
            if missing := [name for name in many.channels if name not in few.channels]:
                raise InputError(
                    f"{lacking.sources[0].path}: it lacks {listed(missing)}, which "
                    f"{having.sources[0].path} has; list the channels that all subjects have under "
                    "preprocessing.channels in a recipe"
                )
        signals[files.name] = own.signals[files.name][list(map(own.channels.index, first.channels))]
        for note in own.notes:
            whose.setdefault(note, []).append(files.name)
    notes = [f"{listed(names)}: {note}" for note, names in whose.items()]
    lengths = {name: each.shape[1] for name, each in signals.items()}
    shortest = min(lengths, key=lambda name: lengths[name])
    if lengths[shortest] < max(lengths.values()):
        seconds = lengths[shortest] / first.rate
        notes.append(f"All subjects are cut to the {seconds:g} s that {shortest} has")
    signals = {name: each[:, : lengths[shortest]] for name, each in signals.items()}
    return first._replace(signals=signals, notes=notes)


def _excerpt(files: SubjectFiles, recipe: Recipe, span: Span) -> Excerpts:
    recipe = recipe.model_copy(update={"covariances": None, "bank": None})
    content = read_runs(files, recipe, partial(_cut, recipe.epochs, span.events))
    with located(listed((source.path for source in files.sources), 3)):
        if isinstance(content, list):
            raise InputError("this is a table of features, but ICA needs a recording")
        layout = content.layout
        notes = [*files.notes, *content.notes]
        spatial, runs = cleaned(content.runs, layout, recipe, notes)
        # An official test set stays unseen, so that a montage can still be scored on it.
        pieces = [
            piece
            for _, epochs, *_ in runs
            for piece in epochs.signals[recipe.epochs.is_calm(epochs.signals) & ~epochs.is_test]
        ]
        if not pieces:
            raise InputError("every epoch is a test trial, or above epochs.reject")
        rate = layout.rate
        channels = spatial.channels
        rest = np.hstack(pieces)[:, round(span.skip * rate) :]
        seconds = span.seconds or max(
            _SECONDS, math.ceil(fewest_samples(len(channels), rate) / rate)
        )
        if span.seconds and rest.shape[1] < round(seconds * rate):
            raise InputError(
                f"{seconds:g} s are wanted, but only {rest.shape[1] / rate:g} s are there"
            )
        signals = rest[:, : round(seconds * rate)].copy()
        check_length(signals, rate)
    return Excerpts({files.name: signals}, rate, channels, layout.positions_of(channels), notes)


def _cut(
    epoching: Epoching, events: Sequence[str], recording: Recording, classes: dict[str, str] | None
) -> Epochs:
    """Cut the trials that were asked for, or without any, all but the spans marked as bad."""
    wanted = dict.fromkeys(events, "") or classes
    if wanted or recording.is_epoched or (epoching.start, epoching.stop) != (None, None):
        window = None if recording.is_epoched else epoching.window
        return epoching.model_copy(update={"window": window}).cut(recording, wanted)
    return Epoching(window=1).cut(dataclasses.replace(recording, events=[]), None)
