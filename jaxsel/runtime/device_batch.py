"""Compute one function for a batch of runs, in one call of one compiled program.

A GPU takes the runs side by side, under `vmap`, and several devices each take a share. A CPU core
is faster with one at a time, so there the program loops over the runs.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, partial
from operator import itemgetter
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int, PyTree

from jaxsel.runtime import programs, rehearsal
from jaxsel.runtime.programs import Effort

T = TypeVar("T")
_AXIS = "runs"


@dataclass(frozen=True)
class Layout:
    """How a batch's runs are placed: `per_device` side by side, or `n_turns` in a row."""

    per_device: int = 1
    devices: tuple[Any, ...] = ()  # if there are several
    n_turns: int = 1

    @property
    def width(self) -> int:
        return self.per_device * max(len(self.devices), 1) * self.n_turns

    @property
    def is_side_by_side(self) -> bool:
        return self.width > self.n_turns


@dataclass(frozen=True)
class DeviceBatch:
    """Computes functions for `n_runs` runs in a layout.

    A batch that does not fill its layout is padded, and so needs no program of its own.
    """

    layout: Layout
    n_runs: int

    def put(self, columns: T) -> T:
        """Move arrays with a row per run to the devices, for all the calls that follow."""
        if rehearsal.current():
            return self._filled(columns)
        if not self.layout.devices:
            return jax.device_put(self._filled(columns))
        return jax.device_put(self._filled(columns), _sharding(self.layout.devices))

    def get(self, columns: T) -> T:
        """Fetch the rows of the real runs."""
        with jax.transfer_guard_device_to_host("allow"):
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: self.n_runs], columns)

    def map(
        self,
        function: Callable[..., T],
        shared: PyTree,
        columns: PyTree,
        *static: Hashable,
        effort: Effort = Effort.LOW,
        long_formulas: bool = False,
        consumed: Array | None = None,
    ) -> T:
        """Return `function(shared, row, *static)` for each run's row of the columns, as columns.

        A result may take over the memory of a `consumed` column. A row is then a pair of that
        column's row and the others'.
        """
        turns = np.int32(self.n_runs) if self.layout.n_turns > 1 else None
        arguments = [shared, self._filled(columns), turns]
        if consumed is not None:
            arguments.insert(0, consumed)
        return programs.call(
            for_each_run if consumed is None else _consuming,
            *arguments,
            static=(function, static, self.layout),
            name=function.__name__.lstrip("_"),
            effort=effort,
            long_formulas=long_formulas,
            can_be_kept=not self.layout.devices,
            donated=() if consumed is None else (0,),
        )

    def _filled(self, columns: T) -> T:
        """Pad the columns to the layout's width with copies of the last run."""
        if self.n_runs == self.layout.width:
            return columns
        rows = np.minimum(np.arange(self.layout.width), self.n_runs - 1)
        return jax.tree.map(lambda leaf: leaf[rows] if type(leaf) is np.ndarray else leaf, columns)


def for_each_run(
    shared: PyTree,
    columns: PyTree,
    turns: Int[Array, ""] | None,
    function: Callable[..., PyTree],
    static: tuple[Hashable, ...],
    layout: Layout,
) -> PyTree:
    """Apply `function` to each run's row. This is the program that `DeviceBatch.map` compiles."""

    def of_run(shared: PyTree, row: PyTree) -> PyTree:
        return jax.tree.map(_with_own_type, function(shared, row, *static))

    if turns is not None:
        return in_turns(partial(of_run, shared), columns, turns)
    if not layout.devices:
        return _side_by_side(of_run, shared, columns)
    # Devices exchange nothing, so each leaves a loop as soon as its own runs are done.
    return jax.shard_map(
        partial(_side_by_side, of_run),
        mesh=_sharding(layout.devices).mesh,
        in_specs=(PartitionSpec(), PartitionSpec(_AXIS)),
        out_specs=PartitionSpec(_AXIS),
        check_vma=False,
    )(shared, columns)


def _with_own_type(leaf: Any) -> Array:
    """Replace a weak type, such as a Python number's, which would compile the next program
    twice."""
    like = jax.typeof(leaf)
    return jnp.asarray(leaf, like.dtype) if like.weak_type else leaf


def _consuming(consumed: Array, shared: PyTree, columns: PyTree, *rest: Any) -> PyTree:
    return for_each_run(shared, (consumed, columns), *rest)


def in_turns(of_run: Callable[[PyTree], PyTree], columns: PyTree, n_runs: Int[Array, ""]) -> PyTree:
    """Compute the first `n_runs` rows one after another, and leave zeros for the others."""
    of_run = jax.jit(of_run)  # So that it is traced once.

    def of_turn(run: Int[Array, ""]) -> PyTree:
        pick = partial(lax.dynamic_index_in_dim, index=run, keepdims=False)
        return of_run(jax.tree.map(pick, columns))

    def add(run: Int[Array, ""], results: PyTree) -> PyTree:
        place = partial(lax.dynamic_update_index_in_dim, index=run, axis=0)
        return jax.tree.map(place, results, of_turn(run))

    like = jax.eval_shape(of_turn, n_runs)
    width = len(jax.tree.leaves(columns)[0])
    empty = jax.tree.map(lambda leaf: jnp.zeros((width, *leaf.shape), leaf.dtype), like)
    return lax.fori_loop(np.int32(0), n_runs, add, empty)


def _side_by_side(of_run: Callable[..., PyTree], shared: PyTree, columns: PyTree) -> PyTree:
    """Map over the runs with `vmap`. A lone run goes without, so its loops need no masks."""
    if len(jax.tree.leaves(columns)[0]) > 1:
        return jax.vmap(of_run, (None, 0))(shared, columns)
    return jax.tree.map(itemgetter(None), of_run(shared, jax.tree.map(itemgetter(0), columns)))


@cache
def _sharding(devices: tuple[Any, ...]) -> NamedSharding:
    """Return the sharding of runs over devices. It is cached, since JAX stores work on it."""
    return NamedSharding(Mesh(np.array(devices), (_AXIS,)), PartitionSpec(_AXIS))


def shape_of(tree: PyTree) -> Hashable:
    """Return a tree's structure and shapes, which are equal for all that one program can take."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(map(np.shape, leaves))
