"""Compiling a search takes seconds, so tests share a few shapes."""

import math
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import jax
import numpy as np
from sklearn.model_selection import StratifiedKFold

from jaxsel import Selector
from jaxsel.bench.throughput import search_on
from jaxsel.runtime.device_batch import Layout
from jaxsel.search.kernel import Candidates, make_workload
from jaxsel.selection.designs.subject import SubjectDesign
from jaxsel.selection.layout import RunMaker, trials_for
from jaxsel.selection.method import plan_of
from jaxsel.selection.searches.base import ExecutionOptions

ROOT = Path(__file__).parents[1]
PHYSIONET_RECIPE = ROOT / "data_prep" / "physionet_left_right.toml"
SIMULATED_RECIPE = r"""# Simulated left and right hand imagery
[files]
pattern = '(?P<subject>[A-Z])_(?P<run>\d+)'

[epochs]
events = { right = "right", left = "left" }
start = 0
stop = 3

[[features]]
kind = "band_power"
bands = { mu = [8, 13], beta = [16, 26] }
"""


def planted(seed=0, n_trials=80, n_features=40, n_classes=2, shift=1.0):
    """Trials sorted by class, in which only the first four features differ between classes."""
    rng = np.random.default_rng(seed)
    y = np.arange(n_trials) * n_classes // n_trials
    X = rng.standard_normal((n_trials, n_features))
    X[:, :4] += shift * np.array([np.roll([1, 0, 1, 0], k) * (1 - 2 * (k > 1)) for k in y])
    return X, y


def xor(seed=0, n_trials=160, n_features=4):
    """Only the signs of the first two features together tell the class."""
    X = np.random.default_rng(seed).uniform(-1, 1, (n_trials, n_features))
    return X, (X[:, 0] * X[:, 1] > 0).astype(int)


def covariances(seed=0, n_classes=2):
    """48 trials x 2 bands x 6 x 6, in V^2. Class k has a stronger source k in the first band."""
    rng = np.random.default_rng(seed)
    y = np.arange(48) % n_classes
    sources = rng.standard_normal((48, 2, 6, 60))
    sources[np.arange(48), 0, y] *= 1.4
    signals = 1e-5 * (np.eye(6) + 0.3 * rng.standard_normal((6, 6))) @ sources
    return signals @ signals.mT / 60, y


def some_weights(n_features, count=4, seed=0):
    """All features, then random subsets: the first a mask, the others with weights."""
    rng = np.random.default_rng(seed)
    is_on = rng.permuted(np.tile(np.arange(n_features) % 2 == 0, (count, 1)), axis=1)
    weights = is_on * rng.uniform(0.2, 1, is_on.shape)
    return np.vstack([np.ones(n_features), is_on[1], weights[2:]])


def three_folds(y):
    return list(StratifiedKFold(3, shuffle=True, random_state=0).split(y, y))


@jax.jit
def fit_all(workload, candidates):
    return workload.measure(workload.share(), candidates, lambda decisions, *_: decisions)


def fits(classifier, X, y, weights, splits=None, **settings):
    """Train as a search does. Yield each fit's kept columns, split, decisions and model."""
    splits = splits or three_folds(y)
    trainer = classifier.trainer(np.unique(y).tolist())
    sizes = {"n_candidates": len(weights), "n_kept": X.shape[1]}
    if classifier.takes == "covariances":
        sizes |= {"power": 1, "n_bands": X.shape[1] // X.shape[2]}
    workload = make_workload(trainer, X, y, splits, **sizes)
    candidates = jax.tree.map(np.float32, Candidates(weights, settings))
    decisions, converged, models = jax.device_get(fit_all(workload, candidates))
    assert converged.all()
    for place in np.ndindex(converged.shape):
        row, (train, test) = weights[place[0]], splits[place[1]]
        model = jax.tree.map(lambda leaf, place=place: leaf[place], models)
        yield (
            (X.T * row.reshape(-1, 1)).T[:, row != 0],
            train,
            test,
            decisions[place][:, : len(test)],
            model,
        )


def quick(**settings):
    return Selector(**{"population": 20, "max_evaluations": 200, "preset": "published"} | settings)


@contextmanager
def counting_compilations():
    """Yield a list that gets an entry for each program that JAX lowers."""
    lowered = []
    active = True

    def listen(event, duration, **details):
        if active and event.endswith("jaxpr_to_mlir_module_duration"):
            lowered.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        # Late in a long process the programs are dropped now and then, and would count again.
        with mock.patch("jaxsel.runtime.programs._next_look", math.inf):
            yield lowered
    finally:
        active = False


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def alone(selector, X, y):
    """A batch of the one run that `selector.fit` would make."""
    trials = trials_for(selector, X, y)
    return RunMaker(selector, trials).lay_out(selector.random_state).alone(trials)


def plan_for(selector, X, y):
    return plan_of(alone(selector, X, y).task)


def search_for(selector, X, y):
    return search_on(selector, trials_for(selector, X, y))


def start_of(selector, X, y, stage=0):
    """The subset that one of its searches starts from, as a mask of features."""
    plan = plan_for(selector, X, y)
    split = SubjectDesign(plan, alone(selector, X, y), ExecutionOptions(Layout()))
    (start,) = split.start(split.scale())[stage]
    genome = plan.stages[stage].genome
    return np.r_[start, np.ones(genome.n_required, bool)][genome.group_of_feature]
