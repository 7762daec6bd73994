"""Each of evosax's algorithms suits genes from 0 to 1, and takes its constructor's arguments."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxsel import InputError
from jaxsel.optimizers import Evosax

NAMES = [kind.__name__ for kind in pytest.importorskip("evosax.algorithms").algorithms.values()]
TARGET = np.random.default_rng(0).random(40) > 0.5
MEMBERS = 0.5 + 1e-3 * np.random.default_rng(1).standard_normal((40, 40), np.float32)


@pytest.fixture(autouse=True)
def as_in_a_search():
    with jax.numpy_rank_promotion("allow"):
        yield


def first_deviation(optimizer):
    """Return that of the first vectors, from members that are all near the middle."""

    def vectors(genes):
        state = optimizer.init(genes, jnp.linspace(0, 1, len(genes)))
        return optimizer.ask(jax.random.key(0), None, state).memo[0]

    return float(jax.jit(vectors)(MEMBERS).std())


def fewest_wrong_bits(optimizer, key):
    def costs_of(genes):
        return 0.3 * jnp.mean((genes > 0.5) != TARGET, axis=1)

    def generation(state, key):
        costs = costs_of((proposal := optimizer.ask(key, None, state)).genes)
        return optimizer.tell(state, proposal, costs), costs.min()

    genes = jax.random.uniform(key, MEMBERS.shape)
    state = optimizer.init(genes, costs_of(genes))
    return jax.lax.scan(generation, state, jax.random.split(key, 130))[1].min() / 0.3 * len(TARGET)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_every_algorithm_runs_and_finds_most_bits(name):
    keys = jax.random.split(jax.random.key(0), 3)
    wrong = jax.jit(lambda keys: jax.lax.map(lambda k: fewest_wrong_bits(Evosax(name), k), keys))
    # The best of 5,240 random vectors has 8.7 wrong bits on average. PSO and Rm_ES collapse on a
    # cost with plateaus at any scale, and then do about as well.
    bounds = {"RandomSearch": (7, 10), "PSO": (0, 10), "Rm_ES": (0, 10)}
    low, high = bounds.get(name, (0, 6.5))
    assert low <= wrong(keys).mean() < high


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ARS", "ASEBO", "GuidedES", "SimpleGA", "SV_CMA_ES", "iAMaLGaM_Full", "xNES"]
)
def test_spread_is_the_first_deviation(name):
    assert first_deviation(Evosax(name, spread=0.1)) == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("schedule", [0.05, optax.constant_schedule(0.05)])
def test_a_constructor_s_argument_is_passed_on(schedule):
    optimizer = Evosax("HillClimbing", params={"std_schedule": schedule})
    assert first_deviation(optimizer) == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("SV_Open_ES", {"num_populations": 3}, "cannot part a population of 40 into 3"),
        ("SV_Open_ES", {"num_populations": 8}, "refuses a population of 40 here: .*even"),
        ("LearnedES", {"params_path": "weights.pkl"}, "params_path of LearnedES cannot be set"),
        ("Open_ES", {"std_shedule": 1}, "did you mean 'std_schedule'"),
    ],
)
def test_refusals(name, params, message):
    with pytest.raises(InputError, match=message):
        first_deviation(Evosax(name, params=params))
