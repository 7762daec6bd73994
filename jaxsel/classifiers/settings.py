"""A classifier's checked settings, in the types that are traced."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsel.base.checks import InputError, is_real, number
from jaxsel.classifiers.base import OneHot, Rows
from jaxsel.classifiers.linalg import matmul

ClassWeight: TypeAlias = Mapping[Any, float] | str | None

_FLOAT32 = np.finfo(np.float32)


def positive(name: str, value: Any) -> np.float32:
    if not is_real(value) or not float(_FLOAT32.tiny) < value < float(_FLOAT32.max):
        raise InputError(f"{name} must be a positive number, got {value!r}")
    return np.float32(value)


def within(name: str, value: Any, low: float, high: float = math.inf) -> np.float32:
    return np.float32(min(number(name, value, low, high), float(_FLOAT32.max)))


def balanced_rows(one_hot: OneHot, rows: Rows) -> Rows:
    """Reweight the rows so that all classes that occur count equally. Their sum stays."""
    return rows * matmul(one_hot, _balancing(one_hot, rows))


def _balancing(one_hot: OneHot, rows: Rows) -> Float[Array, " classes"]:
    counts = matmul(rows, one_hot)
    return jnp.sum(counts) / (jnp.count_nonzero(counts) * jnp.where(counts > 0, counts, 1))


class ClassWeights(NamedTuple):
    """What each class counts: given weights, or balanced ones that follow from a fold's trials."""

    given: Float[ArrayLike, " classes"]
    balanced: Bool[ArrayLike, ""] | None  # `None` if not, so that no fit counts its trials
    mean: Float[ArrayLike, ""] = 1  # of the given ones

    @classmethod
    def checked(cls, class_weight: ClassWeight, classes: Sequence[Any]) -> "ClassWeights":
        given = {} if class_weight in (None, "balanced") else class_weight
        if not isinstance(given, Mapping):
            raise InputError(f"class_weight must be None, 'balanced' or a mapping, got {given!r}")
        for label in given:
            if label not in classes:
                raise InputError(f"class_weight names {label!r}, but the classes are {classes}")
        weights = [positive(f"class_weight[{label!r}]", given.get(label, 1)) for label in classes]
        balanced = np.True_ if class_weight == "balanced" else None
        return cls(np.array(weights), balanced, np.mean(weights))

    def of_classes(self, one_hot: OneHot, rows: Rows) -> Float[Array, " classes"]:
        if self.balanced is None:
            return jnp.asarray(self.given)
        return _balancing(one_hot, rows)

    def of_trials(self, one_hot: OneHot, rows: Rows) -> Rows:
        return matmul(one_hot, self.of_classes(one_hot, rows))
