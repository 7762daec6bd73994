"""List a sweep's runs, name each by all that its result depends on, and sort them by shape."""

import dataclasses
import hashlib
import json
import zlib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxsel.base.checks import located
from jaxsel.data.blocks import numbered
from jaxsel.data.subject import Subject
from jaxsel.data.trials import Trials
from jaxsel.evaluation.protocols import POOL, Protocol, is_one_class_per_subject, pooled
from jaxsel.evaluation.shuffles import shuffled
from jaxsel.search.lanes import shape_of
from jaxsel.selection.plan import searches_of
from jaxsel.selection.presets import is_regularized
from jaxsel.selection.runs import Run, seeded
from jaxsel.selection.settings import Settings
from jaxsel.selection.stages import unstarted_plan
from jaxsel.sweep.setups import Setup

# Raise these when a change gives runs other results, so that saved ones are not reused.
_RESULTS_REVISION, _REGULARIZED_REVISION = 2, 3


class ScheduledRun(NamedTuple):
    key: str  # a hash of all that its result depends on
    setup: int  # its place in the schedule's
    subject: str
    seed: int
    fold: int | None  # `None` is the search on all trials
    test: Int[np.ndarray, " test"] | None
    kind: int  # runs of one kind can be batched
    shuffle: int = 0  # of the labels, which 0 leaves as they are


class Kind(NamedTuple):
    """What the runs that can share a batch have in common."""

    programs: frozenset[Hashable]  # the searches that it compiles
    n_evaluations: int  # per run, at most


class Failure(NamedTuple):
    setup: int
    subject: str
    cause: str
    seed: int | None = None
    fold: int | None = None

    def __str__(self) -> str:
        return self.cause if self.subject == POOL else f"subject {self.subject}: {self.cause}"


