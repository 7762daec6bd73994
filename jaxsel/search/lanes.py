"""Run one function for many runs of one shape: under `vmap`, and sharded over devices.

In the arguments, every array has a first axis of runs, and every scalar holds for all of them.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

_AXIS = "runs"


@dataclass(frozen=True)
class Lanes:
    """`per_device` runs on each of the `devices`; with none, on the default one."""

    per_device: int = 1
    devices: tuple[Any, ...] = ()

    @property
    def width(self) -> int:
        return self.per_device * max(len(self.devices), 1)

    def stacked(self, trees: Sequence[PyTree], shares_scalars: bool = False) -> PyTree:
        """On the devices. Copies of the last fill the lanes that are left, so that a short batch
        needs no program of its own."""
        filled = [*trees, *[trees[-1]] * (self.width - len(trees))]

        def stack(*leaves: Any) -> Any:
            return leaves[0] if shares_scalars and not np.ndim(leaves[0]) else np.stack(leaves)

        return self.put(jax.tree.map(stack, *filled))

    def put(self, tree: PyTree) -> PyTree:
        if len(self.devices) < 2:
            return jax.device_put(tree)
        leaves, structure = jax.tree.flatten(tree)
        shardings = [_sharding(self, _spec(leaf)) for leaf in leaves]
        return jax.tree.unflatten(structure, jax.device_put(leaves, shardings))

    def map(self, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
        """Devices exchange nothing, so each leaves a loop as soon as its own runs are done."""
        if len(self.devices) < 2:
            return _for_each_run(function, *arguments)
        return jax.shard_map(
            lambda *own: _for_each_run(function, *own),
            mesh=self._mesh(),
            in_specs=jax.tree.map(_spec, arguments),
            out_specs=PartitionSpec(_AXIS),
            check_vma=False,
        )(*arguments)

    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (_AXIS,))


ALONE = Lanes()


def shape_of(tree: PyTree, with_scalars: bool = False) -> Hashable:
    """Equal for trees that one program can take; `with_scalars`, for those that can share them."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(
        np.asarray(leaf).tobytes() if with_scalars and not np.ndim(leaf) else np.shape(leaf)
        for leaf in leaves
    )


@cache
def _sharding(lanes: Lanes, spec: PartitionSpec) -> NamedSharding:
    """JAX keeps what it has worked out about a sharding with the object."""
    return NamedSharding(lanes._mesh(), spec)


def _spec(leaf: Any) -> PartitionSpec:
    return PartitionSpec(_AXIS) if np.ndim(leaf) else PartitionSpec()


def _for_each_run(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`vmap`, except for a lone run, whose loops then need not mask their state at each step."""
    if any(leaf.ndim and len(leaf) > 1 for leaf in jax.tree.leaves(arguments)):
        axes = jax.tree.map(lambda leaf: 0 if leaf.ndim else None, arguments)
        return jax.vmap(function, axes)(*arguments)
    lone = jax.tree.map(lambda leaf: leaf[0] if leaf.ndim else leaf, arguments)
    return jax.tree.map(lambda leaf: leaf[None], function(*lone))
