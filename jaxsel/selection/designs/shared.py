"""One subset for several subjects, who each have a classifier of their own.

A run searches on some subjects, and trains and tests the others on their own folds. Its subjects
take the place of a batch's runs, so a batch holds one such run.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxsel.base.checks import InputError, listed
from jaxsel.base.columns import RUN, Columns, of_runs, take
from jaxsel.runtime.device_batch import DeviceBatch, Layout
from jaxsel.runtime.sizing import Split, covering
from jaxsel.selection.designs.base import Design
from jaxsel.selection.designs.subject import SubjectDesign, SubjectRefit
from jaxsel.selection.fits import Fitter
from jaxsel.selection.groups import ShapeGroups
from jaxsel.selection.layout import LaidOut, RunMaker
from jaxsel.selection.members import Members, SubjectFolds, padded_subjects
from jaxsel.selection.plan import Plan
from jaxsel.selection.presets import with_balance
from jaxsel.selection.results import BatchResults
from jaxsel.selection.runs import Batch, Runs, Task
from jaxsel.selection.searches.base import ExecutionOptions, Search, SearchProblem
from jaxsel.selection.settings import Settings
from jaxsel.selection.subsets import Choices, Subsets, Validated, choose_size
from jaxsel.selection.trials import Trials
from jaxsel.transforms.artifact_regression import Suspects


def lay_out_shared(
    settings: Settings,
    subjects: Mapping[str, Trials],
    folds: SubjectFolds,
    seed: int,
    split: Split | None,
    suspects: Suspects | None,
    needs_controls: bool = True,
) -> LaidOut:
    """Lay out a run that splits the subjects. Its rows and folds have an axis of those searched."""
    names, trials = list(subjects), list(subjects.values())
    settings = with_balance(settings, *(subject.labels for subject in trials))
    searched, scored = split or (np.arange(len(names)), np.zeros(0, int))
    makers = [
        RunMaker(settings, trials[number], suspects, int(number), False, needs_controls)
        for number in searched
    ]
    shapes = [maker.lay_out(seed).task.shape for maker in makers]
    counts = {shape.n_folds: names[number] for shape, number in zip(shapes, searched, strict=True)}
    if len(counts) > 1:
        said = (f"{name} has {count}" for count, name in counts.items())
        raise InputError(f"--shared needs equally many inner folds, but {listed(said)}")
    members = Members(padded_subjects(searched), padded_subjects(scored), folds)
    sizes = covering([shape.sizes for shape in shapes])
    parts = [maker.lay_out(seed, sizes=sizes) for maker in makers]
    rows = Runs.stacked([part.run for part in parts]).take(
        np.arange(len(members.searched)).clip(max=len(parts) - 1)
    )
    shape = parts[0].task.shape._replace(n_subjects=len(members.searched))
    task = parts[0].task._replace(shape=shape, keeps_model=split is None, design="shared")
    run = rows._replace(subject=np.zeros((), np.int32), seed=parts[0].run.seed, members=members)
    return LaidOut(task, run, [])


class _OwnRefits(NamedTuple):
    """Some subjects' own models of the shared subset, which one batch has trained."""

    numbers: Int[np.ndarray, " tests"]  # their places among all
    design: SubjectDesign
    refitted: SubjectRefit


class SharedRefit(NamedTuple):
    """The shared subset, and the subjects' models. These are trained as they are asked for."""

    choices: Choices
    own: Iterator[_OwnRefits]


