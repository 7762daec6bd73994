"""How fast searches compile and run on this device."""

import time
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError
from jaxsel.classifiers import LinearSVM
from jaxsel.optimizers import BY_NAME, Exhaustive
from jaxsel.runtime.device_batch import Layout
from jaxsel.search.driver import run_search
from jaxsel.search.loop import Evolution
from jaxsel.search.objective import Problem, with_problem
from jaxsel.search.seeds import checked_seed
from jaxsel.selection.designs.subject import SubjectDesign
from jaxsel.selection.layout import RunMaker
from jaxsel.selection.method import plan_of
from jaxsel.selection.searches import search_of
from jaxsel.selection.searches.base import ExecutionOptions
from jaxsel.selection.searches.gradient import GradientSearch
from jaxsel.selection.searches.population import PopulationSearch
from jaxsel.selection.settings import Settings
from jaxsel.selection.trials import Trials, checked_trials

N_TRIALS = 300
N_FEATURES = 256
N_FOLDS = 5
C = 0.01
_N_SOURCES = 16
_ROUNDS = 3


class Throughput(NamedTuple):
    compile_seconds: float
    evaluations_per_second: float


def simulated_features(
    rng: np.random.Generator, shifts: Float[np.ndarray, " trials"], n_features: int, source: int = 2
) -> Float[np.ndarray, "trials features"]:
    """Simulate features that share a few sources of falling strength, as EEG's do.

    Each trial's shift is added to the given `source`.
    """
    sources = rng.standard_normal((len(shifts), _N_SOURCES))
    sources[:, source] += shifts
    mixing = rng.standard_normal((_N_SOURCES, n_features)) / np.arange(1, _N_SOURCES + 1)[:, None]
    return sources @ mixing + 0.5 * rng.standard_normal((len(shifts), n_features))


def simulated_trials() -> Trials:
    y = np.arange(N_TRIALS) % 2
    X = simulated_features(np.random.default_rng(0), y.astype(float), N_FEATURES, source=-1)
    return checked_trials(X, y)


def timed_search(
    trials: Trials, optimizer: str, population: int, n_generations: int
) -> Callable[[], int]:
    """Return a function that searches once, and returns the evaluations that it has spent."""
    settings = Settings(
        optimizer,
        LinearSVM(C),
        preset="published",
        population=population,
        cv=N_FOLDS,
        max_generations=n_generations,
    )
    if isinstance(BY_NAME.get(optimizer), Exhaustive):
        settings.max_features = 2
    if isinstance(search := search_of(settings), PopulationSearch):
        evolution = search_on(settings, trials)
        return lambda: run_search(evolution, [0]).n_evaluations.item()
    if not isinstance(search, GradientSearch):
        raise InputError(f"bench times the population optimizers and gradient, not {optimizer}")
    design = _design_of(settings, trials)
    problem = design.scale()
    starts = design.start(problem)
    return lambda: search.run(problem, starts)[0].n_evaluations.item()


def _design_of(settings: Settings, trials: Trials) -> SubjectDesign:
    laid_out = RunMaker(settings, trials).lay_out(checked_seed(settings.random_state))
    return SubjectDesign(plan_of(laid_out.task), laid_out.alone(trials), ExecutionOptions(Layout()))


def search_on(settings: Settings, trials: Trials) -> Evolution:
    """Return the first search that these settings make on all trials, with its data and start."""
    split, search = _design_of(settings, trials), search_of(settings)
    assert isinstance(search, PopulationSearch)
    scaled = split.scale()
    problem = scaled.batch.get(Problem(scaled.data, split.start(scaled)[0]))
    evolution = search.evolution(split.plan.stages[0])
    return with_problem(evolution, jax.tree.map(itemgetter(0), problem))


def measure_throughput(search: Callable[[], int]) -> Throughput:
    """Time a search's compilation and its evaluations.

    The first run's extra time counts as compilation, and the rate is the median of the later runs.
    """
    seconds = []
    for _ in range(1 + _ROUNDS):
        began = time.perf_counter()
        n_evaluations = search()
        seconds.append(time.perf_counter() - began)
    warm = float(np.median(seconds[1:]))
    return Throughput(max(seconds[0] - warm, 0), n_evaluations / warm)
