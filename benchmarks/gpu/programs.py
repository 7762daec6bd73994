"""The programs that jaxsel would send to a GPU, on simulated trials of the usual sizes."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
from jaxtyping import PyTree

import jaxsel
from benchmarks.gpu.cards import Program
from benchmarks.on_gpu.simulated import Cohort, write_store
from jaxsel import classifiers, optimizers
from jaxsel.base.defaults import DEFAULT_MEMORY_MB
from jaxsel.bench.throughput import simulated_features
from jaxsel.bench.widths import FEW, MANY, N_EVALUATIONS
from jaxsel.data.bank import EVOKED, RHYTHMS, SSVEP, Bank
from jaxsel.data.signals.banking import Banking, Epoch
from jaxsel.electrodes import selection as electrodes
from jaxsel.electrodes.basis import bases_of
from jaxsel.electrodes.cost import MontageObjective, SharedCosts
from jaxsel.electrodes.features import FAMILIES
from jaxsel.electrodes.inputs import checked_signals
from jaxsel.representations import BankTrials
from jaxsel.runtime import programs
from jaxsel.runtime.batch_size import size_batches
from jaxsel.runtime.device_batch import shape_of
from jaxsel.runtime.devices import DETERMINISTIC
from jaxsel.search import loop
from jaxsel.selection.designs.cohort.layout import lay_out_cohort
from jaxsel.selection.folds import make_splits
from jaxsel.selection.layout import RunMaker, trials_for
from jaxsel.selection.members import SubjectFolds
from jaxsel.selection.method import perform, plan_of
from jaxsel.selection.runs import Batch, Runs
from jaxsel.selection.searches.base import ExecutionOptions
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.selection.trials import Trials
from jaxsel.transforms.artifact_regression import Suspects

_CHANNELS, _BANK_CHANNELS, _README_CHANNELS, _KEPT_CHANNELS = 22, 12, 64, 8
_MANY_RUNS, _SUBJECTS, _COHORT, _SEARCHED = 10_000, 16, 40, 32
SEARCH = "advance"
_STEPS = "ask", "measure", "tell"  # of a search whose classifier has a program of its own


def _subjects(shape: tuple[int, int], count: int, **given: Any) -> tuple[Settings, list[Trials]]:
    """A tenth of the features is kept, or 8 of 22 electrodes. A fifth of the trials is tested."""
    labels, rng = np.arange(shape[0] * 5 // 4) % 2, np.random.default_rng(0)
    settings = with_changes(
        Settings(max_features=shape[1] // 10, max_evaluations=N_EVALUATIONS), **given
    )
    takes = getattr(classifiers.BY_NAME.get(given.get("classifier")), "takes", "table")
    if takes in ("bank", "flicker"):
        settings.max_features = given.get("max_features", _KEPT_CHANNELS)
        kinds = [RHYTHMS, EVOKED] if takes == "bank" else [SSVEP]
        cells, _ = Banking(kinds=kinds).cells(Epoch((0, 2), 128), True)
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
    features, n_bands = np.arange(trials.X.shape[1]), 1
    if isinstance(trials.representation, BankTrials):
        n_bands = len(trials.representation.cells.edges) - 1
    return Suspects(
        np.tile(features < 4, n_bands), features[None, :4], features[None, 4:], features[:4]
    )


def subject_batch(shape: tuple[int, int], **given: Any) -> Batch:
    """Return a scored run of each of some subjects, with so many training trials and features."""
    settings, subjects = _subjects(shape, _SUBJECTS, **given)
    split = np.split(np.arange(len(subjects[0].X)), [shape[0]])
    suspects = _suspects(subjects[0])
    runs = [
        RunMaker(settings, one, suspects, n).lay_out(n, split) for n, one in enumerate(subjects)
    ]
    return Batch(runs[0].task, subjects, Runs.stacked([laid_out.run for laid_out in runs]))


def _cohort_batch(settings: Settings, subjects: list[Trials]) -> Batch:
    named = {f"s{number}": trials for number, trials in enumerate(subjects)}
    folds = SubjectFolds.of(subjects, [make_splits(5, one, 0) for one in subjects])
    split, suspects = np.split(np.arange(_COHORT), [_SEARCHED]), _suspects(subjects[0])
    task, run, _ = lay_out_cohort(settings, named, folds, 0, split, suspects)
    return Batch(task, subjects, Runs.stacked([run]), list(named))


def _readme_batch() -> Batch:
    """Return a run of the README's job at its real size: 40 subjects, with 64 channels."""
    with tempfile.TemporaryDirectory() as folder:
        write_store(store := Path(folder, "simulated.h5"), Cohort(1, _README_CHANNELS))
        (subject,) = jaxsel.load(store).values()
        bank = subject.bank
    sizes = {"min_features": _KEPT_CHANNELS, "max_features": _KEPT_CHANNELS}
    settings = Settings(classifier="bank-ridge", **sizes)
    return _cohort_batch(settings, [trials_for(settings, bank, subject.labels)] * _COHORT)


