"""Recordings from a data set of MOABB."""

import os
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

import mne

from jaxsel.base.checks import listed, located, look_up, naming_damage
from jaxsel.base.extras import for_formats
from jaxsel.data.features import BandPower
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.epochs import event_key
from jaxsel.data.signals.recording import Recording
from jaxsel.data.sources.downloads import quiet_downloads
from jaxsel.data.sources.files import Source, SubjectFiles
from jaxsel.data.sources.in_memory import subject_of

_UNKNOWN_ORDER = (
    "MOABB gives these trials sorted by class, so the order in which they were recorded is "
    "unknown, and drift cannot be checked"
)


def is_moabb_data_set(given: Any) -> bool:
    return hasattr(given, "subject_list") and hasattr(given, "get_data")


def moabb_data_set(name: str) -> Any:
    known = for_formats("moabb.datasets.utils", "--moabb").dataset_list
    kinds = {each.__name__: each for each in known}
    kind = look_up("MOABB data set", name, kinds)
    with naming_damage(f"data set {name} needs arguments", "give it to jaxsel.prepare", TypeError):
        return kind()


def with_moabb_defaults(recipe: Recipe, data_set: Any) -> Recipe:
    """Let a trial span the data set's own interval, unless the recipe says otherwise."""
    epochs = recipe.epochs
    first, last = map(float, data_set.interval)
    if epochs.window is None:
        span = {
            "start": min(first, 0.0) if epochs.start is None else epochs.start,
            "stop": last - max(first, 0.0) if epochs.stop is None else epochs.stop,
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
            quiet_downloads(),
            warnings.catch_warnings(action="ignore"),
            mne.use_log_level("error"),
        ):
            sessions = data_set.get_data([subject])[subject]
        own = subject_of(str(subject), sessions, recipe)
        # It builds such recordings from arrays, which may hold one class after another.
        is_built = all(
            isinstance(raw, mne.io.RawArray) for runs in sessions.values() for raw in runs.values()
        )
        del sessions
        for source in own.sources:
            assert source.recording is not None
            _as_the_data_set_defines(source.recording, data_set, is_built)
        yield _with_wanted_runs(own, recipe)
        del own, source


def _as_the_data_set_defines(recording: Recording, data_set: Any, may_be_sorted: bool) -> None:
    """Keep only the data set's own events.

    MOABB moves them to the start of its interval, and one that starts before the event is moved
    back.
    """
    first = float(data_set.interval[0])
    shift = int(min(first, 0) * (recording.rate or 1)) / (recording.rate or 1)
    recording.events = [
        event._replace(onset=event.onset - shift)
        for event in (*recording.events, *recording.spare_events)
        if event.code in data_set.event_id and (event.onset > 0 or not shift)
    ]
    streaks = [code for code, _ in groupby(event.code for event in recording.events)]
    is_sorted = 1 < len(streaks) == len(set(streaks)) < len(recording.events) / 2
    recording.is_sorted = may_be_sorted and is_sorted
    recording.notes = [_UNKNOWN_ORDER] if recording.is_sorted else []
    recording.spare_events = []
    if first > 0:
        recording.notes.append(f"Times count from the task's start, {first:g} s after each marker")
    recording.signals *= data_set.unit_factor / 1e6


def _with_wanted_runs(files: SubjectFiles, recipe: Recipe) -> SubjectFiles:
    """Skip the runs that hold only other tasks."""

    def is_wanted(source: Source) -> bool:
        codes = {event_key(event.code) for event in source.recording.events}  # type: ignore[union-attr]
        wanted = recipe.epochs.events_of(source.run)
        return bool(codes if wanted is None else codes & set(map(event_key, wanted)))

    kept = list(filter(is_wanted, files.sources))
    if not kept or len(kept) == len(files.sources):
        return files
    skipped = [source.run_name for source in files.sources if not is_wanted(source)]
    note = f"Skipped, as they hold none of the classes: runs {listed(skipped)}"
    return SubjectFiles(files.name, kept, [note])


@contextmanager
def _downloading_to(folder: Path | None) -> Iterator[None]:
    """Make MOABB download to this folder.

    MNE's configuration is hidden meanwhile, since its paths would go first and MOABB may write to
    it.
    """
    if folder is None:
        yield
        return
    folder.mkdir(parents=True, exist_ok=True)
    before = os.environ.copy()
    with tempfile.TemporaryDirectory() as home:
        try:
            for name in filter(re.compile(r"MNE_DATASETS_.*_PATH").fullmatch, before):
                del os.environ[name]
            os.environ.update(MNE_DATA=str(folder.absolute()), _MNE_FAKE_HOME_DIR=home)
            yield
        finally:
            for name in os.environ.keys() - before.keys():
                del os.environ[name]
            os.environ.update(before)
