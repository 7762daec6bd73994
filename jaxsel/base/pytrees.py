"""Dataclasses that JAX can trace."""

import dataclasses
from collections.abc import Iterable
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
    """Make a class a frozen dataclass that JAX can trace.

    Fields that are not `static` are traced, so that changing one does not recompile.
    """
    kind: Any = dataclasses.dataclass(frozen=True)(cls)
    fields = dataclasses.fields(kind)
    statics = [field.name for field in fields if field.metadata.get("static")]
    others = [field.name for field in fields if field.name not in statics]
    keys = [jax.tree_util.GetAttrKey(name) for name in others]

    # JAX's `register_dataclass` gives equal structures to classes with equally many fields, and
    # `jit` then now and again runs one's program for the other. So the class is part of ours.
    def flatten(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        values = node.__dict__
        return [values[name] for name in others], (kind, *[values[name] for name in statics])

    def flatten_with_keys(node: T) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children, fixed = flatten(node)
        return list(zip(keys, children, strict=True)), fixed

    def unflatten(fixed: tuple[Any, ...], children: Iterable[Any]) -> T:
        return kind(**dict(zip(statics + others, (*fixed[1:], *children), strict=True)))

    jax.tree_util.register_pytree_with_keys(kind, flatten_with_keys, unflatten, flatten)
    return kind


def whole(name: str, value: object, at_least: int = 1) -> np.int32:
    """Check a count, and return it as the 32-bit integer that JAX traces."""
    return np.int32(whole_number(name, value, at_least, 2**31))