def calls_of(
    batch: Batch, answer: Callable[[str, Program], PyTree], is_cut_short: bool = False
) -> None:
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
        perform(filled, ExecutionOptions(size.layout, is_cut_short=is_cut_short))


def programs_of(batch: Batch, takes_all: bool = False) -> dict[str, Program]:
    """Return the first program of each name, or all of them, with numbers from the second on.
    None is run: all their results are ones."""
    found: dict[str, Program] = {}
    variants: dict[str, list[Hashable]] = defaultdict(list)

    def answer(name: str, program: Program) -> PyTree:
        shapes = jax.eval_shape(lambda given: given, program.arguments)
        if (variant := (program.function, shape_of(shapes))) not in variants[name]:
            variants[name].append(variant)
            number = len(variants[name])
            if number == 1 or takes_all:
                found[name if number == 1 else f"{name} {number}"] = program._replace(
                    arguments=shapes
                )
        like = jax.eval_shape(program.function, *shapes)
        return jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), like)

    with np.errstate(all="ignore"):
        calls_of(batch, answer, is_cut_short=True)
    return found


def _label_free_search() -> Program:
    """10 of 14 electrodes, on 30 s of five subjects."""
    signals = checked_signals(np.random.default_rng(0).standard_normal((5, 14, 3840)), 128, None)
    basis = bases_of(signals.values, signals.rate)
    references = [np.ones((5, 14, 36 + basis.wavelets.shape[-1]), np.float32)]
    study = SharedCosts(basis, np.ones((1, 14, 14), np.float32), references, (FAMILIES,))
    plan = electrodes._plan("", optimizers.ABCASF(), 10, 14, 50, None)
    objective = MontageObjective(study, np.int32(0), 10, electrodes._chunk(signals, 10, 50))
    search = loop.Evolution(plan.optimizer, plan.genome, objective, plan.limits, 50)
    memo = electrodes._empty_memo([plan], 14, 1, 1)
    state = jax.eval_shape(loop.start, search, np.uint32(0), memo)
    advance = programs.jitted(loop.advance, "advance", (64, True))
    return Program(advance, (search, state, np.int32(1)), 1, DEFAULT_MEMORY_MB * 2**20)


def _search(
    shape: tuple[int, int], options: dict[str, Any] | None = None, **given: Any
) -> dict[str, Program]:
    return {SEARCH: programs_of(subject_batch(shape, **given))[SEARCH]._replace(options=options)}


def _training(classifier: Any) -> dict[str, Program]:
    found = programs_of(subject_batch(MANY, classifier=classifier))
    return {step: found[step] for step in (SEARCH, *_STEPS, "fit", "keep", "test") if step in found}


def _whole(**given: Any) -> dict[str, Program]:
    return programs_of(subject_batch(FEW, **given))


def _cohort(classifier: str) -> dict[str, Program]:
    return programs_of(_cohort_batch(*_subjects(FEW, _COHORT, classifier=classifier)))


def _jobs() -> Iterator[tuple[str, Callable[[], dict[str, Program]]]]:
    """Yield each job's name, and a function that traces its programs."""
    needs = {"exhaustive": {"max_features": 2, "max_evaluations": None}}
    for name in optimizers.BY_NAME:
        yield f"{name}, few trials", partial(_search, FEW, optimizer=name, **needs.get(name, {}))
    for name in classifiers.BY_NAME:
        if name != "bank-ridge":
            yield name, partial(_training, name)
    yield "hinge", partial(_training, classifiers.LinearSVM(loss="hinge"))
    yield "lade, published", partial(_search, MANY, preset="published", max_features=None)
    yield "lade, few columns", partial(_search, MANY, max_features=10)
    yield "lade, deterministic", partial(_search, FEW, DETERMINISTIC)
    yield "default", _whole
    yield "k-best", partial(_whole, optimizer="k-best")
    yield "swap", partial(_whole, optimizer="swap", classifier="ridge")
    for name in "ridge", "tangent-ridge", "bank-ridge":
        yield f"cohort, {name}", partial(_cohort, name)
    sessions = {"classifier": "bank-ridge", "max_features": None, "align": "session"}
    yield "bank-ridge, sessions", partial(_whole, **sessions)
    yield "readme", lambda: programs_of(_readme_batch(), takes_all=True)
    yield "label-free cost", lambda: {SEARCH: _label_free_search()}


def all_programs(part_of_name: str = "") -> Iterator[tuple[str, Program]]:
    """Yield the programs of the jobs whose name holds this. Iterate while `planning_for` a card."""
    for name, traced in _jobs():
        if part_of_name in name:
            yield from ((f"{name}: {step}", program) for step, program in traced().items())
