"""List a study's runs, name each by all that its result depends on, and sort them by shape.

A run's key is a digest of all that a worker gets for it: the task with its settings, the trials,
and the run's own rows. A worker reads nothing else, so whatever changes a result changes the key.
"""

from collections.abc import Sequence
from itertools import chain
from operator import is_
from typing import NamedTuple

import jax
import numpy as np

from jaxsel.base.checks import InputError
from jaxsel.base.digests import digest, digest_of_arrays
from jaxsel.base.limits import check_runs
from jaxsel.data.subject import Subject
from jaxsel.evaluation.outer_folds import OuterFold, in_fold, outer_folds
from jaxsel.evaluation.pool import POOL
from jaxsel.results.manifest import Entry, Features, Part
from jaxsel.results.saved_work import REVISION
from jaxsel.runtime.devices import host_bytes
from jaxsel.selection.folds import split_name
from jaxsel.selection.groups import ShapeGroup, ShapeGroups
from jaxsel.selection.method import plan_of, user_programs
from jaxsel.selection.runs import Batch, Runs, Shape, Task
from jaxsel.sweep.across_subjects import COHORT, SHARED, AllSubjects
from jaxsel.sweep.each_subject import EachSubject
from jaxsel.sweep.experiments import Experiment, Experiments, Inputs
from jaxsel.sweep.setups import Setup

# The runs' rows may take this share of the memory. Joining them copies them once.
_SHARE_FOR_ROWS = 0.4


class _TooLarge(InputError):
    """The whole study's fault, and no subject's."""


class ScheduledRun(NamedTuple):
    """A run, and where its columns lie."""

    entry: Entry
    setup: int
    group: int  # the runs of one group can share a batch
    place: int  # among its group's columns


class Failure(NamedTuple):
    """Why a subject lacks one run, or without a seed all of a setup's runs."""

    setup: int
    subject: str
    cause: str
    seed: int | None = None
    fold: int | None = None

    def __str__(self) -> str:
        return self.cause if self.subject == POOL else f"subject {self.subject}: {self.cause}"


class _Keys:
    """Names the runs of one experiment. What they have in common is hashed once."""

    def __init__(self, setup: Setup, experiment: Experiment) -> None:
        self._setup, self._trials = setup, digest(experiment.trials)
        self._task: Task | None = None
        self._of_task = ""
        self._of_shapes: dict[Shape, str] = {}

    def of_task(self, task: Task) -> str:
        """Return a digest of all but its shape. Runs share a group only if they share that."""
        task = task._replace(shape=None)  # type: ignore[arg-type]
        if self._task is None or not all(map(is_, task, self._task)):
            # What was resolved follows from the given settings, the design and the shape.
            given = self._setup.identity_with(task.settings)
            self._task, self._of_task = task, digest(task._asdict() | {"resolved": given})
        return self._of_task

    def of_run(self, shape: Shape, row: Runs, fold: OuterFold, programs: Sequence[str]) -> str:
        """Return the key of a run of the task that `of_task` was last given."""
        if shape not in self._of_shapes:
            self._of_shapes[shape] = digest(shape)
        shared = REVISION, self._of_task, self._of_shapes[shape], self._trials, programs
        # A subject's place among the others changes nothing.
        columns = jax.tree.leaves(row._replace(subject=None))  # type: ignore[arg-type]
        return digest_of_arrays(f"{shared}{fold.seed} {fold.number} {fold.shuffle}", columns)


