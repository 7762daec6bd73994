"""Gates on an MLP's inputs, which are learned while the network trains."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PyTree

from jaxsel.base.pytrees import traced
from jaxsel.classifiers.base import Decisions, Features, OneHot, Rows, Weights
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.mlp import MLPTrainer
from jaxsel.classifiers.network import Examples, Layers, first_layers, with_bias
from jaxsel.classifiers.subset import Subset
from jaxsel.gradients.base import DifferentiableFit

_EPOCHS_PER_STEP = 5


@traced
class GatedNetwork(DifferentiableFit):
    """Trains each fold's network for a few more epochs at each step, and differentiates through
    those. A whole descent then trains about as long as one fit does.

    It trains by back-propagation with momentum, whichever solver the classifier has.
    """

    trainer: MLPTrainer

    evaluations_per_step: ClassVar[int] = 1
    most_trials: ClassVar[int | None] = 4096

    def first_state(self, weights: Weights) -> tuple[Layers, PyTree]:
        trainer = self.trainer
        everything = Subset(jnp.arange(len(weights)), weights, jnp.zeros_like(weights))
        shape = trainer.n_outputs, trainer.n_hidden
        layers = first_layers(trainer.seed, shape, trainer.units.activation, everything)
        return layers, self._optimizer().init(layers)

    def decisions(
        self,
        state: tuple[Layers, PyTree],
        X: Features,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, tuple[Layers, PyTree]]:
        trainer, optimizer = self.trainer, self._optimizer()
        counts = rows * trainer.class_weights.of_trials(one_hot, rows)
        targets = trainer.units.targets(one_hot, trainer.n_outputs)
        examples = Examples(with_bias(X.T), targets, counts / jnp.sum(counts), trainer.units)
        gates = jnp.pad(weights, (1, 0), constant_values=1)[None, :]

        def logits(layers: Layers, inputs: Array) -> Decisions:
            # The gates go on the layer, so that no derivative is as large as X.
            return trainer.units.logits(layers, matmul(layers.hidden * gates, inputs))

        def loss(layers: Layers) -> Array:
            penalty = sum(jnp.sum(part**2) for part in layers) / 2
            return examples.error(logits(layers, examples.inputs)) + trainer.weight_decay * penalty

        def epoch(state: tuple[Layers, PyTree], _: None) -> tuple[tuple[Layers, PyTree], None]:
            layers, velocity = state
            updates, velocity = optimizer.update(jax.grad(loss)(layers), velocity)
            return (jax.tree.map(jnp.add, layers, updates), velocity), None

        state, _ = lax.scan(epoch, state, length=_EPOCHS_PER_STEP)
        outputs = trainer.units.outputs(logits(state[0], examples.inputs[:, tested]))
        return trainer.units.as_signs(outputs), state

    def _optimizer(self) -> PyTree:
        import optax  # Slow to import, and only needed here.

        return optax.sgd(self.trainer.learning_rate, self.trainer.momentum)
