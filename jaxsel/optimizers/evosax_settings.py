"""Set up one of evosax's algorithms for genes from 0 to 1.

Its own defaults suit a network's weights: a deviation of 1 around 0, and a learning rate for tens
of thousands of generations.
"""

import inspect
import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, PyTree

from jaxsel.base.checks import InputError, is_real, number, unknown, whole_number
from jaxsel.optimizers.base import Costs, Genes

# jaxsel gives the first two, and evosax would unpickle the file that the third names.
_NOT_TO_BE_SET = "population_size", "solution", "params_path"
# These follow a gradient that is not scaled by their deviation, so they need a learning rate.
_WITH_A_LEARNING_RATE = (
    "ARS",
    "ASEBO",
    "ESMC",
    "GuidedES",
    "NoiseReuseES",
    "Open_ES",
    "PersistentES",
    "PGPE",
    "SV_Open_ES",
)
_STEPS_PER_SPREAD = 5
_MOST_POPULATIONS = 4
_FEWEST_IN_A_POPULATION = 4
# The share of `spread` that iAMaLGaM always adds to the deviation that it has learned
_AMALGAM_FLOOR = 0.1
# A rise of the cost that simulated annealing at first accepts about every third time
_BEARABLE_RISE = 0.01


class Built(NamedTuple):
    """An algorithm with its parameters. Its vectors are the genes less `origin`."""

    algorithm: Any
    params: Any
    spread: float
    origin: float

    def start(self, genes: Genes, costs: Costs) -> PyTree:
        """Return the first state. Each distribution starts at one of the best members."""
        algorithm = self.algorithm
        vectors = genes - self.origin
        if hasattr(algorithm, "num_populations"):
            start: tuple[Array, ...] = (vectors[jnp.argsort(costs)[: algorithm.num_populations]],)
        elif hasattr(algorithm, "get_mean"):
            start = (vectors[jnp.argmin(costs)],)
        else:
            start = vectors, costs
        state = algorithm.init(jax.random.PRNGKey(0), *start, self.params)
        if type(algorithm).__name__.startswith("iAMaLGaM"):  # No parameter sets its covariance.
            return state.replace(C=self.spread**2 * state.C)
        return state

    def has_ended(self, state: PyTree) -> Bool[Array, ""]:
        """Tell whether it has run through a schedule of a fixed length."""
        length = getattr(self.algorithm, "num_generations", math.inf)
        return jnp.any(state.generation_counter + 1 >= length)


def built(
    kind: type, n_members: int, n_genes: int, spread: float, changes: Mapping[str, Any]
) -> Built:
    """Construct an algorithm. Each of `changes` is an argument of the constructor, or else one of
    `default_params`."""
    name = kind.__name__
    for key in changes.keys() & set(_NOT_TO_BE_SET):
        raise InputError(f"{key} of {name} cannot be set")
    accepted = [key for key in inspect.signature(kind).parameters if key not in _NOT_TO_BE_SET]
    given = _default_arguments(name, n_members, n_genes, spread) | dict(changes)
    arguments = {key: _as_argument(key, given[key]) for key in accepted if key in given}
    n_populations = whole_number("num_populations", arguments.get("num_populations", 1), 1)
    if n_members % n_populations:
        raise InputError(f"{name} cannot part a population of {n_members} into {n_populations}")
    try:
        algorithm = kind(
            population_size=n_members // n_populations,
            solution=jnp.zeros(n_genes, jnp.float32),
            **arguments,
        )
    except AssertionError as error:
        raise InputError(f"{name} refuses a population of {n_members} here: {error}") from None
    params = algorithm.default_params
    for key in changes.keys() - {*accepted, *vars(params)}:
        raise InputError(unknown(f"{name} parameter", key, [*vars(params), *accepted]))
    wanted = _default_params(name, spread) | dict(changes)
    params = params.replace(**{key: wanted[key] for key in wanted.keys() & vars(params).keys()})
    # Diffusion draws its vectors towards 0.
    return Built(algorithm, params, spread, 0.5 if name == "DiffusionEvolution" else 0.0)


def _as_argument(key: str, value: Any) -> Any:
    """Turn a number into the schedule or optimizer that evosax expects, since a command or a study
    file can give only numbers."""
    if key == "std_schedule" and not callable(value):
        return optax.constant_schedule(number(key, value, 0))
    if key == "optimizer" and (is_real(value) or isinstance(value, str)):
        return optax.adam(number(key, value, 0))
    return value


def _default_arguments(name: str, n_members: int, n_genes: int, spread: float) -> dict[str, Any]:
    """Return our defaults for the constructor. An algorithm gets those that it takes."""
    arguments: dict[str, Any] = {
        "std_schedule": spread,
        "sampling_fn": partial(jax.random.uniform, shape=(n_genes,), dtype=jnp.float32),
        "num_populations": _n_populations(n_members),
    }
    if name in _WITH_A_LEARNING_RATE:
        arguments["optimizer"] = spread / _STEPS_PER_SPREAD
    if name in ("ASEBO", "GuidedES"):  # Their deviation is the length of a whole step.
        arguments["std_schedule"] = spread * math.sqrt(n_genes)
    if name.startswith("iAMaLGaM"):
        arguments["std_schedule"] = _AMALGAM_FLOOR * spread
    if name == "DiffusionEvolution":
        # Among many genes each member is nearest to itself, and would learn from no other.
        arguments |= {"fitness_mapping": _weights_by_rank, "num_latent_dims": min(n_genes, 2)}
    return arguments


def _default_params(name: str, spread: float) -> dict[str, Any]:
    """Return our changes to `default_params`. An algorithm gets those that it has."""
    params = dict.fromkeys(("std_init", "radius_max", "kernel_std", "scale_factor"), spread)
    params["boltzmann_constant"] = _BEARABLE_RISE
    if name == "xNES":  # It puts `std_init` into both factors of its deviation.
        params["std_init"] = math.sqrt(spread)
    if name == "SV_CMA_ES":  # It adds the kernel's gradient to its mean as it is.
        params["alpha"] = spread**2
    if name.endswith("_GA"):
        params["std_max"] = max(spread, 1.0)
    if name in ("NoiseReuseES", "PersistentES"):  # One cost is a whole episode.
        params |= {"T": 1, "K": 1}
    return params


def _n_populations(n_members: int) -> int:
    """Return the largest number of equal populations that are even, and large enough to adapt."""
    counts = range(1, min(_MOST_POPULATIONS, n_members // _FEWEST_IN_A_POPULATION) + 1)
    return max((count for count in counts if n_members % (2 * count) == 0), default=1)


def _weights_by_rank(costs: Costs) -> Costs:
    """Weight the members by their rank. evosax's own weights are exp(-cost), and so nearly equal
    for rates of error."""
    return jnp.exp(5 - 10 * jnp.argsort(jnp.argsort(costs)) / len(costs))
