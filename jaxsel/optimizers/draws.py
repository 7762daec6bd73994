"""Counter-based random numbers that fuse into the arithmetic which uses them.

On CPUs each `jax.random` call is a loop of its own, and those took two thirds of a PSO generation.
Here a draw is two keyed rounds of MurmurHash3's finalizer. A seed also gives the same draws under
any JAX version or setting. As in JAX, use a key once: either split it or draw from it.
"""

import math
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

Key: TypeAlias = UInt32[Array, " 2"]

_FLOAT_BITS = 24


def key_of(seed: Int[ArrayLike, ""]) -> Key:
    # Any constant but 0 would do: the mixing maps 0 to itself.
    return subkey(jnp.array([np.uint32(0x9E3779B9), seed], jnp.uint32), 0)


def subkey(key: Key, index: Int[ArrayLike, ""]) -> Key:
    return _bits(key, 2 * jnp.asarray(index).astype(jnp.uint32) + jnp.arange(2, dtype=jnp.uint32))


def split(key: Key, count: int = 2) -> list[Key]:
    return [subkey(key, index) for index in range(count)]


def uniform(key: Key, *shape: int) -> Float[Array, "..."]:
    """Draw from [0, 1) in float32."""
    return _fraction(_words(key, shape) >> (32 - _FLOAT_BITS), _FLOAT_BITS)


def coarse_pair(key: Key, *shape: int) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Draw two uniform arrays for the price of one, in steps of 2^-16."""
    words = _words(key, shape)
    return _fraction(words >> 16, 16), _fraction(words & 0xFFFF, 16)


def normal(key: Key, *shape: int) -> Float[Array, "..."]:
    return ndtri(jnp.maximum(uniform(key, *shape), 2.0**-_FLOAT_BITS))


def row_hashes(rows: Float[Array, "rows columns"]) -> UInt32[Array, " rows"]:
    """Return a number for each row, which two different rows almost never share."""
    columns = _mix(jnp.arange(rows.shape[1], dtype=jnp.uint32))
    return jnp.sum(_mix(rows.view(jnp.uint32) + columns[None, :]), axis=1, dtype=jnp.uint32)


def _words(key: Key, shape: tuple[int, ...]) -> UInt32[Array, "..."]:
    return _bits(key, jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape))


def _fraction(words: UInt32[Array, "*shape"], n_bits: int) -> Float[Array, "*shape"]:
    return words.astype(jnp.int32).astype(jnp.float32) * 2.0**-n_bits


def _bits(key: Key, counters: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    return _mix(_mix(counters + key[0]) ^ key[1])


def _mix(words: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    words = (words ^ (words >> 16)) * np.uint32(0x85EBCA6B)
    words = (words ^ (words >> 13)) * np.uint32(0xC2B2AE35)
    return words ^ (words >> 16)
