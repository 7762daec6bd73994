"""The squared hinge's line search: Newton's method on a piecewise quadratic, inside a bracket.

It has no loop of its own, at whose every turn a GPU would wait for the host. A fit whose search is
unfinished stays where it is, and searches on in the solver's next turn.
"""

from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers.linalg import inner

Scalar: TypeAlias = Float[Array, ""]
_TINY = float(jnp.finfo(jnp.float32).tiny)
_MOST_TRIES = 20
_FLAT_SLOPE = 0.1


class Line(NamedTuple):
    """The objective from w along a direction."""

    slack: Float[Array, " trials"]  # 1 - margin; the loss counts where it is positive
    margin_rate: Float[Array, " trials"]
    stiffness: Float[Array, " trials"]
    along: Scalar  # w . direction
    squared_length: Scalar
    descent: Scalar  # about minus the slope at 0; it sets only the first guess and the precision

    def derivatives(self, step: Scalar | float) -> tuple[Scalar, Scalar]:
        squared_length = jnp.maximum(self.squared_length, 0) + _TINY
        slack = self.slack - step * self.margin_rate
        pull = jnp.where(slack > 0, self.stiffness * self.margin_rate, 0)
        slope = self.along + step * squared_length - inner(pull, slack)
        return slope, squared_length + inner(pull, self.margin_rate)


class LineSearch(NamedTuple):
    """The state of a line search: the step to try, and the bracket around the best one."""

    step: Scalar
    low: Scalar
    high: Scalar
    tries: Int[Array, ""]  # 0 once it has finished

    @classmethod
    def finished(cls) -> "LineSearch":
        return cls(jnp.float32(0), jnp.float32(0), jnp.float32(0), jnp.int32(0))

    @property
    def is_finished(self) -> Bool[Array, ""]:
        return self.tries == 0

    def length(self, is_wanted: Bool[Array, ""]) -> Scalar:
        return jnp.where(is_wanted & self.is_finished, self.step, 0)

    def continued(self, line: Line, n_tries: int) -> "LineSearch":
        """Refine the step `n_tries` times. A search that had finished starts anew on this line."""
        step = jnp.where(self.is_finished, line.descent / line.derivatives(0.0)[1], self.step)
        low = jnp.where(self.is_finished, -jnp.inf, self.low)
        high = jnp.where(self.is_finished, jnp.inf, self.high)
        search = LineSearch(step, low, high, self.tries)._refined(line)
        for _ in range(n_tries - 1):
            search = jax.tree.map(
                partial(jnp.where, search.is_finished), search, search._refined(line)
            )
        return search

    def _refined(self, line: Line) -> "LineSearch":
        slope, curvature = line.derivatives(self.step)
        low = jnp.where(slope < 0, self.step, self.low)
        high = jnp.where(slope > 0, self.step, self.high)
        newton = self.step - slope / curvature
        step = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        too_steep = jnp.abs(slope) > _FLAT_SLOPE * jnp.abs(line.descent)
        tries = jnp.where(too_steep, (self.tries + 1) % _MOST_TRIES, 0)
        return LineSearch(step, low, high, tries)
