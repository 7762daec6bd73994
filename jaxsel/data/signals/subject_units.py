"""Bring the subjects of a study to one unit, before any of them is prepared."""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxsel.base.checks import InputError
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.levels import TELLING_PEOPLE, Level, level_of, unit_factors, unit_notes
from jaxsel.data.signals.recording import VOLTS_PER_UNIT, Recording
from jaxsel.data.signals.runs import read_source
from jaxsel.data.sources.files import SubjectFiles
from jaxsel.data.sources.labels import Labeller


def with_gains(study: list[SubjectFiles], recipe: Recipe) -> list[SubjectFiles]:
    gains = gains_of(study, recipe) if len(study) > 1 else {}
    return [with_gain(files, gains) for files in study]


def with_gain(files: SubjectFiles, gains: Mapping[str, float]) -> SubjectFiles:
    if (gain := gains.get(files.name)) is None:
        return files
    return files._replace(gain=gain, notes=[*files.notes, *unit_notes({files.name: gain})])


def gains_of(study: Iterable[SubjectFiles], recipe: Recipe) -> dict[str, float]:
    """Return the factor of each subject that needs one. It goes by their first recordings."""
    if not recipe.preprocessing.match_units:
        return {}
    levels = {}
    are_pooled = True
    for files in study:
        try:
            content, _ = read_source(files.sources[0], recipe, Labeller(files, recipe))
        except InputError:  # It is reported when the subject is prepared.
            continue
        if not isinstance(content, Recording):
            return {}
        levels[files.name] = Level(_level_of(content), 1 / TELLING_PEOPLE)
        are_pooled &= _has_one_class(files, content)
        del content
    return unit_factors(levels, are_pooled)


def _has_one_class(files: SubjectFiles, first: Recording) -> bool:
    """Whether a subject has one class.

    Such people are always scored together, so a gain could pass for a class.
    """
    if first_label := files.sources[0].label:
        return all(source.label == first_label for source in files.sources)
    return len(files.sources) == len({event.code for event in first.events if event.code}) == 1


def _level_of(recording: Recording) -> float:
    if not recording.rate:
        return 0
    pieces = recording.signals[:, recording.is_brain]
    if not recording.is_epoched:
        length = min(max(round(recording.rate), 16), pieces.shape[-1])
        windows = np.lib.stride_tricks.sliding_window_view(pieces[0], length, axis=-1)
        pieces = windows[:, ::length].swapaxes(0, 1)
    return level_of(pieces, recording.rate) * VOLTS_PER_UNIT[recording.likely_unit()]
