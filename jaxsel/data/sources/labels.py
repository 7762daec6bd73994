"""Labels from outside a recording: from its file's name, or from a file of true labels."""

from pathlib import Path

from jaxsel.base.checks import InputError, located
from jaxsel.data.readers.gdf import with_true_cues
from jaxsel.data.readers.label_lists import read_labels
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.recording import UNLABELLED, Event, Recording
from jaxsel.data.sources.files import Source, SubjectFiles


class Labeller:
    """Hands out each file's true labels to the recordings that it belongs to, in their order."""

    def __init__(self, files: SubjectFiles, recipe: Recipe) -> None:
        self._files = files
        self._has_windows = bool(recipe.epochs.window)
        self._unused: dict[Path, list[str]] = {}
        for path in files.true_labels:
            with located(path):
                self._unused[path] = read_labels(path, recipe.input)

    def own_labels(self, source: Source) -> list[str] | None:
        """Return a recording's true labels, if their file serves no other recording."""
        sharing = [each for each in self._files.sources if each.labels == source.labels]
        return self._unused[source.labels] if source.labels and len(sharing) == 1 else None

    def label(self, recording: Recording, source: Source) -> None:
        events = recording.events
        if source.label:
            if self._has_windows:
                events = [Event(0, recording.duration or 0, UNLABELLED)]
            recording.events = [event._replace(code=source.label) for event in events]
            return
        unused = self._unused[source.labels] if source.labels else []
        is_whole_test_set = [each for each in self._files.sources if each.is_test] == [source]
        # One label throughout a test set only holds the place of the true ones.
        has_placeholders = recording.is_epoched and len({event.code for event in events}) == 1
        with located(f"by {source.labels}"):
            if unused and source.path.suffix.lower() == ".gdf":
                recording.events = with_true_cues(events, unused)
                unused.clear()
            elif not recording.is_epoched and len(unused) == recording.signals.shape[-1]:
                unused.clear()  # The reader took them, one for each sample.
            elif is_whole_test_set and (has_placeholders or len(unused) == len(events)):
                recording.events = _filled([e._replace(code=UNLABELLED) for e in events], unused)
            else:
                recording.events = _filled(events, unused, self.own_labels(source) is not None)

    def check_all_are_used(self) -> None:
        for path, unused in self._unused.items():
            if unused:
                raise InputError(
                    f"{path}: {len(unused)} labels have no trial; give the recording that they "
                    "belong to, or leave the file out"
                )


def _filled(events: list[Event], unused: list[str], is_own: bool = False) -> list[Event]:
    """Give the events their true labels, and take those out of `unused`.

    There must be one for each trial of the file, or for each that has none.
    """
    gaps = [index for index, event in enumerate(events) if event.code == UNLABELLED]
    if not unused or not (gaps or is_own):
        return events
    places = range(len(events)) if len(unused) == len(events) else gaps
    if len(unused) < len(places):
        raise InputError(
            f"{len(places)} trials lack labels, but there are {len(unused)} true ones; "
            "check that the files belong together"
        )
    filled = list(events)
    for index, true in zip(places, unused, strict=False):
        if (given := events[index].code) not in (UNLABELLED, true):
            raise InputError(
                f"trial {index + 1} has label {given}, but truly {true}; "
                "check that the files belong together"
            )
        filled[index] = events[index]._replace(code=true)
    del unused[: len(places)]
    return filled
