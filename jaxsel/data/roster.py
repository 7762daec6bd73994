"""Decide which prepared subjects go into a store, and record why the others do not."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxsel.base.checks import InputError
from jaxsel.data.origins.copies import SeenTrials
from jaxsel.data.prepare import Outcome
from jaxsel.data.subject import Subject

# So many with one class each, before any with several, are a study of patients and controls.
_ENOUGH_TO_TELL = 5


class Prepared(NamedTuple):
    outcome: Outcome
    key: str = ""  # of all that it was made from, if it can be reused
    is_reused: bool = False


class AdmittedSubject(NamedTuple):
    subject: Subject
    key: str
    is_reused: bool


class Roster:
    """Admits the prepared subjects to a store in their order, and records those left out.

    Attributes:
        left_out: The subjects that could not be prepared, each with the cause.
        warnings: Of subjects who repeat others.
    """

    def __init__(self) -> None:
        self.left_out: dict[str, str] = {}
        self.warnings: list[str] = []
        self._seen = SeenTrials()
        self._files = dict[str, str]()

    def admit(self, prepared: Iterable[Prepared]) -> Iterator[AdmittedSubject]:
        """Yield the sound subjects, or raise the first failure if there is none."""
        for admitted in self._with_enough_classes(prepared):
            self._check_is_no_copy(admitted.subject)
            yield admitted
        if not self._files and self.left_out:
            raise InputError(next(iter(self.left_out.values())))

    def _with_enough_classes(self, prepared: Iterable[Prepared]) -> Iterator[AdmittedSubject]:
        """Yield the subjects that have enough classes.

        One with a single class waits until the others show whether that is the study's design.
        """
        waiting: list[tuple[AdmittedSubject, str]] = []
        single_classes: list[str] = []
        has_mixed = False
        is_by_person = False
        for outcome, key, is_reused in prepared:
            self.left_out |= outcome.failures
            for subject in outcome.subjects:
                admitted = AdmittedSubject(subject, "" if outcome.failures else key, is_reused)
                waiting.append((admitted, outcome.doubts.get(subject.name, "")))
                present = set(subject.y)
                has_mixed |= len(present) > 1
                single_classes += present if len(present) == 1 else ()
            is_possible = len(set(single_classes)) > 1 and not has_mixed
            is_by_person |= is_possible and len(single_classes) >= _ENOUGH_TO_TELL
            if is_by_person or has_mixed or not any(doubt for _, doubt in waiting):
                yield from self._settled(waiting, is_by_person)
        yield from self._settled(waiting, len(set(single_classes)) > 1 and not has_mixed)

    def _settled(
        self, waiting: list[tuple[AdmittedSubject, str]], is_by_person: bool
    ) -> Iterator[AdmittedSubject]:
        while waiting:
            admitted, doubt = waiting.pop(0)
            if doubt and not is_by_person:
                self.left_out[admitted.subject.name] = doubt
            else:
                yield admitted

    def _check_is_no_copy(self, subject: Subject) -> None:
        """Warn of a subject who repeats another's trials.

        With one class each that is an error: such people are always scored together, so the copy
        would be tested on.
        """
        self._files[subject.name] = subject.files[0]
        if subject.label_column or not (
            original := self._seen.original_of(subject.name, subject.X)
        ):
            return
        said = (
            f"{subject.files[0]}: subject {subject.name} repeats the trials of subject {original} "
            f"in {self._files[original]}"
        )
        if len(set(subject.y)) == 1:
            raise InputError(f"{said}; leave one out")
        self.warnings.append(f"{said}; leave one out before subjects are scored together")
