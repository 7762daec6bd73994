"""Recordings that come as objects: MNE's, or a data set of MOABB."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne

from jaxsel.base.checks import listed, located, look_up, naming_damage
from jaxsel.base.extras import for_formats
from jaxsel.data.features import BandPower
from jaxsel.data.readers.through_mne import from_mne
from jaxsel.data.recipe import Recipe
from jaxsel.data.sources import Source, SubjectFiles
from jaxsel.data.subject import without_zeros

_ONLY_SUBJECT = "subject"


def from_objects(given: Any, recipe: Recipe) -> Iterator[SubjectFiles]:
    """A mapping is asked for one subject at a time."""
    subjects = given if isinstance(given, Mapping) else {_ONLY_SUBJECT: given}
    if not subjects:
        raise ValueError("the mapping holds no subject")
    for name in subjects:
        yield _subject(str(name), subjects[name], recipe)


def _subject(name: str, given: Any, recipe: Recipe) -> SubjectFiles:
    sources, files = [], recipe.files
    for session, run, content in _runs_in(given):
        place = Path(f"subject {name}" + f", session {session}" * bool(session) + f", run {run}")
        if not isinstance(content, mne.io.BaseRaw | mne.BaseEpochs):
            raise ValueError(f"{place}: expected MNE's Epochs or Raw, got {type(content).__name__}")
        if files.wants(run):
            with located(place):
                own = from_mne(content, recipe.input.label)
            sources.append(Source(run, place, files.is_test(place), session=session, recording=own))
    if not sources:
        wanted = f" among the recipe's files.runs ({listed(files.runs)})" if files.runs else ""
        raise ValueError(f"subject {name}: there is no run{wanted}")
    return SubjectFiles(name, sources)


def _runs_in(given: Any) -> Iterator[tuple[str | None, str, Any]]:
    """One run, a list or a mapping of runs, or a mapping of sessions to those."""
    if isinstance(given, list | tuple):
        given = dict(enumerate(given, start=1))
    for key, content in given.items() if isinstance(given, Mapping) else [(1, given)]:
        if isinstance(content, Mapping | list | tuple):
            yield from ((str(key), run, own) for _, run, own in _runs_in(content))
        else:
            yield None, without_zeros(str(key)), content


def is_moabb_data_set(given: Any) -> bool:
    return hasattr(given, "subject_list") and hasattr(given, "get_data")


def moabb_data_set(name: str) -> Any:
    known = for_formats("moabb.datasets.utils", "--moabb").dataset_list
    kinds = {each.__name__: each for each in known}
    kind = look_up("MOABB data set", name, kinds)
    with naming_damage(f"data set {name} needs arguments", "give it to jaxsel.prepare", TypeError):
        return kind()


def with_moabb_defaults(recipe: Recipe, data_set: Any) -> Recipe:
    """MOABB puts each event where its task begins, and tells how long that lasts."""
    epochs, length = recipe.epochs, float(data_set.interval[1] - data_set.interval[0])
    if epochs.window is None:
        span = {
            "start": epochs.start or 0.0,
            "stop": length if epochs.stop is None else epochs.stop,
        }
        recipe = recipe.model_copy(update={"epochs": epochs.model_copy(update=span)})
    if "features" not in recipe.model_fields_set and (own := recipe.epochs.length or 1) < 1:
        recipe = recipe.model_copy(update={"features": [BandPower(segment=own)]})
    return recipe


def from_moabb(
    data_set: Any, subjects: Sequence[Any] | None, recipe: Recipe, folder: Path | None = None
) -> Iterator[SubjectFiles]:
    known = {str(each): each for each in data_set.subject_list}
    for subject in [look_up("subject", str(each), known) for each in subjects or known]:
        with (
            located(f"{data_set.code}, subject {subject}"),
            naming_damage("data could not be fetched", "check the connection, and try again"),
            _downloading_to(folder),
            warnings.catch_warnings(action="ignore"),
            mne.use_log_level("error"),
        ):
            sessions = data_set.get_data([subject])[subject]
        own = _subject(str(subject), sessions, recipe)
        del sessions
        for recording in filter(None, (source.recording for source in own.sources)):
            # Its triggers only repeat the annotations, or come before the task.
            recording.notes, recording.spare_events = [], []
            recording.signals *= data_set.unit_factor / 1e6
        yield own
        del own


@contextmanager
def _downloading_to(folder: Path | None) -> Iterator[None]:
    """MOABB's own way would change the user's configuration for good."""
    before = os.environ.copy()
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        os.environ["MNE_DATA"] = str(folder)
    try:
        yield
    finally:
        os.environ.pop("MNE_DATA", None)
        os.environ.update(before)
