import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxsel.optimizers.draws import coarse_pair, key_of, normal, split, subkey, uniform

COUNT = 2**16


@pytest.fixture(scope="module")
def streams():
    """Draws along each way in which a search gets new numbers."""
    steps = jnp.arange(COUNT)
    return {
        "one key": uniform(key_of(0), COUNT),
        "the next seed": uniform(key_of(1), COUNT),
        "first half of a split": uniform(split(key_of(2))[0], COUNT),
        "second half of a split": uniform(split(key_of(2))[1], COUNT),
        "first of a pair": coarse_pair(key_of(4), COUNT)[0],
        "second of a pair": coarse_pair(key_of(4), COUNT)[1],
        "across seeds": jax.vmap(lambda seed: uniform(key_of(seed + 9)))(steps),
        "across generations": jax.vmap(lambda step: uniform(subkey(key_of(3), step)))(steps),
    }


def assert_independent(first, second):
    counts, *_ = np.histogram2d(first, second, bins=32, range=[(0, 1), (0, 1)])
    assert 1e-4 < stats.chisquare(counts.ravel()).pvalue < 1 - 1e-4


def test_each_stream_is_uniform_and_free_of_patterns(streams):
    for values in map(np.float64, streams.values()):
        assert 0 <= values.min() < values.max() < 1
        assert stats.kstest(values, "uniform").pvalue > 1e-4
        for lag in (1, 2, 30, 256, 1500):
            assert_independent(values[:-lag], values[lag:])
        assert_independent(values, values * 2**11 % 1)


def test_streams_are_independent(streams):
    values = list(streams.values())
    for index, first in enumerate(values):
        for second in values[:index]:
            assert_independent(first, second)


def test_normal():
    assert stats.kstest(normal(key_of(2**32 - 1), COUNT), "norm").pvalue > 1e-4
