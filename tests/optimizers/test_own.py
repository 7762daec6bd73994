"""A user's own optimizer, and evosax's, in the compiled loop."""

import dataclasses
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsel
from jaxsel.base.user_code import UserCode
from jaxsel.optimizers import Evosax, Optimizer, Population, Proposal
from tests.helpers import counting_compilations


@dataclass(frozen=True)
class Climber:
    """It has no base class."""

    step: float = 0.05

    def ask(self, key, space, state):
        best = state.genes[jnp.argmin(state.costs)]
        return Proposal(
            jnp.clip(best + self.step * jax.random.normal(key, state.genes.shape), 0, 1)
        )

    def tell(self, state, proposal, costs):
        wins = costs <= state.costs
        genes = jnp.where(wins[:, None], proposal.genes, state.genes)
        return Population(genes, jnp.minimum(costs, state.costs))


def bowl(x):
    return jnp.sum((x - 1) ** 2)


def minimum(optimizer, **options):
    return jaxsel.minimize(bowl, [-3] * 5, 3, optimizer=optimizer, population=20, **options)


def test_it_minimizes_and_compiles_once_for_equal_settings():
    first = minimum(Climber(), seeds=2)
    assert first.cost.max() < 0.05
    with counting_compilations() as lowered:
        np.testing.assert_array_equal(minimum(Climber(), seeds=2).x, first.x)
    assert lowered == []
    assert minimum(Climber(0.01), seeds=2).cost.max() < first.cost.min()


def test_ask_is_told_how_much_of_the_budget_is_spent():
    class Clock(Climber):
        def ask(self, key, space, state):
            return Proposal(state.genes, info={"spent": space.progress})

    assert minimum(Clock(), max_evaluations=80).history.spent.tolist() == [0, 0.25, 0.5, 0.75]


def faulty(**methods):
    return type("Faulty", (Climber, Optimizer), methods)()


def asking(make):
    return faulty(ask=lambda self, key, space, state: make(state))


@pytest.mark.parametrize(
    ("optimizer", "message"),
    [
        (asking(lambda state: Proposal(state.genes[0])), r"ask: .*\(8,\), but need \(20, 8\)"),
        (asking(lambda state: state.genes), "ask: it must return Proposal"),
        (asking(lambda state: Proposal(np.array(state.genes))), r"line \d+\): it cannot be comp"),
        (asking(lambda state: state.genes[state.costs < 0]), "it cannot be compiled"),
        (asking(lambda state: state.best), r"ask \(test_own.py, line \d+\): AttributeError"),
        (faulty(tell=lambda *_: None), "tell: it must return a Population .* returned None"),
        (
            faulty(tell=lambda _, state, __, costs: Population(state.genes, costs[:3])),
            r"state.costs changed its shape from \(20,\) to \(3,\)",
        ),
        (faulty(init=lambda *_: jax.random.key(0)), "cannot hold a random key"),
        (asking(lambda state: Proposal(state.genes + 0.5)), r"gene outside \[0, 1\]; end with"),
        (
            asking(
                lambda state: Proposal(
                    state.genes * jnp.ptp(state.costs) / jnp.ptp(state.costs) / 2
                )
            ),
            "NaN or infinite, where all costs were equal",
        ),
        pytest.param(
            faulty(tell=lambda _, state, *__: state),
            "random search reaches",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_check_explains_a_fault_in_one_line(optimizer, message):
    with pytest.raises(ValueError, match=f"^Faulty.*{message}") as error:
        jaxsel.check_optimizer(optimizer)
    assert "\n" not in str(error.value)


def test_a_class_is_no_optimizer():
    with pytest.raises(ValueError, match=r"not its class: Climber\(\)"):
        minimum(Climber)


SOURCE = """
import jax.numpy as jnp
SCALES = jnp.array([1.0, 2.0])
def helper(x, shift=1):
    return x * SCALES + shift
class Base:
    def tell(self, state, proposal, costs):
        return [cost - 1 for cost in costs]
class Mine(Base):
    size = 3
    def ask(self, key, space, state):
        return jnp.sin(helper(state))
"""


def code_of(source):
    namespace = {"__name__": "mine"}
    exec(source, namespace)
    return UserCode(namespace["Mine"]())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0", "2.5"),
        ("shift=1", "shift=2"),
        ("x *", "x /"),
        ("- 1", "- 2"),
        ("3", "4"),
        ("sin", "cos"),
    ],
)
def test_any_change_to_the_code_that_it_reaches_makes_another_optimizer(old, new):
    assert code_of(SOURCE) == code_of(f"# A remark.\nUNUSED = 1\n{SOURCE}")
    assert code_of(SOURCE) != code_of(SOURCE.replace(old, new))


def test_other_settings_make_another_optimizer():
    assert UserCode(Climber()) != UserCode(dataclasses.replace(Climber(), step=0.06))
    assert UserCode(Climber(jax.random.key(0))) != UserCode(Climber(jax.random.key(1)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CMA_ES", "DifferentialEvolution"])
def test_evosax_finds_the_bottom_of_a_bowl(name):
    pytest.importorskip("evosax")
    assert minimum(f"evosax.{name}", seeds=2).cost.max() < 1e-3
    with pytest.raises(ValueError, match=f"unknown {name} parameter 'sigma'"):
        minimum(Evosax(name, params={"sigma": 1}))
