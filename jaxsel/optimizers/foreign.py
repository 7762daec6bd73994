"""Run an optimizer that was written elsewhere in the compiled loop, and name its faults."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from jaxsel.base.checks import InputError
from jaxsel.base.pytrees import static, traced
from jaxsel.base.user_code import UserCode
from jaxsel.optimizers.base import Costs, Genes, Optimizer, Proposal, RunningSpace, Space
from jaxsel.optimizers.draws import Key, split


class Watched(NamedTuple):
    """The state of a user's optimizer, with the faults that its proposals have shown."""

    genes: Genes
    costs: Costs
    own: PyTree
    gave_nan: Bool[Array, ""]
    left_range: Bool[Array, ""]


@traced
class Foreign(Optimizer):
    """Wraps any object with `ask` and `tell`, which is compiled in and known by its code and
    settings."""

    code: UserCode = static()

    @property
    def batches_per_generation(self) -> int:  # type: ignore[override]
        return getattr(self.code.target, "batches_per_generation", 1)

    @property
    def min_population(self) -> int:
        return getattr(self.code.target, "min_population", 2)

    @property
    def nan_message(self) -> str:
        return f"{self.code.name}.ask proposed a gene that is NaN or infinite"

    def check(self) -> None:
        self._call("check")

    def required_evaluations(self, space: Space) -> int | None:
        return self._call("required_evaluations", space)

    def first_population(self, key: Key, space: Space, count: int) -> Genes:
        own_key, repair_key = split(key)
        genes = self._call("first_population", own_key, space, count)
        like = jax.eval_shape(lambda: space.sample(key, count))
        with self.code.blamed("first_population"):
            if jnp.shape(genes) != like.shape:
                raise InputError(f"the genes have shape {jnp.shape(genes)}, not {like.shape}")
        return space.repair(repair_key, _inside(genes))

    def init(self, genes: Genes, costs: Costs) -> Watched:
        own = self._call("init", genes, costs)
        with self.code.blamed("init"):
            own = jax.tree.map(_as_array, own)
        return Watched(genes, costs, own, jnp.bool_(False), jnp.bool_(False))

    def ask(self, key: Key, space: RunningSpace, state: Watched) -> Proposal:
        given = self._call("ask", key, space, state.own)
        with self.code.blamed("ask"):
            if not isinstance(given, Proposal):
                raise InputError("it must return Proposal(genes)")
            genes = jnp.asarray(given.genes)
            n_members, n_genes = state.genes.shape
            if genes.ndim != 2 or genes.shape[1] != n_genes or len(genes) < n_members:
                raise InputError(
                    f"the genes have shape {genes.shape}, but need {(n_members, n_genes)}: a row "
                    "for each member, and a column for each gene"
                )
            info = {
                name: _as_array(value, jnp.float32) for name, value in (given.info or {}).items()
            }
            # A search that never scored anything would never end.
            n_padding = jnp.clip(given.n_padding, 0, len(genes) - 1).astype(jnp.int32)
        faults = ~jnp.all(jnp.isfinite(genes)), jnp.any((genes < 0) | (genes > 1))
        return Proposal(_inside(genes), (given.memo, *faults), info, n_padding)

    def tell(self, state: Watched, proposal: Proposal, costs: Costs) -> Watched:
        memo, gave_nan, left_range = proposal.memo
        own = self._call("tell", state.own, proposal._replace(memo=memo), costs)
        with self.code.blamed("tell"):
            own = _like(state.own, own)
        # The history's means are those of its population, or else of the last batch.
        genes, costs = proposal.genes[: len(state.costs)], costs[: len(state.costs)]
        shapes = tuple(jnp.shape(getattr(own, name, 0)) for name in ("genes", "costs"))
        if shapes == (genes.shape, costs.shape):
            genes, costs = own.genes.astype(genes.dtype), own.costs.astype(costs.dtype)
        return Watched(genes, costs, own, state.gave_nan | gave_nan, state.left_range | left_range)

    def _call(self, name: str, *arguments: Any) -> Any:
        """Call the optimizer's method, or the usual one if it has none."""
        target = self.code.target
        with self.code.blamed(name), jax.numpy_rank_promotion("allow"):
            if hasattr(target, name):
                return getattr(target, name)(*arguments)
            return getattr(Optimizer, name)(target, *arguments)


def as_given(optimizer: Optimizer) -> object:
    """Return the user's own object for a foreign optimizer, and any other as it is."""
    return optimizer.code.target if isinstance(optimizer, Foreign) else optimizer


def _inside(genes: Array) -> Genes:
    return jnp.clip(jnp.nan_to_num(jnp.asarray(genes, jnp.float32)), 0, 1)


def _as_array(leaf: Any, kind: Any = None) -> Array:
    array = jnp.asarray(leaf)
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        raise InputError("the state cannot hold a random key; use the one that ask is given")
    return jnp.asarray(array, kind or array.dtype)


def _like(old: PyTree, new: PyTree) -> PyTree:
    """Return the new state in the types of the old, whose shapes it must have."""
    if len({jax.tree.structure(new), jax.tree.structure(old)}) > 1:
        raise InputError(
            f"it must return a {type(old).__name__} like the state that it was given, but "
            f"returned {'None' if new is None else f'a {type(new).__name__}'}"
        )
    for (path, before), after in zip(
        jax.tree.leaves_with_path(old), jax.tree.leaves(new), strict=True
    ):
        if jnp.shape(after) != before.shape:
            raise InputError(
                f"state{jax.tree_util.keystr(path)} changed its shape from {before.shape} to "
                f"{jnp.shape(after)}"
            )
    return jax.tree.map(lambda before, after: _as_array(after, before.dtype), old, new)
