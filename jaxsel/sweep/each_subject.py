"""The design in which a run selects on one subject's trials, or on those of all as one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from jaxsel.base.checks import InputError
from jaxsel.data.filling import Completed, completed, with_usual_sensors
from jaxsel.data.signals.blocks import FEW_TRIALS, Numbers
from jaxsel.data.subject import InputKind, Subject
from jaxsel.data.tables.trials import Trials
from jaxsel.evaluation.outer_folds import OuterFold
from jaxsel.evaluation.protocols import NAME_SESSIONS, POOL, is_one_class_per_subject, pooled
from jaxsel.selection.artifacts import find_suspects
from jaxsel.selection.presets import is_regularized, stops_early
from jaxsel.selection.runs import LaidOut, RunMaker, check_sessions
from jaxsel.selection.trainability import check_estimator_fits
from jaxsel.sweep.design import Experiment, Inputs, digest_of

# Raise these when a change gives runs other results, so that saved ones are not reused.
_RESULTS_REVISION, _REGULARIZED_REVISION, _EARLY_STOP_REVISION = 2, 3, 4
_RARE_CLASS_REVISION = 5
# Trials are held up to so many bytes, since reading a small subject takes longer than its run.
_MOST_HELD_BYTES = 64 * 2**20


def _has_blocks_and_a_rare_class(trials: Trials, fold: OuterFold) -> bool:
    if trials.blocks is None:
        return False
    sizes = np.bincount(trials.labels if fold.split is None else trials.labels[fold.split[0]])
    return 2 <= int(np.sum(sizes >= FEW_TRIALS)) < len(sizes)


class EachSubject:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs, protocol = inputs, inputs.protocol
        # With one class each, subjects are pooled and split whole.
        may_pool = protocol.name in ("auto", "k-fold", "halves")
        self.is_by_subject = may_pool and is_one_class_per_subject(inputs.subjects)
        self._is_pooled = protocol.pools_subjects or self.is_by_subject
        self.names = [POOL] if self._is_pooled else list(inputs.subjects)
        self._subject = lru_cache(4)(self._read)
        self._unreadable: dict[str, str] = {}
        self._held: dict[tuple[str, InputKind], Trials] = {}
        self._held_bytes = 0
        self._blocks: dict[tuple[str, InputKind], Numbers | None] = {}
        self._completed = Completed([], {})

    def experiment(self, setup: int, number: int) -> Experiment:
        inputs, protocol, method = self._inputs, self._inputs.protocol, self._inputs.setups[setup]
        subject = self._subject(self.names[number], method.takes)
        settings = method.settings_for(subject)
        if len(set(subject.labels)) == 1 and len(inputs.subjects) > 1:
            raise InputError(
                f"y holds only one class, {str(subject.y[0])!r}; leave this subject out, or "
                "pool all with a table's --group-column or the protocol leave-one-subject-out"
            )
        real, notes, caveats = protocol.examined(subject, settings)
        notes = [*notes, *protocol.small_class_notes(subject, real, inputs.seeds[0])]
        artifacts, suspects = find_suspects(subject, inputs.recipe_of(subject.name))
        self._blocks[subject.name, method.takes] = real.blocks
        check_sessions([real], NAME_SESSIONS)
        check_estimator_fits(settings, real)
        self._hold((subject.name, method.takes), real)
        revision = _REGULARIZED_REVISION if is_regularized(settings) else _RESULTS_REVISION
        if real.X.ndim == 2 and stops_early(settings):
            revision = _EARLY_STOP_REVISION
        digest = digest_of(revision, method.identity, settings, subject, real)

        @lru_cache(1)
        def with_labels(shuffle: int) -> tuple[Trials, RunMaker]:
            trials = protocol.shuffled(subject, real, shuffle, inputs.seeds[0])
            return trials, RunMaker(settings, trials, None if shuffle else suspects, number)

        def identity(fold: OuterFold) -> list[object]:
            shuffled = [with_labels(fold.shuffle)[0].labels, fold.shuffle] if fold.shuffle else []
            run = [digest, fold.seed, fold.number, fold.split and fold.split[1], *shuffled]
            if _has_blocks_and_a_rare_class(with_labels(fold.shuffle)[0], fold):
                run.append(_RARE_CLASS_REVISION)
            return run

        def lay_out(fold: OuterFold) -> LaidOut:
            return with_labels(fold.shuffle)[1].lay_out(fold.search_seed, fold.split)

        def tested(fold: OuterFold) -> str:
            if fold.split is None or not protocol.pools_subjects:
                return subject.name
            return str(subject.runs[fold.split[1][0]])

        units = settings.feature_groups, settings.keep_features, settings.initial_features
        described = [
            replace(
                subject.without_trials(), blocks=real.blocks, caveats=(*subject.caveats, *caveats)
            )
        ]
        people = (
            {}
            if real.people is None
            else dict(zip(subject.runs.tolist(), subject.y.tolist(), strict=True))
        )
        return Experiment(
            described=described,
            sources=described,
            artifacts=artifacts,
            context=repr(units),
            splits=lambda seed, shuffle: protocol.splits(subject, with_labels(shuffle)[0], seed),
            identity=identity,
            lay_out=lay_out,
            tested=tested,
            left_out=self._unreadable,
            notes=[*(f"{subject.name}: {note}" for note in notes), *self._completed.notes],
            borrowed=self._completed.filled,
            people=tuple(people.items()),
        )

    def subjects(self, setup: int, numbers: Sequence[int]) -> Mapping[str, Trials]:
        method, found = self._inputs.setups[setup], {}
        for name in map(self.names.__getitem__, numbers):
            key = name, method.takes
            found[name] = self._held.get(key) or self._inputs.protocol.trials(
                self._subject(*key), method.settings
            )._replace(blocks=self._blocks[key])
        return found

    def _hold(self, key: tuple[str, InputKind], trials: Trials) -> None:
        if key not in self._held and self._held_bytes + trials.X.nbytes <= _MOST_HELD_BYTES:
            self._held[key] = trials
            self._held_bytes += trials.X.nbytes

    def _read(self, name: str, kind: InputKind) -> Subject:
        if not self._is_pooled:
            return self._inputs.subjects[name].seen_as(kind)
        subjects = []
        for member in self._inputs.subjects:
            try:
                subject = self._inputs.subjects[member]
            except InputError as error:  # A damaged one is noted, and left out.
                self._unreadable[member] = str(error)
            else:
                subjects.append(subject.seen_as(kind))
        whole = completed(subjects)
        self._completed = whole._replace(subjects=[])
        pool = pooled(whole.subjects)
        return with_usual_sensors(pool, self._inputs.recipe, kind) if whole.filled else pool
