"""The programs that jaxsel would send to a GPU, on simulated trials of the usual sizes."""

from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
from jaxtyping import PyTree

from benchmarks.gpu.cards import Program
from jaxsel import classifiers, optimizers
from jaxsel.base.defaults import DEFAULT_MEMORY_MB
from jaxsel.bench.throughput import simulated_features
from jaxsel.bench.widths import FEW, MANY, N_EVALUATIONS
from jaxsel.data.bank import EVOKED, RHYTHMS, Bank
from jaxsel.data.signals.banking import Banking, Epoch
from jaxsel.data.tables.trials import Trials
from jaxsel.electrodes import selection as electrodes
from jaxsel.electrodes.basis import bases_of
from jaxsel.electrodes.cost import MontageObjective, Study
from jaxsel.electrodes.features import FAMILIES
from jaxsel.electrodes.inputs import checked_signals
from jaxsel.runtime import programs
from jaxsel.runtime.batch_size import size_batches
from jaxsel.runtime.devices import DETERMINISTIC
from jaxsel.search import loop
from jaxsel.selection.artifacts import Suspects
from jaxsel.selection.choice import ExecutionOptions
from jaxsel.selection.cohort.runs import lay_out_cohort
from jaxsel.selection.folds import make_splits
from jaxsel.selection.members import SubjectFolds
from jaxsel.selection.runs import Batch, RunMaker, Runs, trials_for
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.selection.stages import perform, plan_of

_CHANNELS, _BANK_CHANNELS, _KEPT_CHANNELS = 22, 12, 8
_MANY_RUNS, _SUBJECTS, _COHORT, _SEARCHED = 10_000, 16, 40, 32
SEARCH = "advance"


def _subjects(shape: tuple[int, int], count: int, **given: Any) -> tuple[Settings, list[Trials]]:
    """A tenth of the features is kept, or 8 of 22 electrodes. A fifth of the trials is tested."""
    labels, rng = np.arange(shape[0] * 5 // 4) % 2, np.random.default_rng(0)
    settings = with_changes(
        Settings(max_features=shape[1] // 10, max_evaluations=N_EVALUATIONS), **given
    )
    takes = getattr(classifiers.BY_NAME.get(given.get("classifier")), "takes", "table")
    if takes == "bank":
        settings.max_features = given.get("max_features", _KEPT_CHANNELS)
        cells, _ = Banking(kinds=[RHYTHMS, EVOKED]).cells(Epoch((0, 2), 128), True)
        values = rng.standard_normal((count, len(labels), _BANK_CHANNELS, cells.n_coefficients))
        tables = [Bank(one, cells) for one in values]
    elif takes == "covariances":
        settings.max_features = _KEPT_CHANNELS
        signals = rng.standard_normal((count, len(labels), _CHANNELS, 100))
        tables = list(signals @ signals.mT)
    else:
        tables = [simulated_features(rng, 2.0 * labels, shape[1]) for _ in range(count)]
    return settings, [trials_for(settings, X, labels) for X in tables]


def _suspects(trials: Trials) -> Suspects:
    """Take the first four features for the eyes, in each band of a bank."""
    features, n_bands = (
        np.arange(trials.X.shape[1]),
        len(trials.cells.edges) - 1 if trials.cells else 1,
    )
    return Suspects(np.tile(features < 4, n_bands), features[None, :4], features[None, 4:])


def subject_batch(shape: tuple[int, int], **given: Any) -> Batch:
    """Return a scored run of each of some subjects, with so many training trials and features."""
    settings, subjects = _subjects(shape, _SUBJECTS, **given)
    split = np.split(np.arange(len(subjects[0].X)), [shape[0]])
    suspects = _suspects(subjects[0])
    runs = [
        RunMaker(settings, one, suspects, n).lay_out(n, split) for n, one in enumerate(subjects)
    ]
    return Batch(runs[0].task, subjects, Runs.stacked([laid_out.run for laid_out in runs]))


def _cohort_batch(classifier: str) -> Batch:
    settings, subjects = _subjects(FEW, _COHORT, classifier=classifier)
    named = {f"s{number}": trials for number, trials in enumerate(subjects)}
    folds = SubjectFolds.of(
        [one.labels for one in subjects], [make_splits(5, one, 0) for one in subjects]
    )
    split, suspects = np.split(np.arange(_COHORT), [_SEARCHED]), _suspects(subjects[0])
    task, run, _ = lay_out_cohort(settings, named, folds, 0, split, suspects)
    return Batch(task, subjects, Runs.stacked([run]), list(named))


def calls_of(batch: Batch, answer: Callable[[str, Program], PyTree]) -> None:
    """Perform the widest batch that a sweep would make of these runs. `answer` takes the place of
    each call of a program."""
    size = size_batches(plan_of(batch.task).needs(), _MANY_RUNS)
    budget = size.n_runs * size.bytes_per_run

    def call(
        function: Callable, *arguments: PyTree, static: tuple, name: str, **_: object
    ) -> PyTree:
        program = programs.jitted(function, name, static)
        return answer(
            name, Program(program, arguments, size.n_runs, budget, jax.config.jax_enable_x64)
        )

    filled = batch._replace(runs=batch.runs.take(np.arange(size.n_runs) % batch.n_runs))
    with patch.object(programs, "call", call):
        perform(filled, ExecutionOptions(size.layout))


def programs_of(batch: Batch) -> dict[str, Program]:
    """Return the first program of each name. None is run: all their results are ones."""
    found: dict[str, Program] = {}

    def answer(name: str, program: Program) -> PyTree:
        shapes = jax.eval_shape(lambda given: given, program.arguments)
        found.setdefault(name, program._replace(arguments=shapes))
        like = jax.eval_shape(program.function, *shapes)
        result = jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), like)
        if name == SEARCH:
            result[0].tally.evaluations[:] = np.iinfo(np.int32).max
        return result

    with np.errstate(all="ignore"):
        calls_of(batch, answer)
    return found