class SharedDesign(Design[SharedRefit]):
    """Finds one subset by the mean score of some subjects. Each of the others then trains and tests
    it on its own folds, with the controls of one subject."""

    def __init__(self, plan: Plan, batch: Batch, options: ExecutionOptions) -> None:
        super().__init__(plan, batch, options)
        self._run = batch.runs.take(0)
        assert self._run.members is not None
        self._members = self._run.members
        self._n_searched = int(np.sum(self._members.searched >= 0))

    @classmethod
    def begin_plan(cls, task: Task, search: Search) -> Plan:
        if not search.is_wrapper:
            raise InputError(
                "--shared needs an optimizer; a baseline reduces one subject's features"
            )
        plan = super().begin_plan(task, search)._replace(n_averaged=task.shape.n_subjects)
        if plan.representation.can_share_start:
            return plan
        return plan._replace(has_start=lambda genome: False)

    @cached_property
    def _fitter(self) -> Fitter:
        """The trials that the search sees. Each searched subject stands in the place of a run."""
        searched = self._members.searched
        seeds = np.zeros(len(searched), np.uint32)
        rows = self._run._replace(subject=searched.clip(0), seed=seeds, members=None)
        subjects = self.batch._replace(runs=rows.take(np.arange(self._n_searched)))
        device = DeviceBatch(Layout(n_turns=len(searched)), self._n_searched)
        return Fitter.of(self.plan, subjects, device).for_search()

    def scale(self) -> SearchProblem:
        lone = DeviceBatch(self.options.layout, 1)
        data = lone.put(jax.tree.map(itemgetter(None), jax.device_get(self._fitter.data)))
        n_subjects = np.array([self._n_searched], np.int32)
        return SearchProblem(self.plan, data, lone, self.batch.runs.seed, self.options, n_subjects)

    def refit(self, found: Sequence[Subsets]) -> SharedRefit:
        choices = choose_size(self.plan, found, list(map(self._validate, found)))
        return SharedRefit(choices, self._own_refits(choices))

    def keep(self, refitted: SharedRefit) -> BatchResults:
        chosen, own = refitted.choices.chosen, self._gathered(refitted)
        runs = self._runs(chosen, own)
        runs["n_unconverged"] = chosen.n_unconverged + own.runs["n_unconverged"].sum()
        models = [kept._replace(run=0, subject=self.batch.names[kept.run]) for kept in own.models]
        return BatchResults(
            runs, {}, of_runs(own.front, np.zeros(1, int)), chosen.history, {}, models
        )

    def score(self, refitted: SharedRefit) -> BatchResults:
        chosen, own = refitted.choices.chosen, self._gathered(refitted)
        tests = own.tests | self._places
        tests["n_unconverged"][0] += chosen.n_unconverged[0]  # The search's are counted once.
        places = {name: self._places[name] for name in (RUN, "tested", "fold")}
        predictions = own.predictions and own.predictions | take(places, own.predictions[RUN])
        return BatchResults(self._runs(chosen, own), tests, {}, chosen.history, {}, [], predictions)

    @cached_property
    def _places(self) -> Columns:
        assert self.batch.runs.members is not None
        return self.batch.runs.members.places(self.batch.names)

    def _validate(self, subsets: Subsets) -> Validated:
        """Score the subset on each searched subject's inner folds, and average over them."""
        weights, tuned = jax.tree.map(
            lambda row: row.repeat(self._n_searched, axis=0), (subsets.weights, subsets.tuned)
        )
        accuracy, score, unconverged = self._fitter.validate(weights, tuned, subsets.most_features)
        return Validated(accuracy.mean(0)[None], score.mean(0)[None], unconverged.sum()[None])

    def _own_refits(self, choices: Choices) -> Iterator[_OwnRefits]:
        """Train on each fold of each scored subject, or on all trials of every subject."""
        task, subjects = self.plan.task, self.batch.subjects
        groups, numbers, rows = ShapeGroups(SubjectDesign.plan_for), [], []
        for subject, split in self._splits():
            maker = RunMaker(task.settings, subjects[subject], task.suspects, subject)
            own_task, row, _ = maker.lay_out(int(self._run.seed), split)
            numbers.append(groups.number_of(own_task, row))
            rows.append(row)
        for tests, group, places, layout in groups.in_batches(numbers, rows):
            batch = Batch(group.task, subjects, group.runs.take(places))
            plan = SubjectDesign.plan_for(group.task)
            design = SubjectDesign(plan, batch, ExecutionOptions(layout))
            yield _OwnRefits(tests, design, design.refit_choices(_repeated(choices, len(places))))

    def _splits(self) -> Iterator[tuple[int, Split | None]]:
        folds, scored = self._members.folds, self._members.scored
        if self.plan.task.keeps_model:
            yield from ((subject, None) for subject in range(len(folds.labels)))
        for subject in scored[scored >= 0].tolist():
            for fold in range(folds.n_folds[subject]):
                given, tested = folds.is_given[subject, fold], folds.is_tested[subject, fold]
                yield subject, (np.flatnonzero(given), np.flatnonzero(tested))

    def _gathered(self, refitted: SharedRefit) -> BatchResults:
        """Keep or score each subject's own models, and return them as one batch's results."""
        parts, order = [], []
        for numbers, design, own in refitted.own:
            parts.append(design.keep(own) if self.plan.task.keeps_model else design.score(own))
            order.append(numbers)
        return BatchResults.in_order(parts, order)

    def _runs(self, chosen: Subsets, own: BatchResults) -> Columns:
        """Return the one run's row. It has failed if any subject's own model has."""
        causes = zip(self._places["tested"], own.runs["cause"], strict=False)
        failures = (f"subject {name}: {cause}" for name, cause in causes if cause)
        cause = chosen.cause[0] or next(failures, "")
        return chosen.as_columns(self.plan) | {"cause": np.array([cause], object)}


def _repeated(choices: Choices, count: int) -> Choices:
    """Give the one run's choice to so many, without its history and its unconverged fits."""
    runs = np.zeros(count, int)

    def of_subsets(subsets: Subsets) -> Subsets:
        columns = {
            name: part for name, part in subsets._asdict().items() if type(part) is np.ndarray
        }
        return subsets._replace(
            **take(columns, runs) | {"n_unconverged": runs},  # type: ignore[arg-type]
            tuned=take(subsets.tuned, runs),
            history={},
            front=of_runs(subsets.front, runs),
        )

    by_size = list(map(of_subsets, choices.by_size))
    return Choices(
        of_subsets(choices.chosen), by_size, choices.places[runs], choices.accuracy[runs]
    )