class Schedule:
    """All runs of a study, as columns for each shape. A subject that cannot be used is a failure,
    and the others go on.

    Attributes:
        manifest: What the tables need to know of the runs.
        borrowed: By channel, the subjects in whom it holds other channels' signals.
        described: The subject of each part of the manifest, by setup and name, without trials.
        withheld: Why a subject gets no held-out score, by its name.
        sources: The scored subjects by name, without trials.
    """

    def __init__(self, inputs: Inputs, is_shared: bool = False) -> None:
        self.inputs = inputs
        self.runs: list[ScheduledRun] = []
        self.manifest: list[Part] = []
        self.failures: list[Failure] = []
        self.notes: list[str] = []
        self.borrowed: dict[str, Sequence[str]] = {}
        self.described: dict[tuple[int, str], Subject] = {}
        self.withheld: dict[str, str] = {}
        self.sources: dict[str, Subject] = {}
        self._groups, self._experiments = ShapeGroups(plan_of), _experiments_of(inputs, is_shared)
        self._programs: dict[int, list[str]] = {}  # of the user's code, by group
        self._n_added, self._n_folds, self._n_bytes = 0, 0, 0
        self._check_runs(n_folds=1)
        for number, name in enumerate(self._experiments.names):
            for setup in range(len(inputs.setups)):
                try:
                    self._add(setup, self._experiments.experiment(setup, number))
                except _TooLarge:
                    raise
                except InputError as error:
                    self.failures.append(Failure(setup, name, str(error)))

    @property
    def groups(self) -> list[ShapeGroup]:
        return self._groups.groups

    @property
    def keys(self) -> set[str]:
        return {run.entry.key for run in self.runs}

    @property
    def is_by_subject(self) -> bool:
        """Whether each subject has one class, so that all form one problem."""
        return isinstance(self._experiments, EachSubject) and self._experiments.is_by_subject

    def batch_of(self, runs: Sequence[ScheduledRun]) -> Batch:
        """Cut these runs, which are of one group, from its columns, and read their trials."""
        group = self.groups[runs[0].group]
        columns = group.runs.take(np.array([run.place for run in runs]))
        numbers, places = np.unique(columns.subject, return_inverse=True)
        subjects = self._experiments.subjects(runs[0].setup, numbers.tolist())
        return Batch(
            group.task, [*subjects.values()], columns._replace(subject=places), [*subjects]
        )

    def _add(self, setup: int, experiment: Experiment) -> None:
        inputs = self.inputs
        self.failures += [Failure(setup, *pair) for pair in experiment.left_out.items()]
        entries, numbers, rows = [], [], list[Runs]()
        keys = _Keys(inputs.setups[setup], experiment)
        # The run on all trials is checked first in any case: its errors are not about one fold.
        folds = outer_folds(experiment.splits, inputs.seeds, inputs.n_shuffles)
        for fold in chain([OuterFold(inputs.seeds[0])], folds):
            with in_fold(fold):
                task, row, _ = experiment.lay_out(fold)
                group = self._groups.number_of(task, row, (setup, keys.of_task(task)))
            if len(rows) == 1:
                self._check_size(experiment, row)
            key = keys.of_run(task.shape, row, fold, self._user_programs(group))
            entries.append(_entry(key, experiment, fold))
            numbers.append(group)
            rows.append(row)
        entries, numbers, rows = (  # type: ignore[assignment]
            column[1:] + column[:1] if inputs.has_final else column[1:]
            for column in (entries, numbers, rows)
        )
        places = zip(entries, numbers, self._groups.add(numbers, rows), strict=True)
        self.runs += [ScheduledRun(entry, setup, group, place) for entry, group, place in places]
        for subject in experiment.described:
            features = Features(
                subject.feature_names,
                subject.channels,
                subject.bands,
                experiment.artifacts,
                tuple(subject.cells.factors)
                if subject.cells and inputs.setups[setup].representation.weights_bands
                else (),
                experiment.people,
            )
            self.manifest.append(
                Part(setup, subject.name, inputs.setups[setup].method, features, entries)
            )
            self.described[setup, subject.name] = subject
        self.sources |= {subject.name: subject for subject in experiment.sources}
        self.notes += experiment.notes
        if experiment.withheld:
            self.withheld[experiment.described[0].name] = experiment.withheld
        self.borrowed |= experiment.borrowed

    def _user_programs(self, group: int) -> list[str]:
        if group not in self._programs:
            self._programs[group] = user_programs(plan_of(self.groups[group].task))
        return self._programs[group]

    def _check_size(self, experiment: Experiment, row: Runs) -> None:
        """Refuse a study that would be too large if its experiments went on like those so far."""
        inputs = self.inputs
        n_folds = len(list(experiment.splits(inputs.seeds[0], 0)))
        self._n_added += 1
        self._n_folds += n_folds
        self._n_bytes += n_folds * sum(np.asarray(part).nbytes for part in jax.tree.leaves(row))
        self._check_runs(round(self._n_folds / self._n_added))
        n_experiments = len(self._experiments.names) * len(inputs.setups)
        n_repeats = len(inputs.seeds) + inputs.n_shuffles
        n_bytes = n_experiments * n_repeats * self._n_bytes / self._n_added
        if n_bytes > (room := _SHARE_FOR_ROWS * host_bytes()):
            raise _TooLarge(
                f"the folds of all runs would take about {n_bytes / 1e9:,.1f} GB, but there is "
                f"room for {room / 1e9:,.1f} GB; ask for fewer seeds, folds or permutations, or "
                "split the study"
            )

    def _check_runs(self, n_folds: int) -> None:
        inputs, n_subjects = self.inputs, len(self._experiments.names)
        try:
            check_runs(
                len(inputs.seeds), n_folds, inputs.n_shuffles, len(inputs.setups), n_subjects
            )
        except InputError as error:
            raise _TooLarge(str(error)) from None


def _experiments_of(inputs: Inputs, is_shared: bool) -> Experiments:
    if inputs.protocol.name == "cohort":
        return AllSubjects(inputs, COHORT)
    return AllSubjects(inputs, SHARED) if is_shared else EachSubject(inputs)


def _entry(key: str, experiment: Experiment, fold: OuterFold) -> Entry:
    seed, number, split, shuffle = fold
    sizes = (split_name(split[1]), len(split[0]), len(split[1])) if split else (0, 0, 0)
    return Entry(key, seed, number, shuffle, experiment.tested(fold), *sizes)
