"""Learn the weights of a bank's bands and windows, through the whitening, the logarithm and the
ridge."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers.bank_search import MontageSearch
from jaxsel.classifiers.bank_vectors import View
from jaxsel.classifiers.bank_weighting import MIXED, SIDE_BY_SIDE, CellWeighting, FeatureSet
from jaxsel.data.bank import SSVEP
from jaxsel.gradients.base import validate
from jaxsel.gradients.descent import Descent, Logarithms
from jaxsel.gradients.linear import RidgeFit
from jaxsel.search.kernel import AnyValues, Dataset, subjects_sum
from jaxsel.search.objective import Problem

# A logarithm of 1 must explain so many trials' worth of variance, and so must a step of 1 between
# neighbours. Few trials then leave the weights nearly equal.
_PRICE_OF_SIZE, _PRICE_OF_STEP = 0.125, 0.5
# The loss is the error's logarithm, as in a likelihood, so clear classes also move the weights.
_LEAST_ERROR = 0.01


class Learned(NamedTuple):
    """The weights of the bands and windows after a descent."""

    logarithms: Float[AnyValues, "*runs factors"]  # of the factors on the cells' power
    weights: Float[AnyValues, "*runs factors"]  # for the descent's own layout
    in_mixture: Float[AnyValues, "*runs factors"]  # for rhythms that are mixed
    n_diverged: Int[AnyValues, "*runs"]  # steps


def learn_cell_weights(
    shared: tuple[MontageSearch, Descent],
    run: tuple[Problem, Bool[Array, " channels"], Logarithms],
    is_balanced: bool,
) -> Learned:
    """Descend from these logarithms of the weights, with these channels."""
    (trainer, descent), ((data, _, n_subjects), is_kept, start) = shared, run
    assert data is not None
    if n_subjects is None:
        error, n_trials = cell_loss(trainer, data, is_kept, is_balanced), jnp.sum(data.one_hot)
    else:
        n_trials = subjects_sum(lambda own: jnp.sum(own.one_hot), data, n_subjects)

        def error(logarithms: Logarithms) -> Float[Array, ""]:
            @jax.checkpoint
            def of_subject(own: Dataset) -> Float[Array, ""]:
                return cell_loss(trainer, own, is_kept, is_balanced)(logarithms)

            return subjects_sum(of_subject, data, n_subjects) / n_subjects

    def loss(logarithms: Logarithms, _: None) -> tuple[Float[Array, ""], None]:
        price = _unevenness(logarithms, trainer.weighting) / n_trials
        return jnp.log(error(logarithms) + _LEAST_ERROR) + price, None

    (found, n_diverged), weighting = descent.minimize(loss, start), trainer.weighting
    mixed = weighting.replace(layouts=(MIXED,))
    return Learned(found, cell_weights(found, weighting), cell_weights(found, mixed), n_diverged)


def cell_loss(
    trainer: MontageSearch, data: Dataset, is_kept: Bool[Array, " channels"], is_balanced: bool
) -> Callable[[Logarithms], Float[Array, ""]]:
    """Return the validation loss as a function of the weights' logarithms."""
    trainer, weighting = trainer.replace(subjects=data.owners), trainer.weighting
    X, one_hot = jnp.asarray(data.X), jnp.asarray(data.one_hot)
    present = jnp.sum(one_hot, axis=1)
    ridge = RidgeFit(trainer.alpha_for(one_hot), trainer.class_weights)
    # The weights only scale the blocks that stand side by side, so those are computed once.
    first = weighting.feature_sets[0]
    n_mixed = 0 if first.layout == SIDE_BY_SIDE else first.n_blocks
    equal = weighting.view(is_kept)
    blocks = np.arange(len(equal.weights))
    apart = []
    if n_mixed < len(blocks):
        apart.append(trainer.inputs(_only(equal, n_mixed, len(blocks)), X, present))

    def loss(logarithms: Logarithms) -> Float[Array, ""]:
        weights = cell_weights(logarithms, weighting)
        view = weighting.replace(band_window_weights=weights).view(is_kept)
        parts = [trainer.inputs(_only(view, 0, n_mixed), X, present), *apart] if n_mixed else apart
        vectors = jnp.concatenate([part.vectors for part in parts])
        scales = view.input_scales(jnp.concatenate([part.energies for part in parts]))
        agreement, _ = validate(ridge, None, vectors.T, one_hot, scales, data.folds, is_balanced)
        return agreement.rescaled_error  # The final model chooses its own strength.

    return loss


def cell_weights(logarithms: Logarithms, weighting: CellWeighting) -> Float[Array, " factors"]:
    """Return the weights, with 1 for each kind's highest band and for its highest window. In a
    mixture a weight multiplies a power, and side by side it multiplies the root of one."""
    parts = []
    for features in weighting.feature_sets:
        bands, windows = _split(logarithms, features)
        parts.append((bands - bands.max()) / (2 if features.layout == SIDE_BY_SIDE else 1))
        parts.append((windows - windows.max()) / (1 if features.layout == MIXED else 2))
    return jnp.exp(jnp.concatenate(parts))


def _split(logarithms: Logarithms, features: FeatureSet) -> list[Array]:
    """Return those of one kind's bands, and those of its windows."""
    return jnp.split(logarithms[features.weight_places], [len(features.grid.bands)])


def _unevenness(logarithms: Logarithms, weighting: CellWeighting) -> Float[Array, ""]:
    """Price the logarithms and their steps. A flicker is a narrow peak, so its steps are free."""
    smooth = [features for features in weighting.feature_sets if features.grid.kind != SSVEP]
    steps = [jnp.diff(part) for features in smooth for part in _split(logarithms, features)]
    of_steps = sum(jnp.sum(step**2) for step in steps)
    return _PRICE_OF_SIZE * jnp.sum(logarithms**2) + _PRICE_OF_STEP * of_steps


def _only(view: View, first: int, end: int) -> View:
    """Return the view of these blocks. They hold all evoked potentials or none."""
    steps = view.steps if end > view.n_covariances else view.steps[:0]
    own = {name: getattr(view, name)[first:end] for name in ("tiles", "weights", "parts", "shares")}
    return replace(view, steps=steps, **own)
