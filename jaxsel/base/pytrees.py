"""Dataclasses that JAX can trace."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np

from jaxsel.base.checks import whole_number

T = TypeVar("T")


def static(default: Any = dataclasses.MISSING) -> Any:
    """Mark a field that decides shapes or code paths, and so is compiled in."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True)
def traced(cls: type[T]) -> type[T]:
    """A frozen dataclass whose other fields are traced, so that changing one does not recompile."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


def whole(name: str, value: object, at_least: int = 1) -> np.int32:
    """A checked count, in the 32 bits that are traced."""
    return np.int32(whole_number(name, value, at_least, 2**31))
