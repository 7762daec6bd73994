"""`jaxsel.minimize` on test functions: speed beside evosax, and final costs beside NiaPy."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from evosax.algorithms import PSO, DifferentialEvolution
from jaxtyping import Array
from joblib import Parallel, delayed
from niapy.algorithms.basic import ArtificialBeeColonyAlgorithm, ParticleSwarmAlgorithm
from niapy.algorithms.basic import DifferentialEvolution as NiaDE
from niapy.problems import Problem
from niapy.task import Task

import jaxsel
from benchmarks.timing import machine, median_seconds

DIMENSIONS, BOUND, POPULATION = 30, 5.12, 50
GENERATIONS, EVALUATIONS, SEEDS = 5000, 20_000, 5
LOWER, UPPER = [-BOUND] * DIMENSIONS, [BOUND] * DIMENSIONS


def sphere(x: Any, xp: Any = jnp) -> Any:
    return xp.sum(x**2)


def rosenbrock(x: Any, xp: Any = jnp) -> Any:
    return xp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def rastrigin(x: Any, xp: Any = jnp) -> Any:
    return xp.sum(10 + x**2 - 10 * xp.cos(2 * xp.pi * x))


FUNCTIONS = (sphere, rosenbrock, rastrigin)
EVOSAX = {"de": DifferentialEvolution, "pso": PSO}
# NiaPy runs with its own defaults and with our constants, and the better result counts.
NIAPY = {
    "de": (NiaDE, {"differential_weight": 0.5, "crossover_probability": 0.9}),
    "pso": (
        ParticleSwarmAlgorithm,
        {"w": 0.73, "c1": 2, "c2": 1, "min_velocity": -BOUND, "max_velocity": BOUND},
    ),
    # Its population counts employed bees and onlookers.
    "abc": (ArtificialBeeColonyAlgorithm, {"population_size": 2 * POPULATION}),
}


def evosax_run(name: str, function: Callable[..., Array]) -> Callable[[], object]:
    """The whole run as one compiled scan, which returns the best cost of each generation."""
    algorithm = EVOSAX[name](population_size=POPULATION, solution=jnp.zeros(DIMENSIONS))
    params = algorithm.default_params

    def generation(state: Any, key: Array) -> tuple[Any, Array]:
        ask_key, tell_key = jax.random.split(key)
        vectors, state = algorithm.ask(ask_key, state, params)
        state, _ = algorithm.tell(tell_key, vectors, jax.vmap(function)(vectors), state, params)
        return state, state.best_fitness

    @jax.jit
    def run(key: Array) -> tuple[Array, Array]:
        first = jax.random.uniform(key, (POPULATION, DIMENSIONS), minval=-BOUND, maxval=BOUND)
        state = algorithm.init(key, first, jax.vmap(function)(first), params)
        state, costs = jax.lax.scan(generation, state, jax.random.split(key, GENERATIONS))
        return state.best_solution, costs

    return lambda: jax.block_until_ready(run(jax.random.key(0)))


def niapy_cost(name: str, function: Callable[..., float]) -> float:
    class Box(Problem):
        def _evaluate(self, x: np.ndarray) -> float:
            return function(x, np)

    algorithm, ours = NIAPY[name]

    def final_cost(settings: dict[str, float], seed: int) -> float:
        task = Task(Box(DIMENSIONS, -BOUND, BOUND), max_evals=EVALUATIONS)
        return algorithm(**{"population_size": POPULATION} | settings, seed=seed).run(task)[1]

    with Parallel(-1) as pool:
        runs = [
            pool(delayed(final_cost)(each, seed) for seed in range(SEEDS)) for each in ({}, ours)
        ]
    return np.median(runs, axis=1).min()


def main() -> None:
    print(machine("jax", "evosax", "niapy"), "\n")
    minimize = partial(jaxsel.minimize, lower=LOWER, upper=UPPER, population=POPULATION)
    print("| Function | Optimizer | evosax, generations/s | jaxsel | Ratio |\n" + "|---" * 5 + "|")
    ratios = []
    for function in FUNCTIONS:
        for name in EVOSAX:
            ours = partial(minimize, function, optimizer=name, max_generations=GENERATIONS)
            times = median_seconds({"peer": evosax_run(name, function), "ours": ours}, rounds=5)
            ratios.append(times["peer"] / times["ours"])
            print(
                f"| {function.__name__} | `{name}` | {GENERATIONS / times['peer']:,.0f} "
                f"| {GENERATIONS / times['ours']:,.0f} | {ratios[-1]:.1f}x |",
                flush=True,
            )
    print(
        "\n| Optimizer | " + " | ".join(f.__name__ for f in FUNCTIONS) + " |\n" + "|---" * 4 + "|"
    )
    for name in ("de", "pso", "abc", "lade", "saabc", "abc-asf", "ga", "adaptive-ga", "random"):
        run = partial(minimize, optimizer=name, max_evaluations=EVALUATIONS, seeds=SEEDS)
        rows = {f"`{name}`": [np.median(run(function).cost) for function in FUNCTIONS]}
        if name in NIAPY:
            rows[f"NiaPy's {name.upper()}"] = [niapy_cost(name, function) for function in FUNCTIONS]
        if name == "abc":  # NiaPy's default colony has 5 sources.
            few = [np.median(run(function, population=5).cost) for function in FUNCTIONS]
            rows["`abc`, `population=5`"] = few
        for label, costs in rows.items():
            print(f"| {label} | " + " | ".join(f"{cost:.3g}" for cost in costs) + " |", flush=True)
    if min(ratios) < 1:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
