"""Small computations on simulated data, whose numbers a card and the CPU must agree on."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped
from sklearn.preprocessing import scale

import jaxsel
from jaxsel import classifiers, optimizers
from jaxsel.data.bank import RHYTHMS, SSVEP, Bank, Cells, Grid

Values = Float[np.ndarray, " values"]
# These search only subsets, so `minimize` does not take them.
_OF_SUBSETS = {"exhaustive", *optimizers.OF_SUBSETS}
_CELLS = Cells((Grid(RHYTHMS, ((8, 13), (13, 23)), ((0, 0.5), (0.5, 1)), (10, 20)),))
_NARROW = Cells((Grid(SSVEP, tuple((hz, hz + 1) for hz in range(8, 23)), ((0, 1),), (2,) * 15),))
_N_CHANNELS, _N_TELLING = 12, 3


def simulated_trials(
    classifier: str, n_trials: int, n_channels: int = _N_CHANNELS, contrast: float = 1.15
) -> tuple[Any, Shaped[np.ndarray, " trials"]]:
    """Return trials in the form that this classifier takes, and their classes. The first three
    channels are stronger in one class."""
    y = np.arange(n_trials) % 2
    signals = np.random.default_rng(0).standard_normal((n_trials, n_channels, 30))
    signals[y == 1, :_N_TELLING] *= contrast
    takes = classifiers.BY_NAME[classifier].takes
    if takes == "table":
        return scale(np.log(signals.var(axis=2))), y
    if takes == "flicker":
        return Bank(signals, _NARROW), np.array(["10 Hz", "13 Hz"])[y]
    return Bank(signals, _CELLS) if takes == "bank" else signals @ signals.mT, y


def random_subsets(count: int, n_features: int, n_kept: int) -> np.ndarray:
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(n_features), (count, 1)), axis=1)
    return ranks < n_kept


def margin(
    y: Int[Array, " trials"], scores: Float[Array, "trials 2"], weights: Float[Array, " trials"]
) -> Float[Array, ""]:
    """Score decisions from -1 to 1. Unlike the accuracy, this shows small errors too."""
    leads = (2 * y - 1) * (scores[:, 1] - scores[:, 0])
    return jnp.sum(weights * jnp.tanh(leads)) / jnp.sum(weights)


def classifier(name: str) -> Values:
    """Return the margins of 8 subsets on 3 folds."""
    X, y = simulated_trials(name, 120)
    subsets = random_subsets(8, _N_CHANNELS, _N_CHANNELS // 2)
    return jaxsel.score_subsets(X, y, subsets, classifier=name, cv=3, criterion=margin).ravel()


def optimizer(name: str) -> Values:
    """Return the course and the end of short searches. A seed draws the same numbers on every
    device, and rounding needs more generations than these to lead a search elsewhere."""
    if name in _OF_SUBSETS:
        selector = jaxsel.Selector(name, "ridge", max_features=2, cv=3)
        selector.fit(*simulated_trials("ridge", 120))
        return np.r_[selector.weights_, selector.front_.score]
    found = jaxsel.minimize(
        _bowl, np.zeros(6), np.ones(6), optimizer=name, population=12, max_generations=5, seeds=4
    )
    return np.r_[found.x.ravel(), found.history[["best_cost", "mean_cost"]].to_numpy().ravel()]


def _bowl(x: Float[Array, " 6"]) -> Float[Array, ""]:
    return jnp.sum(jnp.sqrt(jnp.arange(1, 7)) * (x - 0.3) ** 2)


def one_subject(classifier: str) -> Values:
    """Return the scores of a nested search, in which one subset is clearly the best."""
    X, y = simulated_trials(classifier, 150, n_channels=6, contrast=1.25)
    result = jaxsel.evaluate(_selector(classifier), X, y, cv=3)
    return np.r_[result.held_out, result.baseline, result.search_score]


def target() -> Values:
    """Return the scores of a nested search for a continuous target."""
    X, _ = simulated_trials("ridge", 150)
    selector = jaxsel.RegressionSelector(max_features=_N_TELLING, population=10, max_evaluations=60)
    result = jaxsel.evaluate(selector, X, X[:, :_N_TELLING].sum(axis=1), cv=3)
    return np.r_[result.held_out, result.baseline, result.search_score].ravel()


def cohort(classifier: str) -> Values:
    """Return the scores of such a search across 4 subjects, with their calibrations."""
    X, y = simulated_trials(classifier, 160, n_channels=6, contrast=1.25)
    subjects = np.repeat(list("ABCD"), 40)
    found = jaxsel.select_cohort(_selector(classifier), X, y, subjects, subject_folds=2, cv=2)
    return (
        found.results[["held_out", "uncalibrated", "baseline", "search_score"]].to_numpy().ravel()
    )


def _selector(classifier: str) -> jaxsel.Selector:
    sizes = {"min_features": _N_TELLING, "max_features": _N_TELLING}
    return jaxsel.Selector(classifier=classifier, population=10, max_evaluations=60, **sizes)


def electrodes() -> Values:
    """Return the terms of the label-free cost, for the best 2 of 4 electrodes."""
    rng = np.random.default_rng(0)
    signals = rng.standard_normal((2, 4, 4)) @ rng.laplace(size=(2, 4, 1280))
    found = jaxsel.select_electrodes(signals, 2, rate=128, optimizer="exhaustive", population=6)
    return found.table[["information", "correlation"]].to_numpy().ravel()
