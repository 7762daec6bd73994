"""Recordings that come as MNE's objects."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from jaxsel.base.checks import InputError, listed, located
from jaxsel.data.readers.through_mne import from_mne
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.subject_units import gains_of, with_gain
from jaxsel.data.sources.files import Source, SubjectFiles
from jaxsel.data.subject import without_zeros

_ONLY_SUBJECT = "subject"


def from_objects(given: Any, recipe: Recipe) -> Iterator[SubjectFiles]:
    """Yield each subject's runs from MNE's objects.

    A mapping is asked for one subject at a time, and only once unless it is a `dict`.
    """
    subjects = given if isinstance(given, Mapping) else {_ONLY_SUBJECT: given}
    if not subjects:
        raise InputError("the mapping holds no subject")

    def each() -> Iterator[SubjectFiles]:
        return (subject_of(str(name), subjects[name], recipe) for name in subjects)

    gains = gains_of(each(), recipe) if isinstance(given, dict) and len(given) > 1 else {}
    yield from map(partial(with_gain, gains=gains), each())


def subject_of(name: str, given: Any, recipe: Recipe) -> SubjectFiles:
    sources = []
    files = recipe.files
    for session, run, content in _runs_in(given):
        in_session = f", session {session}" if session else ""
        place = Path(f"subject {name}{in_session}, run {run}")
        if files.wants(run):
            with located(place):
                own = from_mne(content, recipe.input)
            sources.append(Source(run, place, files.is_test(place), session=session, recording=own))
    if not sources:
        wanted = f" among the recipe's files.runs ({listed(files.runs)})" if files.runs else ""
        raise InputError(f"subject {name}: there is no run{wanted}")
    return SubjectFiles(name, sources)


def _runs_in(given: Any) -> Iterator[tuple[str | None, str, Any]]:
    """Yield the session, name and content of each run.

    `given` is one run, a list or a mapping of runs, or a mapping of sessions to those.
    """
    if isinstance(given, list | tuple):
        given = dict(enumerate(given, start=1))
    for key, content in given.items() if isinstance(given, Mapping) else [(1, given)]:
        if isinstance(content, Mapping | list | tuple):
            yield from ((str(key), run, own) for _, run, own in _runs_in(content))
        else:
            yield None, without_zeros(str(key)), content
