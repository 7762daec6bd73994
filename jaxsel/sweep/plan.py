"""List a sweep's runs, name each by all that its result depends on, and sort them by shape."""

import copy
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

from jaxsel.checks import located
from jaxsel.data.blocks import numbered
from jaxsel.data.subject import Subject
from jaxsel.evaluation.inputs import Trials
from jaxsel.evaluation.plan import SearchPlan, plan_selection
from jaxsel.evaluation.presets import is_regularized
from jaxsel.search.lanes import shape_of
from jaxsel.search.seeds import fold_seed
from jaxsel.selector import Selector
from jaxsel.sweep.cells import Cell
from jaxsel.sweep.jobs import Job
from jaxsel.sweep.protocols import POOL, Protocol, has_one_class_each, pooled
from jaxsel.sweep.shuffles import shuffled

# Raise these when a change gives runs other results, so that saved ones are not reused.
_RESULTS_REVISION, _REGULARIZED_REVISION = 2, 3


class Run(NamedTuple):
    key: str
    cell: int
    subject: str
    seed: int
    fold: int | None  # `None` is the search on all trials
    test: Int[np.ndarray, " test"] | None
    kind: int  # runs of one kind can be batched
    shuffle: int = 0  # of the labels, which 0 leaves as they are


class Kind(NamedTuple):
    programs: frozenset[Hashable]  # the searches that it compiles
    n_evaluations: int  # per run, at most


class Failure(NamedTuple):
    cell: int
    subject: str
    cause: str
    seed: int | None = None
    fold: int | None = None

    def __str__(self) -> str:
        return self.cause if self.subject == POOL else f"subject {self.subject}: {self.cause}"


