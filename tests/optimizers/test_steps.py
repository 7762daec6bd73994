from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsel.optimizers import (
    ABC,
    ABCASF,
    BPSO,
    DE,
    GA,
    GWO,
    HHO,
    PSO,
    SAABC,
    WOA,
    AdaptiveGA,
    Random,
)
from jaxsel.optimizers.draws import key_of, split, uniform
from tests.optimizers import reference_steps as reference
from tests.optimizers import reference_swarms as swarms

N_MEMBERS, N_GENES = 11, 12


@dataclass(frozen=True)
class Cube:
    n_switches: int
    max_on: int = N_GENES
    progress: float = 0.0

    def sample(self, key, count):
        return uniform(key, count, N_GENES)


def cost(genes):
    """Coarse, so that ties are common, and negative for some."""
    return (
        np.round(8 * np.abs(np.asarray(genes) - np.linspace(0.013, 0.97, N_GENES)).sum(-1)) / 16
        - 1.5
    )


CASES = [
    (DE(), reference.de),
    (DE("current-to-best/1", 0.9, 0.4), reference.de),
    (PSO(), reference.pso),
    (PSO(0.9, 2, 1, 0.2), reference.pso),
    (BPSO(), reference.bpso),
    (BPSO("khanesar", 0.9, 1, 0.5, 4), reference.bpso),
    (BPSO("kennedy"), reference.bpso),
    (GA(), reference.ga),
    (GA(0.5, 4, 0.3, 2), reference.ga),
    (AdaptiveGA(), reference.adaptive_ga),
    (AdaptiveGA(0.9, 0.9, 0.4, 0.3, "score"), reference.adaptive_ga),
    (ABC(limit=2), reference.abc),
    (SAABC(limit=4, renewal=0.4), reference.saabc),
    (ABCASF(limit=4, learning_period=3), reference.AbcAsf),
]


@pytest.mark.parametrize("n_switches", [0, 8])
@pytest.mark.parametrize(
    ("optimizer", "step"), CASES, ids=lambda case: getattr(case, "__name__", "")
)
def test_step_matches_numpy_on_the_same_draws(optimizer, step, n_switches):
    if isinstance(optimizer, BPSO) and not n_switches:
        n_switches = N_GENES
    step = step() if isinstance(step, type) else step
    ask, tell = jax.jit(partial(optimizer.ask, space=Cube(n_switches))), jax.jit(optimizer.tell)
    genes = np.random.default_rng(0).random((N_MEMBERS, N_GENES), dtype=np.float32)
    state = optimizer.init(jnp.asarray(genes), jnp.asarray(cost(genes)))
    for key in split(key_of(0), 20):
        expected = step(optimizer, key, jax.tree.map(np.float64, state), cost, n_switches)
        proposal = ask(key, state=state)
        state = tell(state, proposal, jnp.asarray(cost(proposal.genes)))
        for name, values in expected.items():
            np.testing.assert_allclose(getattr(state, name), values, atol=1e-5, err_msg=name)
    assert state.costs.min() < cost(genes).min()


@pytest.mark.parametrize(
    ("optimizer", "step"),
    [(GWO(), swarms.gwo), (WOA(1.8, 0.7), swarms.woa), (HHO(0.3), swarms.hho)],
)
def test_a_step_that_follows_the_budget_matches_numpy(optimizer, step):
    ask = jax.jit(lambda key, spent, state: optimizer.ask(key, Cube(0, progress=spent), state))
    genes = np.random.default_rng(0).random((N_MEMBERS, N_GENES), dtype=np.float32)
    state, tell = (
        optimizer.init(jnp.asarray(genes), jnp.asarray(cost(genes))),
        jax.jit(optimizer.tell),
    )
    for turn, key in enumerate(split(key_of(0), 30)):
        expected, n_scored = step(optimizer, key, jax.tree.map(np.float64, state), cost, turn / 30)
        proposal = ask(key, turn / 30, state)
        assert N_MEMBERS - proposal.n_padding == n_scored
        state = tell(state, proposal, jnp.asarray(cost(proposal.genes)))
        for name, values in expected.items():
            np.testing.assert_allclose(getattr(state, name), values, atol=1e-4, err_msg=name)


def test_random_ignores_its_state():
    key = key_of(0)
    state = Random().init(jnp.zeros((5, N_GENES)), jnp.zeros(5))
    proposal = Random().ask(key, Cube(0), state)
    np.testing.assert_array_equal(proposal.genes, reference.draw(key, 5, N_GENES))


def test_equal_costs_give_the_adaptive_ga_its_constants():
    state = AdaptiveGA().init(jnp.zeros((6, N_GENES)), jnp.full(6, 0.1))
    info = AdaptiveGA().ask(key_of(0), Cube(8), state).info
    assert (info["crossover_rate"], info["mutation_rate"]) == pytest.approx((0.8, 0.4))
