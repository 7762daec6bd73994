import jax
import jax.numpy as jnp
import numpy as np

from jaxsel.search.genome import Genome


def test_the_papers_example():
    genes = jnp.array([[0.64, 0.72, 0.93, 0.46, 0.34, 0.23, 0.68, 0.76, 0.44, 0.90, 0.21, 0.33]])
    np.testing.assert_allclose(Genome(6, 1, 6).weights(genes), [[0.68, 0.76, 0.44, 0, 0, 0]])


def test_no_genes_decode_to_the_empty_subset():
    genome = Genome(3, 1, 3)
    genes = jnp.array([[0.0] * 6, [0.5] * 6, [0.1, 0.4, 0.2, 1, 1, 1], [1, 0, 0, 0, 0, 0]])
    weights = np.asarray(genome.weights(genome.repair(jax.random.key(0), genes)))
    assert (weights > 0).sum(axis=1).tolist() == [1, 1, 1, 1]
    assert weights[2, 1] == 1