class Plan:
    """Subjects are read when they are needed, and only the last few are kept."""

    def __init__(
        self,
        subjects: Mapping[str, Subject],
        cells: Sequence[Cell],
        protocol: Protocol,
        seeds: Sequence[int],
        has_final: bool = True,
        n_shuffles: int = 0,
    ) -> None:
        self.cells, self.protocol, self.seeds = cells, protocol, seeds
        self.runs: list[Run] = []
        self.kinds: list[Kind] = []
        self.failures: list[Failure] = []
        self.notes: list[str] = []
        self.described: dict[tuple[int, str], Subject] = {}  # by cell and name, without trials
        self._subjects, self._has_final, self._n_shuffles = subjects, has_final, n_shuffles
        # With one class each, subjects are pooled and split whole.
        self.is_by_subject = protocol.name in ("auto", "k-fold") and has_one_class_each(subjects)
        self._is_pooled = protocol.pools_subjects or self.is_by_subject
        self._kind_numbers: dict[Hashable, int] = {}
        self._kind_of_outline: dict[Hashable, int] = {}
        self._subject = lru_cache(4)(self._read)
        self._setup = lru_cache(4)(self._set_up)
        self._unreadable: dict[str, str] = {}
        for name in self._names():
            for cell in range(len(cells)):
                try:
                    self.runs += list(self._runs_of(cell, name))
                except ValueError as error:
                    self.failures.append(Failure(cell, name, str(error)))
        self.failures += [
            Failure(cell, *each) for each in self._unreadable.items() for cell in range(len(cells))
        ]

    def job(self, run: Run) -> Job:
        selector, _ = self._setup(run.cell, run.subject)
        trials = self._trials(run.cell, run.subject, run.shuffle)
        seed = run.seed if run.fold is None else fold_seed(run.seed, run.fold)
        selector = copy.copy(selector)
        selector.random_state = seed
        if run.test is None:
            return Job(selector, trials, None)
        return Job(selector, trials, (self._training(run), run.test))

    def _training(self, run: Run) -> Int[np.ndarray, " train"]:
        subject = self._subject(run.subject, self.cells[run.cell].takes_covariances)
        return self.protocol.training(subject, np.zeros(0, int) if run.test is None else run.test)

    def n_train(self, run: Run) -> int:
        assert run.test is not None
        return len(self.protocol.training(self.described[run.cell, run.subject], run.test))

    def sources(self) -> Iterable[Subject]:
        """The subjects whose trials are scored, without those."""
        return {each.name: each for each in self.described.values()}.values()

    def tested_subject(self, run: Run) -> str:
        if run.subject != POOL or run.test is None or not self.protocol.pools_subjects:
            return run.subject
        return str(self.described[run.cell, POOL].runs[run.test[0]])

    def _names(self) -> Iterable[str]:
        return [POOL] if self._is_pooled else self._subjects

    def _read(self, name: str, as_covariances: bool) -> Subject:
        if self._is_pooled:
            return pooled(self._read_all(as_covariances))
        subject = self._subjects[name]
        return subject.with_covariances_as_X() if as_covariances else subject

    def _read_all(self, as_covariances: bool) -> list[Subject]:
        """A pool does without the subjects that are damaged."""
        found = []
        for name in self._subjects:
            try:
                subject = self._subjects[name]
            except ValueError as error:
                self._unreadable[name] = str(error)
                continue
            found.append(subject.with_covariances_as_X() if as_covariances else subject)
        return found

    def _set_up(self, cell: int, name: str) -> tuple[Selector, Trials]:
        subject = self._subject(name, self.cells[cell].takes_covariances)
        selector = self.cells[cell].selector_for(subject)
        if len(set(subject.labels)) == 1 and len(self._subjects) > 1:
            raise ValueError(
                f"y holds only one class, {str(subject.y[0])!r}; leave this subject out, or "
                "pool all with a table's --group-column or the protocol leave-one-subject-out"
            )
        return selector, self.protocol.trials(subject, selector)

    def _trials(self, cell: int, name: str, shuffle: int) -> Trials:
        subject = self._subject(name, self.cells[cell].takes_covariances)
        is_test = subject.is_test if self.protocol.is_official_for(subject) else None
        seeds = self.seeds[0], zlib.crc32(name.encode(errors="replace"))
        return shuffled(self._setup(cell, name)[1], is_test, shuffle, seeds)

    def _runs_of(self, cell: int, name: str) -> Iterator[Run]:
        subject = self._subject(name, self.cells[cell].takes_covariances)
        selector, real = self._setup(cell, name)
        revision = _REGULARIZED_REVISION if is_regularized(selector) else _RESULTS_REVISION
        stem = digest_of(revision, self.cells[cell].identity, subject, real)

        def named(run: Run, trials: Trials) -> Run:
            own = [stem, run.seed, run.fold, None if run.test is None else run.test.tolist()]
            text = json.dumps(own + [trials.labels.tolist(), run.shuffle] * bool(run.shuffle))
            key = hashlib.sha256(text.encode()).hexdigest()[:32]
            return run._replace(key=key, kind=self._kind(run, trials))

        # Checked first in any case: its errors are about the subject, not about one fold.
        final = named(Run("", cell, name, self.seeds[0], None, None, 0), real)
        repeats = [(seed, 0) for seed in self.seeds]
        repeats += [(self.seeds[0], 1 + number) for number in range(self._n_shuffles)]
        for seed, shuffle in repeats:
            trials = self._trials(cell, name, shuffle)
            with located(f"shuffle {shuffle} of the labels") if shuffle else nullcontext():
                for fold, test in enumerate(self.protocol.tests(subject, trials, seed)):
                    with located(f"the search inside outer fold {fold}"):
                        yield named(Run("", cell, name, seed, fold, test, 0, shuffle), trials)
        if self._has_final:
            yield final
        self.described[cell, name] = dataclasses.replace(
            subject, X=np.empty((0, 0)), covariances=None
        )

    def _kind(self, run: Run, trials: Trials) -> int:
        """Planning a run checks it. Runs with one outline would pass or fail alike."""
        trained = trials._replace(X=trials.labels).take(self._training(run))
        groups = (each for each in (trained.groups, trained.blocks) if each is not None)
        pairs = numbered(0 * trained.labels, *groups) * len(trials.classes) + trained.labels
        selector, _ = self._setup(run.cell, run.subject)
        units = selector.feature_groups, selector.keep_features, selector.initial_features
        classes = tuple(trials.classes.tolist())
        outline = (
            run.cell,
            trials.X.shape[1:],
            classes,
            np.bincount(pairs).tobytes(),
            _hashable(units),
        )
        if outline not in self._kind_of_outline:
            job = self.job(run)
            plan = plan_selection(job.selector, job.training_trials)
            searches = (
                [stage.search for stage in plan.stages] if isinstance(plan, SearchPlan) else []
            )
            shapes = tuple(map(shape_of, searches))
            # A baseline has no search to tell its shape by.
            shape = run.cell, shapes or (trials.X.shape[1:], len(classes))
            if shape not in self._kind_numbers:
                self._kind_numbers[shape] = len(self.kinds)
                n_evaluations = sum(search.most_evaluations() for search in searches)
                self.kinds.append(Kind(frozenset(shapes), n_evaluations or 1))
            self._kind_of_outline[outline] = self._kind_numbers[shape]
        return self._kind_of_outline[outline]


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
