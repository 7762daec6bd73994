"""The polynomial and radial kernels, with every parameter traced."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.subset import squared_distances

_DEGREE_BITS = 4
MAX_DEGREE = 2**_DEGREE_BITS - 1


@traced
class Kernel:
    """A polynomial or a radial kernel."""

    gamma: Float[ArrayLike, ""]
    coef0: Float[ArrayLike, ""]
    degree: Float[ArrayLike, ""]
    name: str = static()

    def between(
        self, left: Float[Array, "kept left"], right: Float[Array, "kept right"]
    ) -> Float[Array, "left right"]:
        """Return the kernel's value for each pair of a left and a right trial.

        The polynomial lacks its constant term, which the intercept makes up for and which would
        swamp the others' digits.
        """
        if self.name == "rbf":
            return jnp.exp(-squared_distances(left, right) * self.gamma)
        products = self.gamma * matmul(left.T, right)
        return lax.cond(batch_max(self.is_indefinite), self._any_power, self._whole_power, products)

    @property
    def is_indefinite(self) -> Bool[Array, ""]:
        return (jnp.round(self.degree) != self.degree) & (self.name == "poly")

    def _whole_power(self, products: Array) -> Array:
        """Square and multiply, keeping (coef0 + products)^k as constant + rest."""
        rest, constant = jnp.zeros_like(products), jnp.float32(1)
        for bit in reversed(range(_DEGREE_BITS)):
            rest, constant = rest * (rest + 2 * constant), constant * constant
            is_set = (jnp.asarray(self.degree, jnp.int32) >> bit) % 2 == 1
            rest = jnp.where(is_set, rest * (self.coef0 + products) + constant * products, rest)
            constant = jnp.where(is_set, constant * self.coef0, constant)
        return rest

    def _any_power(self, products: Array) -> Array:
        base = products + self.coef0
        power = jnp.sign(base) * jnp.abs(base) ** self.degree - jnp.power(self.coef0, self.degree)
        return jnp.where(self.is_indefinite, power, self._whole_power(products))
