"""Check a classifier's settings, and give them the types that are traced."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsel.classifiers.base import OneHot, Rows
from jaxsel.classifiers.linalg import matmul

ClassWeight: TypeAlias = Mapping[Any, float] | str | None

_FLOAT32 = np.finfo(np.float32)


def positive(name: str, value: Any) -> np.float32:
    if not _is_number(value) or not float(_FLOAT32.tiny) < value < float(_FLOAT32.max):
        raise ValueError(f"{name} must be a positive number, got {value!r}")
    return np.float32(value)


def within(name: str, value: Any, low: float, high: float = math.inf) -> np.float32:
    if not _is_number(value) or not low <= value <= min(high, float(_FLOAT32.max)):
        top = f" to {high:g}" if high < math.inf else ""
        raise ValueError(f"{name} must be a number from {low:g}{top}, got {value!r}")
    return np.float32(value)


def whole(name: str, value: Any, low: int = 1) -> np.int32:
    if not _is_number(value) or not isinstance(value, Integral) or not low <= int(value) < 2**31:
        raise ValueError(f"{name} must be a whole number from {low}, got {value!r}")
    return np.int32(int(value))


def one_of(name: str, value: Any, *allowed: str) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, got {value!r}")
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


class ClassWeights(NamedTuple):
    given: Float[ArrayLike, " classes"]
    balanced: Bool[ArrayLike, ""]

    @classmethod
    def checked(cls, class_weight: ClassWeight, classes: Sequence[Any]) -> "ClassWeights":
        given = {} if class_weight in (None, "balanced") else class_weight
        if not isinstance(given, Mapping):
            raise ValueError(f"class_weight must be None, 'balanced' or a mapping, got {given!r}")
        for label in given:
            if label not in classes:
                raise ValueError(f"class_weight names {label!r}, but the classes are {classes}")
        weights = [positive(f"class_weight[{label!r}]", given.get(label, 1)) for label in classes]
        return cls(np.array(weights), np.bool_(class_weight == "balanced"))

    def of_classes(self, one_hot: OneHot, rows: Rows) -> Float[Array, " classes"]:
        counts = matmul(rows, one_hot)
        balancing = jnp.sum(counts) / (len(counts) * jnp.maximum(counts, 1))
        return jnp.where(self.balanced, balancing, self.given)

    def of_trials(self, one_hot: OneHot, rows: Rows) -> Rows:
        return matmul(one_hot, self.of_classes(one_hot, rows))
