"""A perceptron with one hidden layer: its parameters, its outputs and its loss."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.base import Decisions, Features, Model, OneHot, Rows, against_first
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.solvers.least_squares import signs_of
from jaxsel.classifiers.subset import Subset

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "logistic": lambda z: jnp.tanh(z / 2) / 2 + 0.5,  # the quickest form on CPUs
    "tanh": jnp.tanh,
    "relu": jax.nn.relu,
}
OUTPUT_ACTIVATIONS = ("logistic", "identity", "softmax")
# The output of a regression, which is the target's standard score.
OF_A_TARGET = "target"
# The slope at 0, by which the first weights and the default learning rate are scaled.
SLOPES = {"logistic": 0.25, "tanh": 1.0, "relu": 1.0}
_FIRST_SIZE = 1.5


class Layers(NamedTuple):
    """A network's weights and biases."""

    hidden: Float[Array, "hidden 1+kept"]  # each unit's bias comes first
    output: Float[Array, "outputs hidden"]
    output_biases: Float[Array, " outputs"]


@traced
class Units:
    """The activation functions of a network's hidden and output units."""

    activation: str = static()
    output_activation: str = static()

    def logits(self, layers: Layers, sums: Float[Array, "hidden trials"]) -> Decisions:
        """Return the outputs before their activation, from the hidden units' weighted inputs."""
        hidden = ACTIVATIONS[self.activation](sums)
        return matmul(layers.output, hidden) + layers.output_biases[:, None]

    def outputs(self, logits: Decisions) -> Float[Array, "outputs trials"]:
        if self.output_activation in ("identity", OF_A_TARGET):
            return logits
        if self.output_activation == "softmax" and len(logits) > 1:
            return jax.nn.softmax(logits, axis=0)
        return jax.nn.sigmoid(logits)

    def targets(self, one_hot: OneHot, n_outputs: int) -> Float[Array, "outputs trials"]:
        """Return what the outputs are trained to be."""
        return (
            signs_of(one_hot) if self.output_activation == OF_A_TARGET else one_hot.T[-n_outputs:]
        )

    def as_signs(self, outputs: Float[Array, "outputs trials"]) -> Decisions:
        """Return outputs as decisions that aim at +1 and -1, or at a target's standard score."""
        if self.output_activation == OF_A_TARGET:
            return outputs
        return 2 * outputs - 1 if len(outputs) == 1 else signs_of(outputs.T)


class Examples(NamedTuple):
    """One fold's training trials, as one candidate sees them."""

    inputs: Float[Array, "1+kept trials"]
    targets: Float[Array, "outputs trials"]
    shares: Rows  # of the loss
    units: Units

    def error(self, logits: Decisions) -> Float[Array, ""]:
        """Return the cross-entropy of a softmax, or else half the squared error."""
        if self.units.output_activation != "softmax":
            terms = (self.units.outputs(logits) - self.targets) ** 2 / 2
        elif len(logits) == 1:
            terms = jax.nn.softplus(logits) - self.targets * logits
        else:
            terms = -self.targets * jax.nn.log_softmax(logits, axis=0)
        return jnp.sum(matmul(terms, self.shares))

    def loss(self, layers: Layers, weight_decay: Float[Array, ""]) -> Float[Array, ""]:
        logits = self.units.logits(layers, matmul(layers.hidden, self.inputs))
        return self.error(logits) + weight_decay * sum(jnp.sum(part**2) for part in layers) / 2


def with_bias(inputs: Float[Array, "kept trials"]) -> Float[Array, "1+kept trials"]:
    return jnp.pad(inputs, ((1, 0), (0, 0)), constant_values=1)


def first_layers(seed: int, shape: tuple[int, int], activation: str, subset: Subset) -> Layers:
    """Draw a network's first weights.

    The k-th kept feature always gets the k-th draws, so the start depends only on the subset.

    A few inputs get large weights, which put the units' bends among the trials. Many get small
    ones: what training does not overwrite stays as noise.
    """
    n_outputs, n_hidden = shape
    draw = np.random.RandomState(seed).standard_normal
    output = draw(shape).astype(np.float32) / n_hidden**0.5
    hidden = draw((1 + len(subset.weights), n_hidden)).astype(np.float32).T
    is_on = jnp.pad(subset.weights != 0, (1, 0), constant_values=True)
    scales = _FIRST_SIZE / SLOPES[activation] * is_on / jnp.sum(is_on)
    # Logistic units are near 1/2 at first, which would add up to an offset.
    if n_hidden > 1:
        output -= output.mean(axis=1, keepdims=True)
    return Layers(scales[None, :] * hidden, jnp.asarray(output), jnp.zeros(n_outputs, jnp.float32))


@traced
class Network(Model):
    """A fitted `MLP`."""

    subset: Subset
    layers: Layers
    units: Units

    def decide(self, X: Features) -> Decisions:
        logits = self._logits(X)
        if len(logits) == 1:
            return logits - (0.5 if self.units.output_activation == "identity" else 0)
        if len(logits) == 2:
            return against_first(logits)
        is_softmax = self.units.output_activation == "softmax"
        return jax.nn.log_softmax(logits, axis=0) if is_softmax else logits

    def outputs(self, X: Features) -> Float[Array, "classes trials"] | None:
        if self.units.output_activation == OF_A_TARGET:
            return None
        outputs = jnp.clip(self.units.outputs(self._logits(X)), 0, 1)
        return jnp.vstack([1 - outputs, outputs]) if len(outputs) == 1 else outputs

    def _logits(self, X: Features) -> Decisions:
        sums = matmul(self.layers.hidden, with_bias(self.subset.of(X)))
        return self.units.logits(self.layers, sums)
