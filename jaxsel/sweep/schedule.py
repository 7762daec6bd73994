"""List a sweep's runs, name each by all that its result depends on, and sort them by shape."""

import dataclasses
import hashlib
import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxsel.base.checks import located
from jaxsel.data.blocks import numbered
from jaxsel.data.subject import Subject
from jaxsel.data.trials import Trials
from jaxsel.evaluation.outer_folds import OuterFold, outer_folds, place_of
from jaxsel.evaluation.protocols import POOL, Protocol, is_one_class_per_subject, pooled
from jaxsel.results.manifest import Entry, Features, Part
from jaxsel.results.records import split_name
from jaxsel.search.lanes import shape_of
from jaxsel.search.sizing import Split
from jaxsel.selection.artifacts import artifacts_of
from jaxsel.selection.plan import searches_of
from jaxsel.selection.presets import is_regularized, stops_early
from jaxsel.selection.runs import Run
from jaxsel.selection.settings import Settings
from jaxsel.selection.stages import unstarted_plan
from jaxsel.sweep.setups import Setup

# Raise these when a change gives runs other results, so that saved ones are not reused.
_RESULTS_REVISION, _REGULARIZED_REVISION, _EARLY_STOP_REVISION = 2, 3, 4


class ScheduledRun(NamedTuple):
    key: str  # a hash of all that its result depends on
    setup: int  # its place in the schedule's
    subject: str
    fold: OuterFold
    kind: int  # runs of one kind can be batched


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
        recipe: Mapping[str, Any],
        setups: Sequence[Setup],
        protocol: Protocol,
        seeds: Sequence[int],
        has_final: bool = True,
        n_shuffles: int = 0,
    ) -> None:
        self.setups, self.protocol, self.seeds, self.recipe = setups, protocol, seeds, recipe
        self.runs: list[ScheduledRun] = []
        self.manifest: list[Part] = []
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
        self._artifacts = lru_cache(4)(self._find_artifacts)
        self._stem = lru_cache(1)(self._digest)
        self._unreadable: dict[str, str] = {}
        for name in self._names():
            for setup in range(len(setups)):
                try:
                    self._add(setup, name)
                except ValueError as error:
                    self.failures.append(Failure(setup, name, str(error)))
        self.failures += [
            Failure(setup, *each)
            for each in self._unreadable.items()
            for setup in range(len(setups))
        ]

    def loaded(self, runs: Iterable[ScheduledRun]) -> list[Any]:
        return [self.run_of(run.setup, run.subject, run.fold) for run in runs]

    def run_of(self, setup: int, name: str, fold: OuterFold) -> Any:
        """The run as the stages take it, with its settings and trials."""
        settings = fold.seeded(self._inputs(setup, name)[1])
        trials = self._trials(setup, name, fold.shuffle)
        return Run(settings, trials, fold.split, is_suspect=self._suspects(setup, name, fold))

    def sources(self) -> Iterable[Subject]:
        """The scored subjects, for their notes and labels. They may lack their features."""
        return {each.name: each for each in self.described.values()}.values()

    def tested_subject(self, run: ScheduledRun) -> str:
        if run.subject != POOL or run.fold.split is None or not self.protocol.pools_subjects:
            return run.subject
        return str(self.described[run.setup, POOL].runs[run.fold.split[1][0]])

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

    def _read_inputs(self, setup: int, name: str) -> tuple[Subject, Settings, Trials]:
        subject = self._subject(name, self.setups[setup].takes_covariances)
        settings = self.setups[setup].settings_for(subject)
        if len(set(subject.labels)) == 1 and len(self._subjects) > 1:
            raise ValueError(
                f"y holds only one class, {str(subject.y[0])!r}; leave this subject out, or "
                "pool all with a table's --group-column or the protocol leave-one-subject-out"
            )
        return subject, settings, self.protocol.trials(subject, settings)

    def _trials(self, setup: int, name: str, shuffle: int) -> Trials:
        subject, _, real = self._inputs(setup, name)
        return self.protocol.shuffled(subject, real, shuffle, self.seeds[0])

    def _splits(self, setup: int, name: str, seed: int, shuffle: int) -> list[Split]:
        subject, *_ = self._inputs(setup, name)
        return self.protocol.splits(subject, self._trials(setup, name, shuffle), seed)

    def _describe(self, setup: int, name: str) -> Subject:
        subject, *_ = self._inputs(setup, name)
        return dataclasses.replace(subject, X=np.empty((0, 0)), covariances=None)

    def _find_artifacts(self, setup: int, name: str) -> tuple[str, ...]:
        own = self._describe(setup, name)
        return artifacts_of(own.channels, own.bands, own.band_edges.tolist(), self.recipe)

    def _suspects(
        self, setup: int, name: str, fold: OuterFold
    ) -> Bool[np.ndarray, " features"] | None:
        found = self._artifacts(setup, name)
        return np.array(found) != "" if any(found) and not fold.shuffle else None

    def _add(self, setup: int, name: str) -> None:
        def scheduled(fold: OuterFold) -> ScheduledRun:
            text = json.dumps(self._identity(setup, name, fold), default=np.ndarray.tolist)
            key = hashlib.sha256(text.encode()).hexdigest()[:32]
            return ScheduledRun(key, setup, name, fold, self._kind(setup, name, fold))

        # Checked first in any case: its errors are about the subject, not about one fold.
        final, runs = scheduled(OuterFold(self.seeds[0])), []
        for fold in outer_folds(partial(self._splits, setup, name), self.seeds, self._n_shuffles):
            with located(place_of(fold)):
                runs.append(scheduled(fold))
        runs += [final] * self._has_final
        self.described[setup, name] = subject = self._describe(setup, name)
        artifacts = self._artifacts(setup, name)
        features = Features(subject.feature_names, subject.channels, subject.bands, artifacts)
        entries = list(map(self._entry, runs))
        self.manifest.append(Part(setup, name, self.setups[setup].method, features, entries))
        self.runs += runs

    def _entry(self, run: ScheduledRun) -> Entry:
        seed, number, split, shuffle = run.fold
        sizes = (split_name(split[1]), len(split[0]), len(split[1])) if split else (0, 0, 0)
        return Entry(run.key, seed, number, shuffle, self.tested_subject(run), *sizes)

    def _digest(self, setup: int, name: str) -> Any:
        subject, settings, real = self._inputs(setup, name)
        revision = _REGULARIZED_REVISION if is_regularized(settings) else _RESULTS_REVISION
        if real.X.ndim == 2 and stops_early(settings):
            revision = _EARLY_STOP_REVISION
        return digest_of(revision, self.setups[setup].identity, subject, real)

    def _identity(self, setup: int, name: str, fold: OuterFold) -> list[Any]:
        """All that a run's result depends on."""
        own = [self._stem(setup, name), fold.seed, fold.number, fold.split and fold.split[1]]
        if fold.shuffle:
            own += [self._trials(setup, name, fold.shuffle).labels, fold.shuffle]
        return own

    def _signature(self, setup: int, name: str, fold: OuterFold) -> Hashable:
        """Runs for which it is equal have one shape, and pass or fail their checks alike."""
        trials, settings = self._trials(setup, name, fold.shuffle), self._inputs(setup, name)[1]
        trained = Run(settings, trials._replace(X=trials.labels), fold.split).training_trials
        groups = (each for each in (trained.groups, trained.blocks) if each is not None)
        pairs = numbered(0 * trained.labels, *groups) * len(trials.classes) + trained.labels
        units: Any = settings.feature_groups, settings.keep_features, settings.initial_features
        named = tuple(None if part is None else tuple(part) for part in units)
        classes = tuple(trials.classes.tolist())
        return trials.X.shape[1:], classes, np.bincount(pairs).tobytes(), named

    def _kind(self, setup: int, name: str, fold: OuterFold) -> int:
        """The number that runs of one shape share. Planning one of them checks it."""
        signature = setup, self._signature(setup, name, fold)
        if signature not in self._kind_of_signature:
            plan = unstarted_plan(self.run_of(setup, name, fold))
            searches = [each.search for each in searches_of(plan, True)]
            shapes, problem = tuple(map(shape_of, searches)), plan.problems[0]
            # A baseline has no search to tell its shape by.
            shape = setup, shapes or (problem.X.shape[1:], len(problem.classes))
            if shape not in self._kind_numbers:
                self._kind_numbers[shape] = len(self.kinds)
                n_evaluations = sum(search.most_evaluations() for search in searches)
                self.kinds.append(Kind(frozenset(shapes), n_evaluations or 1))
            self._kind_of_signature[signature] = self._kind_numbers[shape]
        return self._kind_of_signature[signature]


def digest_of(revision: int, identity: str, subject: Subject, trials: Trials) -> str:
    groups = None if trials.groups is None else trials.groups.tolist()
    names = subject.name, subject.feature_names, subject.channels, subject.bands
    about = [revision, identity, names, trials.y.tolist(), groups, trials.X.shape]
    about += [each.tolist() for each in (trials.blocks, trials.spans) if each is not None]
    digest = hashlib.sha256(json.dumps(about).encode())
    digest.update(np.ascontiguousarray(trials.X, "<f8").data)
    return digest.hexdigest()
