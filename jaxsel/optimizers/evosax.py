"""evosax's algorithms as optimizers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxsel.base.checks import InputError, look_up, unknown
from jaxsel.optimizers.base import Costs, Genes, Optimizer, Proposal, Space, check_range
from jaxsel.optimizers.draws import Key

# Before an algorithm's name, in a command or a study file.
PREFIX = "evosax."


class State(NamedTuple):
    genes: Genes
    costs: Costs
    own: PyTree


@dataclass(frozen=True)
class Evosax(Optimizer):
    """One of evosax's algorithms, which come with the `evosax` extra.

    One that keeps a distribution starts at the best of the first population. Its vectors are
    clipped to [0, 1] for scoring, and it is told the cost of each with a small charge for having
    left that range. One that has shrunk until float32 gives NaN starts anew from its last vectors.

    Args:
        algorithm: Its name in `evosax.algorithms`, such as `"CMA_ES"` or `"Sep_CMA_ES"`.
        spread: The first standard deviation, for the algorithms that have `std_init`.
        params: Changes to the algorithm's `default_params`.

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

    def init(self, genes: Genes, costs: Costs) -> State:
        algorithm, params = self._built(genes)
        has_mean = hasattr(algorithm, "get_mean")
        start = (genes[jnp.argmin(costs)],) if has_mean else (genes, _finite(costs))
        return State(genes, costs, algorithm.init(jax.random.PRNGKey(0), *start, params))

    def ask(self, key: Key, space: Space, state: State) -> Proposal:
        algorithm, params = self._built(state.genes)
        ask_key, tell_key = jax.random.split(key)
        vectors, own = algorithm.ask(ask_key, state.own, params)
        genes = jnp.where(jnp.isfinite(vectors), jnp.clip(vectors, 0, 1), state.genes)
        return Proposal(genes, (vectors, own, tell_key))

    def tell(self, state: State, proposal: Proposal, costs: Costs) -> State:
        (algorithm, params), (vectors, own, key) = self._built(state.genes), proposal.memo
        # Beyond the bounds the cost is flat, and a distribution would drift away.
        outside = jnp.mean((vectors - jnp.clip(vectors, 0, 1)) ** 2, axis=1)
        fitness = _finite(costs)
        fitness += outside * jnp.maximum(jnp.ptp(fitness), 1e-3)
        told, anew = (
            algorithm.tell(key, vectors, fitness, own, params)[0],
            self.init(proposal.genes, costs),
        )
        is_sound = jnp.all(jnp.isfinite(vectors))
        return anew._replace(own=jax.tree.map(partial(jnp.where, is_sound), told, anew.own))

    def _kind(self) -> Any:
        try:
            module = import_module("evosax.algorithms")
        except ImportError:
            raise InputError(
                "evosax is not installed; install jaxsel with its `evosax` extra"
            ) from None
        known = {name: kind for name, kind in vars(module).items() if hasattr(kind, "tell")}
        return look_up("evosax algorithm", self.algorithm, known)

    def _built(self, genes: Genes) -> tuple[Any, Any]:
        """Return the algorithm for such a population, and its parameters."""
        with jax.ensure_compile_time_eval():
            algorithm = self._kind()(len(genes), jnp.zeros(genes.shape[1], jnp.float32))
            params = algorithm.default_params
        for name in self.params.keys() - vars(params).keys():
            raise InputError(unknown(f"{self.algorithm} parameter", name, vars(params)))
        spread = {"std_init": self.spread} if hasattr(params, "std_init") else {}
        return algorithm, params.replace(**spread | dict(self.params))


def _finite(costs: Costs) -> Costs:
    """Put a finite cost, above all others, in the place of inf."""
    is_known = jnp.isfinite(costs)
    return jnp.where(is_known, costs, jnp.max(jnp.where(is_known, costs, 0)) + 1)
