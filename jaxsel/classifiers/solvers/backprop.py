"""Full-batch back-propagation through optax."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.network import Examples, Layers


def train(
    start: Layers,
    examples: Examples,
    weight_decay: Float[Array, ""],
    optimizer: Any,
    epochs: Int[ArrayLike, ""],
) -> Layers:
    """Train a network with an optax optimizer, on all its trials at once."""

    def loss(layers: Layers) -> Float[Array, ""]:
        return examples.loss(layers, weight_decay)

    def gradient(layers: Layers) -> tuple[Layers, dict[str, Any]]:
        value, slopes = jax.value_and_grad(loss)(layers)
        # What optimizers with a line search ask for. The others ignore it.
        return slopes, {"value": value, "grad": slopes, "value_fn": loss}

    return _descend(start, gradient, optimizer, epochs)


def train_among_trials(
    start: Layers,
    examples: Examples,
    weight_decay: Float[Array, ""],
    optimizer: Any,
    epochs: Int[ArrayLike, ""],
) -> Layers:
    """Take the steps of `train` at a cost that does not grow with the inputs.

    The hidden layer's gradients are combinations of the trials. If the optimizer is linear in them,
    as momentum is, the layer stays `share * its start + combination @ trials`.
    """
    inputs = examples.inputs
    gram = matmul(inputs.T, inputs)
    first_sums = matmul(start.hidden, inputs)

    def error(layers: Layers) -> Float[Array, ""]:
        return examples.error(examples.units.logits(layers, layers.hidden))

    def gradient(parameters: tuple[Array, Layers]) -> tuple[PyTree, dict[str, Any]]:
        share, layers = parameters
        sums = share * first_sums + matmul(layers.hidden, gram)
        slopes = 0, jax.grad(error)(layers._replace(hidden=sums))
        return jax.tree.map(lambda slope, at: slope + weight_decay * at, slopes, parameters), {}

    first = jnp.float32(1), start._replace(hidden=jnp.zeros_like(first_sums))
    share, layers = _descend(first, gradient, optimizer, epochs)
    return layers._replace(hidden=share * start.hidden + matmul(layers.hidden, inputs.T))


def _descend(
    start: PyTree,
    gradient: Callable[[PyTree], tuple[PyTree, dict[str, Any]]],
    optimizer: Any,
    epochs: Int[ArrayLike, ""],
) -> PyTree:
    import optax  # Slow to import, and only needed here.

    optimizer = optax.with_extra_args_support(optimizer)

    def epoch(_: Int[Array, ""], carry: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        parameters, state = carry
        slopes, extras = gradient(parameters)
        updates, state = optimizer.update(slopes, state, parameters, **extras)
        return optax.apply_updates(parameters, updates), state

    return lax.fori_loop(0, epochs, epoch, (start, optimizer.init(start)))[0]
