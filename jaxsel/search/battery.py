"""The checks that every optimizer should pass, for one that is new."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jaxsel.base.checks import InputError
from jaxsel.base.pytrees import traced
from jaxsel.base.user_code import UserCode
from jaxsel.optimizers.base import Optimizer
from jaxsel.optimizers.foreign import Foreign
from jaxsel.search.choices import named
from jaxsel.search.constraints import Constraints, make_genome
from jaxsel.search.driver import Outcomes, run_search
from jaxsel.search.functions import function_search
from jaxsel.search.genome import Genome
from jaxsel.search.loop import Evolution, Proposed, Scored
from jaxsel.search.stopping import Budget

_CENTRE = np.linspace(-1, 2, 8, dtype=np.float32)
_EVALUATIONS = 4000
_SEEDS = (0, 1, 2)
_N_SWITCHES = 13


def check_optimizer(optimizer: str | Optimizer, population: int = 20) -> None:
    """Test an optimizer in the compiled loop, and raise `InputError` at its first fault.

    It must compile, keep its shapes, and propose genes from 0 to 1, for vectors and for subsets.
    It must bear costs that are all equal or partly infinite, and get clearly closer to the bottom
    of a bowl than random search does.

    Args:
        optimizer: An object with `ask` and `tell`, or a name.
        population: The number of members to test it with.

    Examples:
        A sound optimizer passes in silence. This one proposes too few genes.

        >>> from jaxsel.optimizers import GA, Proposal
        >>> import jaxsel
        >>> class Careless(GA):
        ...     def ask(self, key, space, state):
        ...         return Proposal(state.genes[:, :3])
        >>> jaxsel.check_optimizer(Careless())
        Traceback (most recent call last):
        jaxsel.base.checks.InputError: Careless.ask: the genes have shape (20, 3), but need ...
    """
    watched = Foreign(UserCode(named(optimizer)))
    name = watched.code.name

    def on_bowl(depth: float = 1, hole: float = -9, own: object = watched) -> Evolution:
        cost = Partial(_bowl, jnp.array([depth, hole], jnp.float32))
        return function_search(cost, [-4] * len(_CENTRE), 3, own, population, Budget(_EVALUATIONS))

    def run(search: Evolution, where: str) -> Outcomes:
        try:
            outcomes = run_search(search, _SEEDS)
        except InputError as error:
            raise InputError(f"{error}{where}") from error
        if np.any(outcomes.state.state.left_range):
            raise InputError(
                f"{name}.ask proposed a gene outside [0, 1]{where}; end with jnp.clip(genes, 0, 1)"
            )
        return outcomes

    front = run(on_bowl(), "").state.front
    run(on_bowl(depth=0), ", where all costs were equal")
    run(on_bowl(hole=0), ", where some costs were infinite")
    genome = make_genome("mask", Constraints(max_features=5), _N_SWITCHES)
    run(dataclasses.replace(on_bowl(), domain=genome, objective=_Subsets()), ", on subsets")
    chance = run_search(on_bowl(own="random"), _SEEDS).state.front.costs
    if np.median(front.costs) >= np.median(chance) / 2:
        raise InputError(
            f"{name} reaches {np.median(front.costs):.2g} on a bowl, where random search reaches "
            f"{np.median(chance):.2g}; tell should favour the lower costs"
        )


def _bowl(shape: Float[Array, " 2"], x: Float[Array, " dimensions"]) -> Float[Array, ""]:
    """Return the cost in a bowl with a hole, inside which it is NaN.

    The depth and the hole's edge are data, so that one program serves all checks.
    """
    depth, hole = shape
    return jnp.where(x[0] < hole, jnp.nan, depth * jnp.sum((x - _CENTRE) ** 2))


@traced
class _Subsets:
    def scorer(self, genome: Genome) -> Callable[[Proposed], Scored]:
        prices = np.linspace(-1, 1, _N_SWITCHES, dtype=np.float32)[None, :]
        return lambda batch: Scored(jnp.sum(genome.weights(batch.genes) * prices, axis=1))
