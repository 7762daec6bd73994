"""evosax's algorithms as optimizers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxsel.base.checks import InputError, look_up
from jaxsel.optimizers.base import Costs, Genes, Optimizer, Proposal, Space, check_range
from jaxsel.optimizers.draws import Key
from jaxsel.optimizers.evosax_settings import Built, built

# Before an algorithm's name, in a command or a study file.
PREFIX = "evosax."


class EvosaxState(NamedTuple):
    """The last batch and its costs, with the state of evosax's algorithm."""

    genes: Genes
    costs: Costs
    own: PyTree


@dataclass(frozen=True)
class Evosax(Optimizer):
    """One of evosax's algorithms, which come with the `evosax` extra.

    One that keeps a distribution starts at the best of the first population. Its vectors are
    clipped to [0, 1] for scoring, and it is told the cost of each with a small charge for having
    left that range. One that has shrunk until float32 gives NaN, or has ended its schedule, starts
    anew from its last vectors.

    Args:
        algorithm: Its name in `evosax.algorithms`, such as `"CMA_ES"` or `"Sep_CMA_ES"`.
        spread: The first standard deviation of each gene. The defaults of learning rates, radii and
            kernels follow from it.
        params: Arguments of the algorithm's constructor, and changes to its `default_params`. A
            number for `std_schedule` is a constant one, and for `optimizer` Adam's learning rate.

    Examples:
        >>> from jaxsel.optimizers import Evosax
        >>> import jaxsel
        >>> optimizer = Evosax("Sep_CMA_ES", params={"c_mean": 0.5})
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        Evosax(algorithm='Sep_CMA_ES', spread=0.25, params={'c_mean': 0.5})
    """

    algorithm: str = "CMA_ES"
    spread: float = 0.25
    params: Mapping[str, Any] = field(default_factory=dict)

    def check(self) -> None:
        check_range(self, 1e-6, 10, "spread")
        self._kind()

    def init(self, genes: Genes, costs: Costs) -> EvosaxState:
        return EvosaxState(genes, costs, self._built(genes).start(genes, _finite(costs)))

    def ask(self, key: Key, space: Space, state: EvosaxState) -> Proposal:
        run = self._built(state.genes)
        ask_key, tell_key = jax.random.split(key)
        vectors, own = run.algorithm.ask(ask_key, state.own, run.params)
        genes = vectors + run.origin
        genes = jnp.where(jnp.isfinite(genes), jnp.clip(genes, 0, 1), state.genes)
        return Proposal(genes, (vectors, own, tell_key))

    def tell(self, state: EvosaxState, proposal: Proposal, costs: Costs) -> EvosaxState:
        run = self._built(state.genes)
        vectors, own, key = proposal.memo
        # Beyond the bounds the cost is flat, and a distribution would drift away.
        genes = vectors + run.origin
        outside = jnp.mean((genes - jnp.clip(genes, 0, 1)) ** 2, axis=1)
        fitness = _finite(costs)
        fitness += outside * jnp.maximum(jnp.ptp(fitness), 1e-3)
        told = run.algorithm.tell(key, vectors, fitness, own, run.params)[0]
        anew = self.init(proposal.genes, costs)
        goes_on = jnp.all(jnp.isfinite(vectors)) & ~run.has_ended(told)
        return anew._replace(own=jax.tree.map(partial(jnp.where, goes_on), told, anew.own))

    def _kind(self) -> Any:
        try:
            module = import_module("evosax.algorithms")
        except ImportError:
            raise InputError(
                "evosax is not installed; install jaxsel with its `evosax` extra"
            ) from None
        known = {name: kind for name, kind in vars(module).items() if hasattr(kind, "tell")}
        return look_up("evosax algorithm", self.algorithm, known)

    def _built(self, genes: Genes) -> Built:
        with jax.ensure_compile_time_eval():
            return built(self._kind(), len(genes), genes.shape[1], self.spread, self.params)


def _finite(costs: Costs) -> Costs:
    """Put a finite cost, above all others, in the place of inf."""
    is_known = jnp.isfinite(costs)
    return jnp.where(is_known, costs, jnp.max(jnp.where(is_known, costs, 0)) + 1)
