"""One subset for several subjects, who each have a classifier of their own.

A run searches on some subjects, and trains and tests the others on their own folds. Its subjects
take the place of a batch's runs, so a batch holds one such run.
"""

from collections.abc import Iterator, Mapping
from operator import itemgetter

import jax
import numpy as np
from jaxtyping import Int

from jaxsel.base.checks import InputError, listed
from jaxsel.base.columns import of_runs, take
from jaxsel.data.tables.trials import Trials
from jaxsel.runtime.device_batch import DeviceBatch, Layout
from jaxsel.runtime.sizing import Split, covering
from jaxsel.search.objective import Problem
from jaxsel.selection.artifacts import Suspects
from jaxsel.selection.choice import Choices, ExecutionOptions, choose_among_searched, search_sizes
from jaxsel.selection.fits import Fitter, Validated
from jaxsel.selection.groups import ShapeGroups
from jaxsel.selection.members import Members, SubjectFolds, padded_subjects
from jaxsel.selection.plan import Plan, make_plan
from jaxsel.selection.presets import with_balance
from jaxsel.selection.refit import refit
from jaxsel.selection.results import Results
from jaxsel.selection.runs import Batch, LaidOut, RunMaker, Runs
from jaxsel.selection.settings import Settings
from jaxsel.selection.subject import starts_of
from jaxsel.selection.subsets import Subsets


def lay_out_shared(
    settings: Settings,
    subjects: Mapping[str, Trials],
    folds: SubjectFolds,
    seed: int,
    split: Split | None,
    suspects: Suspects | None,
) -> LaidOut:
    """Lay out a run that splits the subjects. Its rows and folds have an axis of those searched."""
    names, trials = list(subjects), list(subjects.values())
    settings = with_balance(settings, *(subject.labels for subject in trials))
    searched, scored = split or (np.arange(len(names)), np.zeros(0, int))
    makers = [RunMaker(settings, trials[number], subject=int(number)) for number in searched]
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
    task = parts[0].task._replace(
        shape=shape, keeps_model=split is None, suspects=suspects, kind="shared"
    )
    run = rows._replace(subject=np.zeros((), np.int32), seed=parts[0].run.seed, members=members)
    return LaidOut(task, run, [])


def perform(plan: Plan, given: Batch, options: ExecutionOptions) -> Results:
    run, members = given.runs.take(0), given.runs.members
    assert members is not None
    choices = _search(plan, given, run, options)
    chosen, runs = choices.chosen, choices.chosen.as_columns(plan)
    places = members.places(given.names)
    order, parts = zip(*_refits(plan, given, run, choices), strict=True)
    refitted = Results.joined(parts).take(np.argsort(np.concatenate(order)))
    causes = zip(places["tested"], refitted.runs["cause"], strict=False)
    failures = (f"subject {name}: {cause}" for name, cause in causes if cause)
    runs["cause"] = np.array([chosen.cause[0] or next(failures, "")], object)
    runs["n_components"] = np.zeros(1, int)
    if plan.task.keeps_model:
        runs["n_unconverged"] = chosen.n_unconverged + refitted.runs["n_unconverged"].sum()
        models = [kept._replace(run=0, subject=given.names[kept.run]) for kept in refitted.models]
        return Results(
            runs, {}, of_runs(refitted.front, np.zeros(1, int)), chosen.history, {}, models
        )
    tests = refitted.tests | places
    tests["n_unconverged"][0] += chosen.n_unconverged[0]  # The search's are counted once.
    return Results(runs, tests, {}, chosen.history, {}, [])


def _search(plan: Plan, given: Batch, run: Runs, options: ExecutionOptions) -> Choices:
    assert run.members is not None
    searched = run.members.searched
    n_real, lone = int(np.sum(searched >= 0)), DeviceBatch(options.layout, 1)
    rows = run._replace(
        subject=searched.clip(0), seed=np.zeros(len(searched), np.uint32), members=None
    )
    by_subject = DeviceBatch(Layout(n_turns=len(searched)), n_real)
    fitter = Fitter.of(plan, given._replace(runs=rows.take(np.arange(n_real))), by_subject)
    data = lone.put(jax.tree.map(itemgetter(None), jax.device_get(fitter.data)))
    problem = Problem(data, n_subjects=np.array([n_real], np.int32))
    found = search_sizes(plan, problem, starts_of(plan, data, lone), given.runs.seed, lone, options)

    def validate(best: Subsets) -> Validated:
        weights, tuned = jax.tree.map(lambda row: row.repeat(n_real, 0), (best.weights, best.tuned))
        accuracy, score, n_unconverged = fitter.validate(weights, tuned, best.most_features)
        return Validated(accuracy.mean(0)[None], score.mean(0)[None], n_unconverged.sum()[None])

    return choose_among_searched(plan, found, validate)


def _refits(
    plan: Plan, given: Batch, run: Runs, choices: Choices
) -> Iterator[tuple[Int[np.ndarray, " tests"], Results]]:
    """Train on each fold of each scored subject, or on all trials of every subject. Each part of
    the results comes with the numbers of its tests."""
    groups, numbers, rows = ShapeGroups(make_plan), [], []
    for subject, split in _splits(run, plan.task.keeps_model):
        maker = RunMaker(plan.task.settings, given.subjects[subject], plan.task.suspects, subject)
        task, row, _ = maker.lay_out(int(run.seed), split)
        numbers.append(groups.number_of(task, row))
        rows.append(row)
    for tests, group, places, layout in groups.in_batches(numbers, rows):
        batch = Batch(group.task, given.subjects, group.runs.take(places))
        fitter = Fitter.of(make_plan(group.task), batch, DeviceBatch(layout, len(places)))
        yield tests, refit(fitter, batch, _repeated(choices, len(places)))


def _splits(run: Runs, keeps_model: bool) -> Iterator[tuple[int, Split | None]]:
    assert run.members is not None
    folds = run.members.folds
    if keeps_model:
        yield from ((subject, None) for subject in range(len(folds.labels)))
    for subject in run.members.scored[run.members.scored >= 0].tolist():
        for fold in range(folds.n_folds[subject]):
            marks = folds.is_given[subject, fold], folds.is_tested[subject, fold]
            yield subject, (marks[0].nonzero()[0], marks[1].nonzero()[0])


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
