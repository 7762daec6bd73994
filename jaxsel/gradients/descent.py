"""Descend on the logarithms of some weights, in one compiled loop.

The optimizer is NovoGrad (Ginsburg et al. 2019), which is Adam with one scale for all weights. Adam
itself would move a useless weight as fast as a useful one.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

Logarithms: TypeAlias = Float[Array, " weights"]

# A descent has few steps, so the averages must forget sooner than they usually do.
_MOMENTUM, _MEMORY = 0.7, 0.9
_LAST_SHARE_OF_RATE = 0.2
_MOST_STEP = 3  # of any one weight, as a multiple of the rate


class Descent(NamedTuple):
    """How far a descent goes. Both numbers are traced."""

    n_steps: np.int32
    learning_rate: np.float32

    def minimize(
        self,
        loss: Callable[[Logarithms, PyTree], tuple[Float[Array, ""], PyTree]],
        start: Logarithms,
        state: PyTree = None,
    ) -> tuple[Logarithms, Int[Array, ""]]:
        """Descend on a loss, which also takes and returns a state. The rate falls as a cosine.

        Return where it ends, and how many steps had no finite gradient and so were skipped.
        """
        import optax  # Slow to import, and only needed here.

        optimizer = optax.chain(
            optax.scale_by_novograd(_MOMENTUM, _MEMORY, eps=1e-12),
            optax.scale((1 - _MOMENTUM) * len(start) ** 0.5),  # A typical weight then moves by 1.
            optax.clip(_MOST_STEP),
        )
        decay = optax.cosine_decay_schedule(1, 1, _LAST_SHARE_OF_RATE)

        def step(number: Int[Array, ""], carry: PyTree) -> PyTree:
            logarithms, n_diverged, averages, state = carry
            gradient, state = jax.grad(loss, has_aux=True)(logarithms, state)
            is_finite = jnp.all(jnp.isfinite(gradient))
            gradient = jnp.where(is_finite, gradient, 0)
            update, averages = optimizer.update(gradient, averages, logarithms)
            rate = self.learning_rate * decay(number / self.n_steps) * is_finite
            return logarithms - rate * update, n_diverged + ~is_finite, averages, state

        first = start, jnp.int32(0), optimizer.init(start), state
        return lax.fori_loop(0, self.n_steps, step, first)[:2]
