"""Every optimizer through one battery, on the real loop."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

from jaxsel import minimize
from jaxsel.optimizers import ABC, ABCASF, BY_NAME, DE, GA, Exhaustive
from jaxsel.optimizers.draws import key_of, split, uniform
from tests.helpers import counting_compilations

HEURISTICS = [name for name in BY_NAME if name not in ("random", "exhaustive")]
CENTRE = np.linspace(-1, 2, 8)


def bowl(settings, x):
    """Compiles once per optimizer: the data decide whether it is a bowl, flat, or full of holes."""
    depth, hole_below, hole_value = settings
    return jnp.where(x[0] < hole_below, hole_value, depth * jnp.sum((x - CENTRE) ** 2) - 3)


def run(optimizer, depth=1, hole_below=-9, hole_value=0, **options):
    cost = Partial(bowl, jnp.array([depth, hole_below, hole_value], jnp.float32))
    options = {"max_evaluations": 4000, "population": 20, "seeds": 3} | options
    return minimize(cost, [-4] * 8, 3, optimizer=optimizer, **options)


@pytest.mark.parametrize("name", HEURISTICS)
class TestEveryOptimizer:
    def test_beats_random_on_a_bowl_with_negative_costs(self, name):
        result = run(name)
        # The hawks' moves favour the origin, and on this bowl some seeds stall.
        worst = np.median(result.cost) if name == "hho" else result.cost.max()
        assert worst + 3 < (run("random").cost + 3).min() / 4
        np.testing.assert_allclose(result.cost, ((result.x - CENTRE) ** 2).sum(1) - 3, atol=1e-5)
        assert result.history.groupby("seed").best_cost.is_monotonic_decreasing.all()

    @pytest.mark.parametrize("hole_value", [np.nan, np.inf, -np.inf])
    def test_costs_that_are_not_finite_are_worst_and_do_not_spread(self, name, hole_value):
        result = run(name, hole_below=0, hole_value=hole_value)
        assert (result.x[:, 0] >= 0).all()
        assert ((result.cost >= -2.001) & (result.cost < 0)).all()
        assert np.isfinite(result.history).all(axis=None)

    def test_no_finite_cost_at_all(self, name):
        result = run(name, hole_below=9, hole_value=np.nan)
        assert np.isposinf(result.cost).all()
        assert np.isfinite(result.x).all()

    def test_equal_costs_neither_divide_by_zero_nor_freeze(self, name):
        assert np.isfinite(run(name, depth=0).history).all(axis=None)
        optimizer, cube = BY_NAME[name], _Cube()

        def step(state, key):
            proposal = optimizer.ask(key, cube, state)
            return optimizer.tell(state, proposal, jnp.ones(len(proposal.genes))), proposal.genes

        first = optimizer.init(cube.sample(key_of(0), 20), jnp.ones(20))
        _, batches = jax.lax.scan(step, first, jnp.stack(split(key_of(1), 60)))
        earlier, late = (set(map(bytes, np.vstack(part))) for part in (batches[:50], batches[50:]))
        assert np.isfinite(batches).all()
        assert len(late - earlier) > 5

    def test_the_budget_is_exact(self, name):
        result = run(name, max_evaluations=1013)
        assert result.n_evaluations.tolist() == [1013] * 3
        assert result.history.evaluations.max() == 1013

    def test_a_run_depends_only_on_its_seed(self, name):
        first = run(name, seeds=(0, 1, 2), patience=5)
        second = run(name, seeds=(2, 7, 0), patience=5)
        np.testing.assert_array_equal(first.x[[0, 2]], second.x[[2, 0]])
        np.testing.assert_array_equal(first.history.loc[2], second.history.loc[2])
        assert not np.array_equal(first.x[1], second.x[1])


class _Cube:
    n_switches = max_on = 0
    progress = 0.5

    def sizes(self, genes):
        return jnp.zeros(len(genes), int)

    def sample(self, key, count):
        return uniform(key, count, 8)


def test_a_bee_cycle_costs_two_batches_and_its_scout():
    by_generation = {"max_evaluations": None, "max_generations": 30}
    assert run("de", **by_generation).n_evaluations.tolist() == [20 + 30 * 20] * 3
    result = run(ABC(limit=10**6), **by_generation)
    assert result.history.evaluations[0].tolist() == list(range(20, 20 + 31 * 40, 40))
    # On a plain, a source is past this limit after every cycle; the last one's scout is not run.
    result = run(ABC(limit=0), depth=0, **by_generation)
    assert result.n_evaluations.tolist() == [20 + 30 * 40 + 29] * 3


def test_history_holds_what_adapts():
    learned = run(ABCASF(learning_period=10)).history.loc[0].filter(like="scale_probability")
    np.testing.assert_allclose(learned.loc[:10], 0.1)
    assert learned.loc[11].std() > 0.001
    rates = run("adaptive-ga").history
    assert rates.crossover_rate.between(0, 0.8001).all()
    assert rates.mutation_rate.nunique() > 10
    assert run("saabc").history.modification_rate.nunique() > 10


def test_stopping_rules():
    result = run("de", target_cost=-2.5)
    assert set(result.stop_reason) == {"target"}
    assert ((result.history.best_cost <= -2.5).groupby("seed").sum() == 1).all()
    assert len(run("abc", depth=0, patience=4).history.loc[0]) == 5
    result = run("de", max_evaluations=None, max_seconds=0)
    assert set(result.stop_reason) == {"time"}
    assert result.n_evaluations.tolist() == [20] * 3


def test_rates_and_data_are_traced():
    run("de")
    with counting_compilations() as lowered:
        run(DE(scale=0.7, crossover=0.2), depth=2, max_evaluations=500, seeds=(5, 6, 7))
    assert lowered == []


def test_one_seed_has_no_axis_of_seeds():
    result = minimize(lambda x: jnp.sum(x**2), [1, -1], [2, -1], optimizer="de")
    np.testing.assert_allclose(result.x, [1, -1], atol=1e-4)
    assert (result.cost, result.n_evaluations) == (pytest.approx(2, abs=1e-3), 10_000)


def test_exhaustive_searches_a_grid():
    def cost(x):
        return jnp.sin(7 * x[0] + 3 * x[1] ** 2 - x[2])

    result = minimize(cost, 0, [1, 2, 3], optimizer=Exhaustive(levels=4), population=10)
    grid = itertools.product(*(np.linspace(0, top, 4) for top in (1, 2, 3)))
    np.testing.assert_allclose(result.x, min(grid, key=cost), atol=1e-6)
    assert result.n_evaluations == 64


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lower": [0, 0, 0]}, "vectors of one length"),
        ({"lower": [0, 2]}, "dimension 1 must be finite and ascending, got 2 and 1"),
        ({"upper": np.inf}, "dimension 0"),
        ({"cost": lambda x: x}, "must return one number"),
        ({"cost": lambda x: float(x[0])}, "written with jax.numpy"),
        ({"optimizer": "abc_asf"}, "did you mean 'abc-asf'"),
        ({"optimizer": "de", "population": 3}, "DE's population must be .* at least 4"),
        ({"optimizer": DE("best/2")}, "strategy must be '"),
        ({"optimizer": GA(tournament=0)}, "tournament must be"),
        ({"max_evaluations": 49}, "below one generation"),
        ({"optimizer": Exhaustive(levels=1001)}, "1,002,001 candidates is above its limit"),
        ({"optimizer": "exhaustive", "max_evaluations": 20}, "below the 25 candidates"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        minimize(**{"cost": jnp.sum, "lower": [0, 0], "upper": [1, 1]} | changes)
