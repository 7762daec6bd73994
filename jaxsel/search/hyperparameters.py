"""Classifier settings as extra genes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Num

from jaxsel.base.checks import InputError, located, number, unknown
from jaxsel.classifiers.base import Classifier
from jaxsel.optimizers.operators import index_below

SCALES = ("linear", "log", "integer")


class Hyperparameter(NamedTuple):
    """A classifier's setting that is searched, with its range."""

    name: str
    low: float
    high: float
    scale: str

    def decode(self, genes: Float[Array, " members"]) -> Float[Array, " members"]:
        if self.scale == "integer":
            return self.low + index_below(genes, self.n_values(0)).astype(jnp.float32)
        if self.scale == "log":
            values = self.low * (self.high / self.low) ** genes
        else:
            values = self.low + (self.high - self.low) * genes
        return jnp.clip(values, self.low, self.high)

    def n_values(self, levels: int) -> int:
        """Count the values that a grid takes: every integer, or else `levels`."""
        return int(self.high - self.low) + 1 if self.scale == "integer" else levels

    def as_settings(self, values: Float[np.ndarray, "*runs"]) -> Num[np.ndarray, "*runs"]:
        """Turn decoded values into those that a user would write."""
        if self.scale == "integer":
            return values.astype(int)
        return values.astype(float).clip(self.low, self.high)

    def as_setting(self, value: float) -> float:
        return self.as_settings(np.array(value)).item()


def checked_hyperparameters(
    tune: Mapping[str, Sequence[Any]] | None, classifier: Classifier, classes: Sequence[Any]
) -> tuple[Hyperparameter, ...]:
    if tune is not None and not isinstance(tune, Mapping):
        raise InputError(f"tune must map names to (low, high, scale), got {tune!r}")
    checked = []
    for name, bounds in (tune or {}).items():
        if name not in classifier.tunable:
            raise InputError(unknown("hyperparameter", name, classifier.tunable))
        with located(f"tune[{name!r}]"):
            checked.append(_checked(name, bounds))
            for end in bounds[:2]:
                classifier.replace(**{name: checked[-1].as_setting(end)}).trainer(classes)
    return tuple(checked)


def _checked(name: str, bounds: Sequence[Any]) -> Hyperparameter:
    if not isinstance(bounds, tuple | list) or len(bounds) not in (2, 3):
        raise InputError(f"expected (low, high) or (low, high, scale), got {bounds!r}")
    low, high = number("low", bounds[0]), number("high", bounds[1])
    scale = bounds[2] if len(bounds) == 3 else "linear"
    if scale not in SCALES:
        raise InputError(unknown("scale", scale, SCALES))
    if low >= high:
        raise InputError(f"low ({low:g}) must be below high ({high:g})")
    if scale == "log" and low <= 0:
        raise InputError(f"a log scale needs low above 0, got {low:g}")
    if scale == "integer" and not (low.is_integer() and high.is_integer()):
        raise InputError(f"an integer scale needs whole bounds, got {low:g} and {high:g}")
    return Hyperparameter(name, low, high, scale)
