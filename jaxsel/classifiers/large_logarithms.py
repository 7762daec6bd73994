"""The logarithms of large matrices with a narrow spectrum, by a polynomial in seven products.

On a CPU that takes a quarter of the time of their eigenvectors, and a GPU has no quick way to
those above 32 rows.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import Chebyshev

from jaxsel.classifiers.linalg import matmul

# Up to this ratio of eigenvalues, the terms that are left out sum to less than 3e-4.
MOST_RATIO = 34
# The series is summed in blocks of terms (Paterson and Stockmeyer 1973).
_N_BLOCKS, _BLOCK = 4, 5


def logarithms(
    matrices: Float[Array, "count n n"],
    lowest: Float[ArrayLike, ""],
    highest: Float[Array, " count"],
) -> Float[Array, "count n n"]:
    """Sum the Chebyshev series of the logarithm between these bounds on the eigenvalues."""
    one = jnp.eye(matrices.shape[1], dtype=matrices.dtype)[None]
    highest = jnp.maximum(highest, 2 * lowest)
    low, high = jnp.sqrt(lowest), jnp.sqrt(highest)
    degrees = np.arange(1, _N_BLOCKS * _BLOCK, dtype=np.float32)[None, :]
    signed = np.where(degrees % 2 == 1, 2, -2).astype(np.float32) / degrees
    series = signed * ((high - low) / (high + low))[:, None] ** degrees
    series = jnp.column_stack([2 * jnp.log((high + low) / 2), series])
    factors = matmul(series, _in_blocks()).reshape(-1, _N_BLOCKS, _BLOCK, 1, 1)

    middle, reach = ((highest + side * lowest)[:, None, None] / 2 for side in (1, -1))
    terms = [one, (matrices - middle * one) / reach]
    while len(terms) <= _BLOCK:
        terms.append(2 * matmul(terms[1], terms[-1]) - terms[-2])

    def block(number: int) -> Array:
        return sum(factors[:, number, place] * terms[place] for place in range(_BLOCK))  # type: ignore[return-value]

    # Clenshaw's recurrence, in the last term.
    last, earlier = block(_N_BLOCKS - 1), 0 * one
    for number in range(_N_BLOCKS - 2, 0, -1):
        last, earlier = block(number) + 2 * matmul(terms[_BLOCK], last) - earlier, last
    return block(0) + matmul(terms[_BLOCK], last) - earlier


@cache
def _in_blocks() -> Float[np.ndarray, "degrees blocks*places"]:
    """Return the matrix that turns the factors on T(k) into those on T(place) T(block x length)."""
    n_terms = _N_BLOCKS * _BLOCK
    products = np.zeros((n_terms, n_terms))
    for row, (number, place) in enumerate(np.ndindex(_N_BLOCKS, _BLOCK)):
        own = (Chebyshev.basis(number * _BLOCK) * Chebyshev.basis(place)).coef
        products[row, : len(own)] = own
    return np.linalg.inv(products).astype(np.float32)
