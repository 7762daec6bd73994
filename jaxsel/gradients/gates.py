"""Learn a gate for each group of features: the factor on it that validates best.

The columns' squared weights keep their sum, which is that of the subset that is wanted. So the
groups compete, and the classifier is regularized as that subset's will be.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxsel.classifiers.base import Features, Weights
from jaxsel.classifiers.subset import first_true
from jaxsel.gradients.base import DifferentiableFit, validate
from jaxsel.gradients.descent import Descent, Logarithms
from jaxsel.search.kernel import Dataset, Folds, with_real_subjects

# On the entropy of the gates. Many weak ones could fit the validation trials by chance. That is
# less likely among more trials, so above `_FEW_TRIALS` the price falls with their number.
_PRICE_OF_SPREAD, _FEW_TRIALS = 0.15, 240
_TINY = 1e-30


class GatedTable(NamedTuple):
    """One subject's table. A column's weight is the geometric mean of some groups' gates."""

    data: Dataset
    groups: Int[Array, "factors columns"]  # The number of groups stands for none, and closes it.


class Gating(NamedTuple):
    """What all runs of a descent on gates share."""

    fit: DifferentiableFit
    descent: Descent
    is_open: Bool[ArrayLike, " groups"]  # The others have no gate.
    group_of_feature: Int[ArrayLike, " features"]
    total: Float[ArrayLike, ""]  # of the columns' squared weights
    source: PyTree = None  # what `AsTable` needs besides the trials


AsTable: TypeAlias = Callable[[Gating, Dataset], GatedTable]


def plain_table(gating: Gating, data: Dataset) -> GatedTable:
    """Give each column the gate of its group."""
    n_spare = data.X.shape[1] - np.size(gating.group_of_feature)
    nothing = np.size(gating.is_open)
    groups = jnp.pad(gating.group_of_feature, (0, n_spare), constant_values=nothing)
    return GatedTable(data, groups[None])


def learn_gates(
    gating: Gating,
    run: tuple[Dataset, Int[Array, ""] | None],
    as_table: AsTable,
    is_balanced: bool,
) -> tuple[Logarithms, Int[Array, ""]]:
    """Return the logarithm of each group's gate, which is -inf where it has none, and how many
    steps diverged.

    If the run counts its subjects, its data have an axis of them, and the loss is their mean.
    """
    (data, n_subjects), fit = run, gating.fit

    def of_subject(data: Dataset) -> tuple[GatedTable, Bool[Array, " columns"]]:
        table = as_table(gating, _sampled(data, fit.most_trials))
        is_open = jnp.all(jnp.append(gating.is_open, False)[table.groups], axis=0)
        # A constant column would soak up the weight that noise gives off.
        return table, is_open & _varies(table.data)

    if n_subjects is None:
        data = jax.tree.map(lambda leaf: leaf[None], data)
    else:
        data = with_real_subjects(data, n_subjects)
    tables, is_on = _for_each(of_subject, data)
    is_counted = jnp.arange(len(is_on)) < (1 if n_subjects is None else n_subjects)
    n_trials = jnp.sum(tables.data.one_hot, where=is_counted[:, None, None])
    price = _PRICE_OF_SPREAD * jnp.minimum(_FEW_TRIALS / n_trials, 1)
    start = jnp.zeros(np.size(gating.is_open), jnp.float32)
    has_gate = jnp.zeros(len(start) + 1, bool).at[tables.groups].max(is_on[:, None])[:-1]

    def weights_of(gates: Logarithms, groups: Array, is_on: Array) -> Weights:
        weights = jnp.exp(jnp.mean(jnp.append(gates, 0)[groups], axis=0)) * is_on
        return weights * lax.rsqrt(jnp.sum(weights**2) / gating.total)

    def first_states(subject: tuple[GatedTable, Array]) -> PyTree:
        (data, groups), is_on = subject
        state = fit.first_state(weights_of(start, groups, is_on))
        return jax.tree.map(lambda leaf: jnp.stack([leaf] * len(data.folds.train)), state)

    def loss(gates: Logarithms, states: PyTree) -> tuple[Float[Array, ""], PyTree]:
        def of_subject(subject: tuple[GatedTable, Array, PyTree]) -> tuple[Array, PyTree]:
            (data, groups), is_on, states = subject
            X, one_hot = jnp.asarray(data.X), jnp.asarray(data.one_hot)
            weights = weights_of(gates, groups, is_on)
            agreement, states = validate(fit, states, X, one_hot, weights, data.folds, is_balanced)
            return agreement.squared_error, states

        losses, states = _for_each(of_subject, (tables, is_on, states))
        shares = jax.nn.softmax(2 * gates, where=has_gate)
        entropy = -jnp.sum(shares * jnp.log(jnp.maximum(shares, _TINY)))
        return jnp.mean(losses, where=is_counted) + price * entropy, states

    states = _for_each(first_states, (tables, is_on))
    gates, n_diverged = gating.descent.minimize(loss, start, states)
    return jnp.where(has_gate, gates, -jnp.inf), n_diverged


def _for_each(function: Callable[[PyTree], PyTree], subjects: PyTree) -> PyTree:
    """Like `lax.map`, but a lone subject needs no loop, whose derivative is slower."""
    if len(jax.tree.leaves(subjects)[0]) > 1:
        return lax.map(function, subjects)
    alone = function(jax.tree.map(lambda leaf: leaf[0], subjects))
    return jax.tree.map(lambda leaf: leaf[None], alone)


def _varies(data: Dataset) -> Bool[Array, " columns"]:
    X: Features = jnp.asarray(data.X)
    is_present = jnp.any(data.one_hot, axis=1, keepdims=True)
    return jnp.any(is_present & (X[jnp.argmax(is_present)][None, :] != X), axis=0)


def _sampled(data: Dataset, most_trials: int | None) -> Dataset:
    """Keep at most so many trials, in an order that follows no class and no time."""
    n_trials = len(data.X)
    if most_trials is None or n_trials <= most_trials:
        return data
    shuffled = jnp.asarray(np.random.default_rng(0).permutation(n_trials), jnp.int32)
    is_padding = ~jnp.any(data.one_hot, axis=1)
    rows = shuffled[jnp.argsort(is_padding[shuffled], stable=True)[:most_trials]]
    share = data.folds.validation.shape[1] / n_trials
    n_tested = min(math.ceil(1.25 * share * most_trials), most_trials)

    def of_fold(fold: Folds) -> Folds:
        train, tested, is_counted = map(jnp.asarray, fold)
        counts = jnp.zeros_like(train).at[tested].add(is_counted)[rows]
        places, is_real = first_true(counts > 0, n_tested)
        return Folds(train[rows], places, counts[places] * is_real)

    return Dataset(data.X[rows], data.one_hot[rows], jax.vmap(of_fold)(data.folds))