def _label_free_search() -> Program:
    """10 of 14 electrodes, on 30 s of five subjects."""
    signals = checked_signals(np.random.default_rng(0).standard_normal((5, 14, 3840)), 128, None)
    basis = bases_of(signals.values, signals.rate)
    references = [np.ones((5, 14, 36 + basis.wavelets.shape[-1]), np.float32)]
    study = Study(basis, np.ones((1, 14, 14), np.float32), references, (FAMILIES,))
    plan = electrodes._plan("", optimizers.ABCASF(), 10, 14, 50, None)
    objective = MontageObjective(study, np.int32(0), 10, electrodes._chunk(signals, 10, 50))
    search = loop.Search(plan.optimizer, plan.genome, objective, plan.limits, 50)
    memo = electrodes._empty_memo([plan], 14, 1, 1)
    state = jax.eval_shape(loop.start, search, np.uint32(0), memo)
    advance = programs.jitted(loop.advance, "advance", (64, True))
    return Program(advance, (search, state, np.int32(1)), 1, DEFAULT_MEMORY_MB * 2**20)


def all_programs() -> Iterator[tuple[str, Program]]:
    """Iterate while `planning_for` a card."""
    needs = {"exhaustive": {"max_features": 2, "max_evaluations": None}}
    for name in optimizers.BY_NAME:
        batch = subject_batch(FEW, optimizer=name, **needs.get(name, {}))
        yield f"{name}, few trials", programs_of(batch)[SEARCH]
    models = {name: name for name in classifiers.BY_NAME if name != "bank-ridge"} | {
        "hinge": classifiers.LinearSVM(loss="hinge")
    }
    for name, model in models.items():
        found = programs_of(subject_batch(MANY, classifier=model))
        yield from ((f"{name}: {step}", found[step]) for step in (SEARCH, "fit", "test"))
    for name, given in {
        "published": {"preset": "published", "max_features": None},
        "few columns": {"max_features": 10},
    }.items():
        yield f"lade, {name}", programs_of(subject_batch(MANY, **given))[SEARCH]
    yield (
        "lade, deterministic",
        programs_of(subject_batch(FEW))[SEARCH]._replace(options=DETERMINISTIC),
    )
    whole = {"few trials": subject_batch(FEW), "k-best": subject_batch(FEW, optimizer="k-best")}
    whole["swap"] = subject_batch(FEW, optimizer="swap", classifier="ridge")
    whole |= {
        f"cohort, {name}": _cohort_batch(name) for name in ("ridge", "tangent-ridge", "bank-ridge")
    }
    following = subject_batch(FEW, classifier="bank-ridge", max_features=None, align="session")
    whole["bank-ridge, sessions"] = following
    for name, batch in whole.items():
        yield from ((f"{name}: {step}", program) for step, program in programs_of(batch).items())
    yield "label-free cost", _label_free_search()
