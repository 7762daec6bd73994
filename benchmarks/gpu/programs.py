"""The programs that jaxsel would send to a GPU, on simulated trials of the usual sizes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from benchmarks.gpu.cards import Program
from jaxsel import classifiers, optimizers
from jaxsel.base.defaults import DEFAULT_MEMORY_MB
from jaxsel.base.failures import or_raise
from jaxsel.bench.widths import FEW, MANY, simulated_run
from jaxsel.electrodes import selection as electrodes
from jaxsel.electrodes.basis import bases_of
from jaxsel.electrodes.cost import MontageObjective, Study
from jaxsel.electrodes.features import FAMILIES
from jaxsel.electrodes.inputs import checked_signals
from jaxsel.search import loop
from jaxsel.search.devices import DETERMINISTIC
from jaxsel.search.kernel import score_in_lanes
from jaxsel.search.lanes import Lanes
from jaxsel.selection import stages
from jaxsel.selection.choice import unsearched
from jaxsel.selection.cohort.members import Member
from jaxsel.selection.refit import fits_of
from jaxsel.selection.runs import CohortRun, Run, trials_for
from jaxsel.selection.settings import Settings
from jaxsel.sweep.batches import size_batches

_CHANNELS, _KEPT_CHANNELS = 22, 8
_MANY_RUNS = 10_000


def _run(shape: tuple[int, int], **given: Any) -> Run:
    """A classifier of covariances keeps 8 of 22 electrodes."""
    if not getattr(classifiers.BY_NAME.get(given.get("classifier")), "takes_covariances", False):
        return simulated_run(shape, **given)
    settings, labels = Settings(max_features=_KEPT_CHANNELS, **given), np.arange(shape[0]) % 2
    signals = np.random.default_rng(0).standard_normal((shape[0], _CHANNELS, 100))
    return Run(settings, trials_for(settings, signals @ signals.mT, labels))


def searching(*runs: Run | CohortRun) -> Program:
    """The widest batch that a sweep would make, filled with these runs."""
    size = size_batches(runs[0], _MANY_RUNS, "gpu", None)
    lanes, own = Lanes(size.per_device), [or_raise(e).searches[0] for e in stages.plan(runs)]
    own = [own[lane % len(own)].search for lane in range(lanes.width)]
    searches, seeds = lanes.stacked(own, True), np.arange(lanes.width, dtype=np.uint32)
    states = jax.eval_shape(partial(loop.start, lanes=lanes), searches, seeds)
    arguments = searches, states, np.int32(1)
    return Program(loop.advance, arguments, lanes, lanes.width, lanes.width * size.bytes_per_run)


def _search(shape: tuple[int, int], **given: Any) -> Program:
    return searching(_run(shape, **given))


def _cohort_search(classifier: str) -> Program:
    runs = [_run((45, FEW[1]), classifier=classifier)] * 32
    members = [Member(f"s{number}", run.trials, []) for number, run in enumerate(runs)]
    return searching(CohortRun(runs[0].settings, members))


def _refit(shape: tuple[int, int]) -> Program:
    run = simulated_run(shape)
    (fit,) = fits_of(run, stages.unstarted_plan(run), unsearched(np.ones(shape[1]), shape[1]))
    size = size_batches(run, _MANY_RUNS, "gpu", None)
    lanes = Lanes(size.per_device)
    arguments = lanes.stacked([(fit.workload(), np.float32(fit.weights))])
    budget = lanes.width * size.bytes_per_run
    return Program(score_in_lanes, arguments, (fit.measure, lanes), lanes.width, budget)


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
    states = jax.eval_shape(loop.start, search, np.zeros(1, np.uint32), memo)
    return Program(loop.advance, (search, states, np.int32(1)), None, 1, DEFAULT_MEMORY_MB * 2**20)


def all_programs() -> dict[str, Callable[[], Program]]:
    """Call these while `planning_for` a card."""
    models = {name: name for name in classifiers.BY_NAME}
    models["hinge"] = classifiers.LinearSVM(loss="hinge")
    needs = {"exhaustive": {"max_features": 2, "max_evaluations": None}}
    return {
        **{
            f"{name}, few trials": partial(_search, FEW, optimizer=name, **needs.get(name, {}))
            for name in optimizers.BY_NAME
        },
        **{f"lade, {name}": partial(_search, MANY, classifier=own) for name, own in models.items()},
        "lade, published": partial(_search, MANY, preset="published", max_features=None),
        "lade, few columns": partial(_search, MANY, max_features=10),
        "lade, deterministic": lambda: _search(FEW)._replace(options=DETERMINISTIC),
        "cohort, ridge": partial(_cohort_search, "ridge"),
        "cohort, tangent-ridge": partial(_cohort_search, "tangent-ridge"),
        "refit, few trials": partial(_refit, FEW),
        "refit, many trials": partial(_refit, MANY),
        "label-free cost": _label_free_search,
    }
