"""Levenberg-Marquardt steps for a network's squared error, in the smaller of two spaces.

With residuals e, their Jacobian J and a = damping + decay, a step solves

    (J'J + a I) step = -(J'e + decay * parameters).

With fewer residuals than parameters it solves with JJ' + a I instead. That matrix follows from the
inputs' inner products, so J, which would be 13 MB at 216 trials x 256 inputs, is never formed.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.network import ACTIVATIONS, Examples, Layers
from jaxsel.classifiers.solvers.cholesky import factorize, whole_blocks

_FIRST_DAMPING = 0.01
_DAMPING_FACTOR = 5
_DAMPING_RANGE = 1e-8, 1e8


def train(
    start: Layers, examples: Examples, weight_decay: Float[Array, ""], epochs: Int[ArrayLike, ""]
) -> Layers:
    """Train a network. Each epoch tries one step, which is kept if it lowers the loss, and then
    also lowers the damping."""
    first, unflatten = ravel_pytree(start)
    inputs = examples.inputs
    units = examples.units
    roots = jnp.sqrt(examples.shares)
    is_wide = len(first) > examples.targets.size
    gram = matmul(inputs.T, inputs) if is_wide else None

    def residuals(parameters: Float[Array, " parameters"]) -> Float[Array, " residuals"]:
        layers = unflatten(parameters)
        outputs = units.outputs(units.logits(layers, matmul(layers.hidden, inputs)))
        return (roots[None, :] * (outputs - examples.targets)).ravel()

    def epoch(_: Int[Array, ""], carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        parameters, loss, damping = carry
        errors, forward = jax.linearize(residuals, parameters)
        backward = jax.linear_transpose(forward, parameters)
        by_sums, by_output = _sensitivities(unflatten(parameters), examples)
        ridge = damping + weight_decay
        if gram is not None:
            shrinking = weight_decay / ridge * parameters
            dual = _solve_for_residuals(
                by_sums, by_output, gram, ridge, errors - forward(shrinking)
            )
            tried = parameters - shrinking - backward(dual)[0]
        else:
            gradient = backward(errors)[0] + weight_decay * parameters
            tried = parameters - _solve_for_parameters(by_sums, by_output, inputs, ridge, gradient)
        new_loss = examples.loss(unflatten(tried), weight_decay)
        falls = new_loss < loss
        damping *= jnp.where(falls, 1 / _DAMPING_FACTOR, _DAMPING_FACTOR)
        return (
            jnp.where(falls, tried, parameters),
            jnp.where(falls, new_loss, loss),
            jnp.clip(damping, *_DAMPING_RANGE),
        )

    carry = first, examples.loss(start, weight_decay), jnp.float32(_FIRST_DAMPING)
    return unflatten(lax.fori_loop(0, epochs, epoch, carry)[0])


def _sensitivities(
    layers: Layers, examples: Examples
) -> tuple[Float[Array, "hidden residuals"], Float[Array, "output_parameters residuals"]]:
    """Return each residual's derivatives by its trial's hidden sums, and by the output layer."""
    units = examples.units
    sums = matmul(layers.hidden, examples.inputs)
    hidden, slopes = jax.jvp(ACTIVATIONS[units.activation], (sums,), (jnp.ones_like(sums),))
    logits = units.logits(layers, sums)
    _, gains = jax.jvp(units.outputs, (logits,), (jnp.ones_like(logits),))
    gains *= jnp.sqrt(examples.shares)[None, :]
    by_sums = layers.output.T[:, :, None] * slopes[:, None, :] * gains[None, :, :]
    by_biases = jnp.eye(len(gains), dtype=gains.dtype)[:, :, None] * gains[None, :, :]
    by_weights = by_biases[:, None, :, :] * hidden[None, :, None, :]
    by_output = [part.reshape(-1, gains.size) for part in (by_weights, by_biases)]
    return by_sums.reshape(-1, gains.size), jnp.vstack(by_output)


def _solve_for_residuals(
    by_sums: Float[Array, "hidden residuals"],
    by_output: Float[Array, "output_parameters residuals"],
    gram: Float[Array, "trials trials"],
    ridge: Float[Array, ""],
    right: Float[Array, " residuals"],
) -> Float[Array, " residuals"]:
    n = len(right)
    padding = (0, whole_blocks(n) - n)
    by_sums, by_output = (jnp.pad(part, ((0, 0), padding)) for part in (by_sums, by_output))
    products = jnp.pad(jnp.tile(gram, (n // len(gram),) * 2), (padding, padding))

    def rows_from(first: Int[Array, ""], count: int) -> Float[Array, "block residuals"]:
        def of(part: Array) -> Array:
            return matmul(lax.dynamic_slice_in_dim(part, first, count, axis=1).T, part)

        return of(by_sums) * lax.dynamic_slice_in_dim(products, first, count) + of(by_output)

    return factorize(rows_from, jnp.full(len(products), ridge)).solve(jnp.pad(right, padding))[:n]


def _solve_for_parameters(
    by_sums: Float[Array, "hidden residuals"],
    by_output: Float[Array, "output_parameters residuals"],
    inputs: Float[Array, "inputs trials"],
    ridge: Float[Array, ""],
    right: Float[Array, " parameters"],
) -> Float[Array, " parameters"]:
    n = len(right)
    n_residuals = by_sums.shape[1]
    padding = (0, whole_blocks(n) - n)
    by_hidden = by_sums[:, None, :] * jnp.tile(inputs, (1, n_residuals // inputs.shape[1]))[None]
    jacobian_t = jnp.pad(
        jnp.vstack([by_hidden.reshape(-1, n_residuals), by_output]), (padding, (0, 0))
    )
    jacobian = jacobian_t.T

    def rows_from(first: Int[Array, ""], count: int) -> Float[Array, "block parameters"]:
        return matmul(lax.dynamic_slice_in_dim(jacobian_t, first, count), jacobian)

    return factorize(rows_from, jnp.full(len(jacobian_t), ridge)).solve(jnp.pad(right, padding))[:n]
