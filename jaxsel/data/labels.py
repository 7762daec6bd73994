"""Labels from outside a recording: from its file's name, or from a file of true labels."""

from jaxsel.checks import listed, located
from jaxsel.data.readers.files import read_labels
from jaxsel.data.recipe import Recipe
from jaxsel.data.recording import UNLABELLED, Event, Recording
from jaxsel.data.sources import Source, SubjectFiles


class Labeller:
    """Hands out a subject's true labels to its recordings, in their order."""

    def __init__(self, files: SubjectFiles, recipe: Recipe) -> None:
        self._files, self._has_windows = files, bool(recipe.epochs.window)
        self._unused: list[str] = []
        for path in files.true_labels:
            with located(path):
                self._unused += read_labels(path, recipe.input)

    def label(self, recording: Recording, source: Source) -> None:
        events = recording.events
        if source.label:
            if self._has_windows:
                events = [Event(0, recording.duration or 0, UNLABELLED)]
            recording.events = [event._replace(code=source.label) for event in events]
            return
        is_whole_test_set = [each for each in self._files.sources if each.is_test] == [source]
        # One label throughout a test set only holds the place of the true ones.
        has_placeholders = recording.is_epoched and len({event.code for event in events}) == 1
        if is_whole_test_set and (has_placeholders or len(self._unused) == len(events)):
            events = [event._replace(code=UNLABELLED) for event in events]
        recording.events = self._filled(events)

    def check_all_are_used(self) -> None:
        if self._unused:
            paths = listed(self._files.true_labels)
            raise ValueError(f"{paths}: {len(self._unused)} labels have no trial")

    def _filled(self, events: list[Event]) -> list[Event]:
        """There is a true label for each trial of the file, or for each that has none."""
        gaps = [index for index, event in enumerate(events) if event.code == UNLABELLED]
        if not gaps or not self._unused:
            return events
        places = range(len(events)) if len(self._unused) == len(events) else gaps
        if len(self._unused) < len(places):
            raise ValueError(
                f"{len(places)} trials lack labels, but there are {len(self._unused)} true ones"
            )
        filled = list(events)
        for index in places:
            given, true = events[index].code, self._unused.pop(0)
            if given not in (UNLABELLED, true):
                raise ValueError(f"trial {index + 1} has label {given}, but truly {true}")
            filled[index] = events[index]._replace(code=true)
        return filled
