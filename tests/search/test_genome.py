import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import chisquare

from jaxsel.base.pytrees import traced
from jaxsel.optimizers import BY_NAME
from jaxsel.optimizers.draws import key_of
from jaxsel.search import encodings, front
from jaxsel.search.combinations import count_subsets, nth_subsets
from jaxsel.search.constraints import Constraints, make_genome
from jaxsel.search.driver import run_search
from jaxsel.search.hyperparameters import Hyperparameter
from jaxsel.search.loop import Evolution, Scored
from jaxsel.search.stopping import Budget, make_limits

KEY = key_of(0)
TUNED = (Hyperparameter("a", 0.01, 100.0, "log"), Hyperparameter("b", 1.0, 3.0, "integer"))


def test_the_papers_example():
    genes = jnp.array([[0.64, 0.72, 0.93, 0.46, 0.34, 0.23, 0.68, 0.76, 0.44, 0.90, 0.21, 0.33]])
    weights = make_genome("scaled", Constraints(), 6).weights(genes)
    np.testing.assert_allclose(weights, [[0.68, 0.76, 0.44, 0, 0, 0]])


def test_no_genes_decode_to_the_empty_subset():
    genome = make_genome("scaled", Constraints(), 3)
    genes = jnp.array([[0.0] * 6, [0.5] * 6, [0.1, 0.4, 0.2, 1, 1, 1], [1, 0, 0, 0, 0, 0]])
    weights = np.asarray(genome.weights(genome.repair(KEY, genes)))
    assert (weights > 0).sum(axis=1).tolist() == [1, 1, 1, 1]
    assert weights[2, 1] == 1


def test_hyperparameter_scales():
    genes = jnp.array([0, 0.25, 0.5, 0.7, 1])
    np.testing.assert_allclose(TUNED[0].decode(genes), [0.01, 0.1, 1, 10**0.8, 100], rtol=1e-5)
    assert TUNED[1].decode(genes).tolist() == [1, 1, 2, 3, 3]
    np.testing.assert_allclose(Hyperparameter("c", -1, 3, "linear").decode(genes), 4 * genes - 1)


@pytest.mark.parametrize(("n", "low", "high"), [(7, 0, 7), (9, 3, 3), (1, 1, 1), (60, 59, 60)])
def test_subsets_are_numbered_as_by_itertools(n, low, high):
    expected = [c for k in range(low, high + 1) for c in itertools.combinations(range(n), k)]
    assert count_subsets(n, low, high) == len(expected)
    masks = nth_subsets(jnp.arange(len(expected)), n, low, high)
    assert [tuple(np.flatnonzero(mask)) for mask in np.asarray(masks)] == expected


@pytest.mark.parametrize("kind", ["mask", "indices"])
def test_samples_of_an_exact_size_are_uniform(kind):
    genome = make_genome(kind, Constraints(3, 3), 6)
    _, counts = np.unique(genome.weights(genome.sample(KEY, 4000)), axis=0, return_counts=True)
    assert len(counts) == 20
    assert chisquare(counts).pvalue > 1e-4


def random_constraints(seed):
    """A genome with random groups, limits, required features and start, and a test of weights."""
    rng = np.random.default_rng(seed)
    kind = ["mask", "scaled", "indices"][seed % 3]
    n_features = int(rng.integers(2, 16))
    groups = np.unique(rng.integers(9, size=n_features), return_inverse=True)[1]
    n_groups = groups.max() + 1
    low, high = sorted(rng.integers(1, n_groups + 1, size=2).tolist())
    low = high if kind == "indices" else low
    start = rng.permutation(n_groups)[: rng.integers(low, high + 1)]
    keep = np.flatnonzero(np.isin(groups, start[: rng.integers(3)]))
    constraints = Constraints(low, high, groups, keep, np.isin(groups, start))
    genome = make_genome(kind, constraints, n_features, hyperparameters=TUNED[: seed % 4])
    one_per_group = np.unique(groups, return_index=True)[1]

    def is_allowed(weights):
        sizes = jnp.sum(weights[:, one_per_group] > 0, axis=1)
        together = jnp.all(weights == weights[:, one_per_group[groups]], axis=1)
        return together & (low <= sizes) & (sizes <= high) & jnp.all(weights[:, keep] > 0, axis=1)

    return genome, is_allowed, constraints.initial_features


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_repair_meets_any_constraints_and_then_changes_nothing(seed):
    genome, is_allowed, start = random_constraints(seed)
    rng = np.random.default_rng(seed)
    shape = (40, genome.n_genes)
    edges = [rng.choice([0, 0.5, 1], shape), np.zeros(shape), np.ones(shape), rng.random(shape)]

    @jax.jit
    def check(genes):
        repaired, first = genome.repair(KEY, genes), genome.first_population(KEY, 40)
        weights = genome.weights(jnp.vstack([first, repaired]))
        return is_allowed(weights), weights[0], repaired, genome.repair(key_of(1), repaired)

    allowed, first_weights, repaired, again = check(np.vstack(edges).astype(np.float32))
    assert allowed.all()
    assert 0 <= repaired.min() <= repaired.max() <= 1
    np.testing.assert_array_equal(again, repaired)
    np.testing.assert_array_equal(first_weights, start)