class Schedule:
    """All runs of a study. It holds no trials: a subject is read when one of its runs is due."""

    def __init__(
        self,
        subjects: Mapping[str, Subject],
        setups: Sequence[Setup],
        protocol: Protocol,
        seeds: Sequence[int],
        has_final: bool = True,
        n_shuffles: int = 0,
    ) -> None:
        self.setups, self.protocol, self.seeds = setups, protocol, seeds
        self.runs: list[ScheduledRun] = []
        self.kinds: list[Kind] = []
        self.failures: list[Failure] = []
        self.notes: list[str] = []
        self.described: dict[tuple[int, str], Subject] = {}  # by setup and name, without trials
        self._subjects, self._has_final, self._n_shuffles = subjects, has_final, n_shuffles
        # With one class each, subjects are pooled and split whole.
        self.is_by_subject = protocol.name in ("auto", "k-fold") and is_one_class_per_subject(
            subjects
        )
        self._is_pooled = protocol.pools_subjects or self.is_by_subject
        self._kind_numbers: dict[Hashable, int] = {}
        self._kind_of_signature: dict[Hashable, int] = {}
        self._subject = lru_cache(4)(self._read)
        self._inputs = lru_cache(4)(self._read_inputs)
        self._unreadable: dict[str, str] = {}
        for name in self._names():
            for setup in range(len(setups)):
                try:
                    self.runs += list(self._runs_of(setup, name))
                except ValueError as error:
                    self.failures.append(Failure(setup, name, str(error)))
        self.failures += [
            Failure(setup, *each)
            for each in self._unreadable.items()
            for setup in range(len(setups))
        ]

    def run_of(self, run: ScheduledRun) -> Any:
        """The run as the stages take it, with its settings and trials."""
        settings = seeded(self._inputs(run.setup, run.subject)[0], run.seed, run.fold)
        trials = self._trials(run.setup, run.subject, run.shuffle)
        return Run(settings, trials, None if run.test is None else (self._training(run), run.test))

    def _training(self, run: ScheduledRun) -> Int[np.ndarray, " train"]:
        subject = self._subject(run.subject, self.setups[run.setup].takes_covariances)
        return self.protocol.training(subject, np.zeros(0, int) if run.test is None else run.test)

    def n_train(self, run: ScheduledRun) -> int:
        assert run.test is not None
        return len(self.protocol.training(self.described[run.setup, run.subject], run.test))

    def sources(self) -> Iterable[Subject]:
        """The scored subjects, for their notes and labels. They may lack their features."""
        return {each.name: each for each in self.described.values()}.values()

    def tested_subject(self, run: ScheduledRun) -> str:
        if run.subject != POOL or run.test is None or not self.protocol.pools_subjects:
            return run.subject
        return str(self.described[run.setup, POOL].runs[run.test[0]])

    def _names(self) -> Iterable[str]:
        return [POOL] if self._is_pooled else self._subjects

    def _read(self, name: str, as_covariances: bool) -> Subject:
        if self._is_pooled:
            return pooled(self._read_all(as_covariances))
        subject = self._subjects[name]
        return subject.with_covariances_as_X() if as_covariances else subject

    def _read_all(self, as_covariances: bool) -> list[Subject]:
        """The subjects to pool. A damaged one is noted, and left out."""
        found = []
        for name in self._subjects:
            try:
                subject = self._subjects[name]
            except ValueError as error:
                self._unreadable[name] = str(error)
                continue
            found.append(subject.with_covariances_as_X() if as_covariances else subject)
        return found

    def _read_inputs(self, setup: int, name: str) -> tuple[Settings, Trials]:
        subject = self._subject(name, self.setups[setup].takes_covariances)
        settings = self.setups[setup].settings_for(subject)
        if len(set(subject.labels)) == 1 and len(self._subjects) > 1:
            raise ValueError(
                f"y holds only one class, {str(subject.y[0])!r}; leave this subject out, or "
                "pool all with a table's --group-column or the protocol leave-one-subject-out"
            )
        return settings, self.protocol.trials(subject, settings)

    def _trials(self, setup: int, name: str, shuffle: int) -> Trials:
        subject = self._subject(name, self.setups[setup].takes_covariances)
        is_test = subject.is_test if self.protocol.is_official_for(subject) else None
        seeds = self.seeds[0], zlib.crc32(name.encode(errors="replace"))
        return shuffled(self._inputs(setup, name)[1], is_test, shuffle, seeds)

    def _runs_of(self, setup: int, name: str) -> Iterator[ScheduledRun]:
        subject = self._subject(name, self.setups[setup].takes_covariances)
        settings, real = self._inputs(setup, name)
        revision = _REGULARIZED_REVISION if is_regularized(settings) else _RESULTS_REVISION
        stem = digest_of(revision, self.setups[setup].identity, subject, real)

        def named(run: ScheduledRun, trials: Trials) -> ScheduledRun:
            own = [stem, run.seed, run.fold, None if run.test is None else run.test.tolist()]
            text = json.dumps(own + [trials.labels.tolist(), run.shuffle] * bool(run.shuffle))
            key = hashlib.sha256(text.encode()).hexdigest()[:32]
            return run._replace(key=key, kind=self._kind(run, trials))

        # Checked first in any case: its errors are about the subject, not about one fold.
        final = named(ScheduledRun("", setup, name, self.seeds[0], None, None, 0), real)
        repeats = [(seed, 0) for seed in self.seeds]
        repeats += [(self.seeds[0], 1 + number) for number in range(self._n_shuffles)]
        for seed, shuffle in repeats:
            trials = self._trials(setup, name, shuffle)
            with located(f"shuffle {shuffle} of the labels") if shuffle else nullcontext():
                for fold, test in enumerate(self.protocol.tests(subject, trials, seed)):
                    with located(f"the search inside outer fold {fold}"):
                        yield named(
                            ScheduledRun("", setup, name, seed, fold, test, 0, shuffle), trials
                        )
        if self._has_final:
            yield final
        self.described[setup, name] = dataclasses.replace(
            subject, X=np.empty((0, 0)), covariances=None
        )

    def _kind(self, run: ScheduledRun, trials: Trials) -> int:
        """The number that runs of one shape share. The first run of each signature is planned,
        which checks it; the others would pass or fail alike."""
        trained = trials._replace(X=trials.labels).take(self._training(run))
        groups = (each for each in (trained.groups, trained.blocks) if each is not None)
        pairs = numbered(0 * trained.labels, *groups) * len(trials.classes) + trained.labels
        settings, _ = self._inputs(run.setup, run.subject)
        units = settings.feature_groups, settings.keep_features, settings.initial_features
        classes = tuple(trials.classes.tolist())
        signature = (
            run.setup,
            trials.X.shape[1:],
            classes,
            np.bincount(pairs).tobytes(),
            _hashable(units),
        )
        if signature not in self._kind_of_signature:
            searches = [each.search for each in searches_of(unstarted_plan(self.run_of(run)), True)]
            shapes = tuple(map(shape_of, searches))
            # A baseline has no search to tell its shape by.
            shape = run.setup, shapes or (trials.X.shape[1:], len(classes))
            if shape not in self._kind_numbers:
                self._kind_numbers[shape] = len(self.kinds)
                n_evaluations = sum(search.most_evaluations() for search in searches)
                self.kinds.append(Kind(frozenset(shapes), n_evaluations or 1))
            self._kind_of_signature[signature] = self._kind_numbers[shape]
        return self._kind_of_signature[signature]


def _hashable(parts: Sequence[Any]) -> Hashable:
    return tuple(None if part is None else tuple(part) for part in parts)


def digest_of(revision: int, identity: str, subject: Subject, trials: Trials) -> str:
    groups = None if trials.groups is None else trials.groups.tolist()
    names = subject.name, subject.feature_names, subject.channels, subject.bands
    about = [revision, identity, names, trials.y.tolist(), groups, trials.X.shape]
    about += [each.tolist() for each in (trials.blocks, trials.spans) if each is not None]
    digest = hashlib.sha256(json.dumps(about).encode())
    digest.update(np.ascontiguousarray(trials.X, "<f8").data)
    return digest.hexdigest()
