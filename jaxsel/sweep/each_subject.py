"""The design in which a run selects on one subject's trials, or on those of all as one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from jaxsel.base.checks import InputError
from jaxsel.base.digests import digest
from jaxsel.data.filling import completed, with_usual_sensors
from jaxsel.data.subject import Subject
from jaxsel.evaluation.doubts import Examined
from jaxsel.evaluation.outer_folds import OuterFold
from jaxsel.evaluation.pool import POOL, is_one_class_per_subject, pooled
from jaxsel.evaluation.protocols import NAME_SESSIONS
from jaxsel.representations import representation_named
from jaxsel.runtime.sizing import Split
from jaxsel.selection.artifacts import find_suspects
from jaxsel.selection.layout import LaidOut, RunMaker
from jaxsel.selection.presets import with_balance
from jaxsel.selection.trainability import check_estimator_fits
from jaxsel.selection.trials import Trials, check_sessions
from jaxsel.sweep.experiments import Experiment, Inputs

# Trials are held up to so many bytes, since reading a small subject takes longer than its run.
_MOST_HELD_BYTES = 64 * 2**20


class _Read(NamedTuple):
    """A subject, or a pool of them with what pooling left out and filled in."""

    subject: Subject
    left_out: Mapping[str, str] = {}
    notes: Sequence[str] = ()
    borrowed: Mapping[str, Sequence[str]] = {}


class EachSubject:
    """Makes an experiment of each subject, or one of all where they are pooled as one problem."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, protocol = inputs, inputs.protocol
        # With one class each, subjects are pooled and split whole.
        may_pool = protocol.name in ("auto", "k-fold", "halves")
        self.is_by_subject = may_pool and is_one_class_per_subject(inputs.subjects)
        self._is_pooled = protocol.pools_subjects or self.is_by_subject
        self.names = [POOL] if self._is_pooled else list(inputs.subjects)
        # Each is keyed by all its arguments, and reads nothing else that differs between setups.
        self._read = lru_cache(4)(self._read_anew)
        self._examined = lru_cache(4)(self._examine)
        self._held: dict[tuple[int, int], Trials] = {}  # by setup and experiment
        self._distinct: dict[str, Trials] = {}  # by digest, so that setups share equal trials
        self._held_bytes = 0

    def experiment(self, setup: int, number: int) -> Experiment:
        inputs, protocol, method = self._inputs, self._inputs.protocol, self._inputs.setups[setup]
        read = self._read(self.names[number], method.representation.name)
        subject = read.subject
        settings = method.settings_for(subject)
        if subject.target is None and len(set(subject.labels)) == 1 and len(inputs.subjects) > 1:
            raise InputError(
                f"y holds only one class, {str(subject.y[0])!r}; leave this subject out, or "
                "pool all with a table's --group-column or the protocol leave-one-subject-out"
            )
        real, notes, doubts, caveats = self._examined(setup, number)
        settings = with_balance(settings, real.labels)  # Shuffles keep this decision.
        if not doubts:
            notes = [*notes, *protocol.fold_notes(subject, real, inputs.seeds[0])]
        artifacts, suspects = find_suspects(
            subject, inputs.recipe_of(subject.name), real.representation
        )
        check_sessions([real], NAME_SESSIONS)
        check_estimator_fits(settings, real)
        self._hold(setup, number, real)

        @lru_cache(1)
        def with_labels(shuffle: int) -> tuple[Trials, RunMaker]:
            trials = protocol.shuffled(subject, real, shuffle, inputs.seeds[0])
            return trials, RunMaker(settings, trials, suspects, number, needs_controls=not shuffle)

        def splits(seed: int, shuffle: int) -> list[Split]:
            return [] if doubts else protocol.splits(subject, with_labels(shuffle)[0], seed)

        def lay_out(fold: OuterFold) -> LaidOut:
            return with_labels(fold.shuffle)[1].lay_out(fold.search_seed, fold.split)

        def tested(fold: OuterFold) -> str:
            if fold.split is None or not protocol.pools_subjects:
                return subject.name
            return str(subject.runs[fold.split[1][0]])

        # The model repeats them.
        caveats = (*(doubt.cause for doubt in doubts), *caveats)
        described = [replace(subject.without_trials(), blocks=real.blocks, caveats=caveats)]
        people = (
            {}
            if real.people is None
            else dict(zip(subject.runs.tolist(), subject.y.tolist(), strict=True))
        )
        return Experiment(
            described=described,
            sources=described,
            artifacts=artifacts,
            trials={subject.name: real},
            splits=splits,
            lay_out=lay_out,
            tested=tested,
            left_out=read.left_out,
            notes=[*(f"{subject.name}: {note}" for note in notes), *read.notes],
            borrowed=read.borrowed,
            people=tuple(people.items()),
            withheld=str(doubts[0]) if doubts else "",
        )

    def subjects(self, setup: int, numbers: Sequence[int]) -> Mapping[str, Trials]:
        return {
            self.names[number]: self._held.get((setup, number))
            or self._examined(setup, number).trials
            for number in numbers
        }

    def _examine(self, setup: int, number: int) -> Examined:
        method = self._inputs.setups[setup]
        subject = self._read(self.names[number], method.representation.name).subject
        has_ica = self._inputs.has_ica(subject.name)
        return self._inputs.protocol.examined(subject, method.settings_for(subject), has_ica)

    def _hold(self, setup: int, number: int, trials: Trials) -> None:
        if trials.X.nbytes > _MOST_HELD_BYTES:
            return
        key = digest(trials)
        if key not in self._distinct and self._held_bytes + trials.X.nbytes <= _MOST_HELD_BYTES:
            self._distinct[key] = trials
            self._held_bytes += trials.X.nbytes
        if key in self._distinct:
            self._held[setup, number] = self._distinct[key]

    def _read_anew(self, name: str, takes: str) -> _Read:
        kind = representation_named(takes)
        if not self._is_pooled:
            return _Read(kind.read(self._inputs.subjects[name]))
        subjects, unreadable = [], {}
        for member in self._inputs.subjects:
            try:
                subject = self._inputs.subjects[member]
            except InputError as error:  # A damaged one is noted, and left out.
                unreadable[member] = str(error)
            else:
                subjects.append(kind.read(subject))
        whole = completed(subjects)
        pool = pooled(whole.subjects, self._inputs.protocol.ignore)
        if whole.filled:
            pool = with_usual_sensors(pool, self._inputs.recipe, takes)
        return _Read(pool, unreadable, whole.notes, whole.filled)