def search_with(score, optimizer, genome, evaluations):
    @traced
    class Objective:
        def scorer(self, genome):
            return lambda batch: score(batch.genes)

    limits = make_limits(Budget(evaluations), optimizer, genome, 10, 0)
    return run_search(Evolution(optimizer, genome, Objective(), limits, 10), [0])


@pytest.mark.slow
@pytest.mark.parametrize("case", range(3))
@pytest.mark.parametrize(("place", "name"), list(enumerate(BY_NAME)))
def test_no_scored_candidate_breaks_a_constraint(place, name, case):
    """The scorer reports each broken constraint as an unconverged fit, which the loop adds up."""
    genome, is_allowed, _ = random_constraints(100 + 3 * place + case)

    def score(genes):
        weights = genome.weights(genes)
        is_fine = is_allowed(weights) & jnp.all((genes >= 0) & (genes <= 1), axis=1)
        for each, values in zip(
            genome.hyperparameters, genome.settings(genes).values(), strict=True
        ):
            is_fine &= (values >= each.low) & (values <= each.high)
        costs = jnp.sin(weights @ jnp.arange(1.0, 1 + weights.shape[1]))
        return Scored(costs, (~is_fine).astype(jnp.int32))

    outcome = search_with(score, BY_NAME[name], genome, None if name == "exhaustive" else 600)
    assert outcome.n_evaluations > 0
    assert outcome.n_unconverged == 0


def test_the_loop_adds_up_what_the_scorer_reports():
    def score(genes):
        return Scored(genes.sum(axis=1), jnp.ones(len(genes), jnp.int32))

    outcome = search_with(score, BY_NAME["abc"], make_genome("mask", Constraints(), 5), 95)
    assert outcome.n_unconverged == outcome.n_evaluations == 95


@pytest.mark.parametrize(("n_sizes", "max_genes"), [(5, 2**24), (40, 2**24), (40, 42)])
def test_front_keeps_the_first_best_of_each_size(n_sizes, max_genes, monkeypatch):
    monkeypatch.setattr(front, "_MAX_GENES", max_genes)
    rng = np.random.default_rng(0)
    size_range = range(2, 2 + n_sizes)
    genes, costs = rng.random((96, 3), np.float32), np.float32(rng.integers(6, size=96))
    sizes = rng.choice(size_range, 96)
    kept = front.Front.empty(size_range, 3)
    for batch in np.split(np.arange(96), 12):
        parts = (jnp.asarray(part[batch]) for part in (genes, costs, sizes))
        kept = kept.updated(*parts, size_range)
    rows = (sizes - 2) // (3 if max_genes == 42 else 1)
    for row in set(rows):
        best = np.where(rows == row, costs, np.inf).argmin()
        assert (kept.costs[row], *kept.genes[row]) == (costs[best], *genes[best])


@pytest.mark.parametrize(
    ("kind", "constraints", "message"),
    [
        ("bits", Constraints(), "unknown genome"),
        ("mask", Constraints(0), "min_features must be"),
        ("mask", Constraints(3, feature_groups=list("aabbb")), "there are only 2 groups"),
        ("mask", Constraints(feature_groups="abc"), "one label for each of the 5 features"),
        ("mask", Constraints(1, 1, keep_features=[0, 1]), "but 2 features must be kept"),
        ("mask", Constraints(keep_features=[5]), "keep_features: .* numbers from 0 to 4"),
        ("mask", Constraints(keep_features=["C3"]), "names need X to be a DataFrame"),
        ("mask", Constraints(1, 2, None, [0], [1, 2]), "come to 3 features"),
        ("indices", Constraints(), "exactly max_features"),
        ("indices", Constraints(1, 6), "there are only 5"),
        ("fixed", Constraints(), "tune names none"),
    ],
)
def test_impossible_constraints(kind, constraints, message):
    with pytest.raises(ValueError, match=message):
        make_genome(kind, constraints, 5)


@pytest.mark.parametrize(("n_items", "depth"), [(1, 1), (7, 0), (64, 9), (300, 48)])
@pytest.mark.parametrize(
    "highest", [encodings._highest_by_bisection, encodings._highest_by_ranking]
)
def test_a_repair_keeps_the_highest_and_of_equals_the_first(highest, n_items, depth):
    rng = np.random.default_rng(n_items)
    priority, sizes = rng.integers(0, 31, (13, n_items)) / 10, rng.integers(0, depth + 3, 13)
    ranks = np.argsort(-priority, axis=1, kind="stable").argsort(axis=1)
    found = highest(jnp.float32(priority), jnp.int32(sizes), depth)
    np.testing.assert_array_equal(found, ranks < np.minimum(sizes, depth)[:, None])
