"""Steps on arrays that are the same for NumPy on the host and for JAX on the device."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsel.classifiers import linalg
from jaxsel.classifiers.stacks import MOST_CONDITION

Raw: TypeAlias = Float[np.ndarray, "trials features ..."]


def first_on(
    is_on: Bool[np.ndarray, "*bands items"], room: int | None
) -> Int[np.ndarray, "*bands room"]:
    """Return the places that are on, and then others. By default there is just room for those."""
    places = is_on.__array_namespace__().argsort(~is_on, axis=-1, stable=True)
    return places[..., : room or is_on.sum(axis=-1).max()].astype(np.int32)


def of_eigenvalues(
    function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray
) -> np.ndarray:
    """Apply a function to the eigenvalues of symmetric matrices. A matrix that is nearly singular
    becomes NaN."""
    xp = matrices.__array_namespace__()
    is_finite = (abs(matrices) < np.inf).all(axis=(-2, -1))
    values, axes = eigh(xp.where(xp.expand_dims(is_finite, (-2, -1)), matrices, 0))
    values = xp.where(values[..., :1] * MOST_CONDITION > values[..., -1:], values, np.nan)
    return (axes * function(values)[..., None, :]) @ axes.mT


def eigh(
    matrices: Float[np.ndarray, "*stack n n"],
) -> tuple[Float[np.ndarray, "*stack n"], Float[np.ndarray, "*stack n n"]]:
    """Return ascending eigenvalues, and an eigenvector per column."""
    if isinstance(matrices, np.ndarray):
        return np.linalg.eigh(matrices)
    values, rows = jax.vmap(linalg.eigh)(matrices.reshape(-1, *matrices.shape[-2:]))
    return values.reshape(matrices.shape[:-1]), rows.reshape(matrices.shape).mT
