import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import chisquare

from jaxsel.optimizers import LADE
from jaxsel.optimizers.draws import key_of, split, uniform
from jaxsel.optimizers.lade import RankedPopulation
from jaxsel.optimizers.operators import distinct_others, roulette


def stepped_cost(genes):
    """Coarse, so that ties are common."""
    return np.round(4 * np.abs(np.asarray(genes) - 0.3).sum(axis=-1)) / 4


def numpy_step(genes, costs, probabilities, draws, crossover, a, b):
    """The paper's equations 2 to 7, a member at a time. Members come sorted by cost."""
    size, n_genes = genes.shape
    new_genes, new_costs, probabilities = genes.copy(), costs.copy(), probabilities.copy()
    outcomes = set()
    for i, (spin, pick_1, pick_2, forced, *per_gene) in enumerate(draws):
        p = probabilities[i]
        level = next(j for j in range(20) if spin < p[: j + 1].sum())
        F = 0.1 * (level + 1)
        others = [k for k in range(size) if k != i]
        r1 = others.pop(int(pick_1 * len(others)))
        r2 = others.pop(int(pick_2 * len(others)))
        donor = genes[i] + F * (genes[0] - genes[i]) + F * (genes[r1] - genes[r2])
        trial = genes[i].copy()
        for j in range(n_genes):
            if per_gene[j] < crossover or j == int(forced * n_genes):
                inside = 0 <= donor[j] <= 1
                trial[j] = donor[j] if inside else (genes[i, j] + (donor[j] > 1)) / 2
        cost = stepped_cost(trial)
        outcomes.add(np.sign(cost - costs[i]))
        if cost <= costs[i]:
            new_genes[i], new_costs[i] = trial, cost
        for j in range(20):
            if cost < costs[i]:
                p[j] = p[j] + a * (1 - p[j]) if j == level else (1 - a) * p[j]
            else:
                p[j] = (1 - b) * p[j] if j == level else b / 19 + (1 - b) * p[j]
    order = np.argsort(new_costs, kind="stable")
    return RankedPopulation(new_genes[order], new_costs[order], probabilities), outcomes


@pytest.mark.parametrize("rates", [(0.9, 0.01, 0.01), (0.3, 0.4, 0.2), (0.0, 0.1, 0.0)])
def test_step_matches_numpy_on_the_same_draws(rates):
    lade = LADE(*rates)
    genes = np.random.default_rng(0).random((12, 6), dtype=np.float32)
    state = lade.init(jnp.asarray(genes), jnp.asarray(stepped_cost(genes)))
    np.testing.assert_allclose(state.probabilities, np.full((12, 20), 0.05))
    seen = set()
    for key in split(key_of(0), 15):
        draws = np.asarray(uniform(key, 12, 10))
        expected, outcomes = numpy_step(*map(np.float64, state), draws, *rates)
        seen |= outcomes
        proposal = lade.ask(key, None, state)
        state = lade.tell(state, proposal, jnp.asarray(stepped_cost(proposal.genes)))
        for ours, theirs in zip(state, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-6)
        np.testing.assert_allclose(state.probabilities.sum(axis=1), 1, atol=1e-5)
    assert seen == {-1, 0, 1}


def test_defaults_are_the_papers():
    assert LADE() == LADE(crossover=0.9, reward=0.01, penalty=0.01)


@pytest.mark.parametrize("n_picks", [1, 2, 3])
def test_partners_are_distinct_and_uniform(n_picks):
    draws = uniform(key_of(0), 3000, 5, n_picks)
    picks = np.stack(jax.vmap(distinct_others)(draws), axis=-1)
    for member in range(5):
        tuples, counts = np.unique(picks[:, member], axis=0, return_counts=True)
        assert all(len({member, *row}) == n_picks + 1 for row in tuples)
        assert len(tuples) == [4, 12, 24][n_picks - 1]
        assert chisquare(counts).pvalue > 1e-4


def test_roulette_follows_the_shares():
    draws = (jnp.arange(1000) + 0.5) / 1000
    picks = roulette(draws, jnp.array([[0, 2.0, 0, 6, 2, 0]]))
    assert np.bincount(picks, minlength=6).tolist() == [0, 200, 0, 600, 200, 0]
