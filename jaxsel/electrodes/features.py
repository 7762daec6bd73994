"""The paper's four feature families, of many combinations of channels at once.

They run inside the compiled search, on each candidate's sources, so those of `data` cannot serve.
"""

from itertools import combinations

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsel.base.checks import InputError, look_up
from jaxsel.classifiers.linalg import matmul
from jaxsel.electrodes.basis import Basis

FAMILIES = ("adaptive_ar", "hjorth", "psd", "wavelet")
_ORDER = 6
_UPDATE = 0.0085
# As in the recipes' `adaptive_ar`: without a signal the filter's state would leave float32.
_LARGEST_TRACE = 1e12
_LEAST_NOISE = 1e-12


def checked_combinations(given: list[str]) -> list[tuple[str, ...]]:
    """Read texts like `hjorth+psd`. `all` joins the four, and `each` is every combination."""
    every = [each for size in (4, 3, 2, 1) for each in combinations(FAMILIES, size)]
    found: list[tuple[str, ...]] = []
    for text in given:
        if text == "each":
            found += every
            continue
        known = {name: (name,) for name in FAMILIES} | {"all": FAMILIES}
        words = text.replace(",", "+").replace("-", "_").split("+")
        names = {name for word in words for name in look_up("feature family", word.strip(), known)}
        found.append(tuple(name for name in FAMILIES if name in names))
    if not found:
        raise InputError("no feature family is given")
    return list(dict.fromkeys(found))


def features_of(
    rows: Float[Array, "subjects signals channels"], basis: Basis, families: set[str]
) -> dict[str, Float[Array, "subjects signals features"]]:
    """Compute these families' features of the signals that the rows stand for.

    Each family is divided by its largest magnitude in that signal. A zero row gives zeros.
    """
    compute = {
        "adaptive_ar": lambda: _adaptive_ar(rows, jnp.asarray(basis.whitened)),
        "hjorth": lambda: _hjorth(jax.vmap(_powers)(rows, jnp.asarray(basis.derivatives))),
        "psd": lambda: jax.vmap(_powers)(rows, jnp.asarray(basis.spectra)),
        "wavelet": lambda: matmul(rows, basis.wavelets),
    }
    values = {name: compute[name]() for name in families}
    return {
        name: _ratio(each, jnp.max(jnp.abs(each), axis=2, keepdims=True))
        for name, each in values.items()
    }


def _ratio(above: Float[Array, "..."], below: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.where(below > 0, above / below, 0)


def _powers(
    rows: Float[Array, "signals channels"], covariances: Float[Array, "kinds channels channels"]
) -> Float[Array, "signals kinds"]:
    pulled = matmul(rows, covariances.reshape(-1, rows.shape[1]).T)
    return jnp.sum(pulled.reshape(len(rows), len(covariances), -1) * rows[:, None, :], axis=2)


def _hjorth(variances: Float[Array, "subjects signals 3"]) -> Float[Array, "subjects signals 3"]:
    activity, first, second = jnp.moveaxis(variances, 2, 0)
    mobility = jnp.sqrt(_ratio(first, activity))
    return jnp.stack([activity, mobility, _ratio(jnp.sqrt(_ratio(second, first)), mobility)], 2)


def _adaptive_ar(
    rows: Float[Array, "subjects signals channels"],
    whitened: Float[Array, "subjects channels samples"],
) -> Float[Array, "subjects signals 6"]:
    """Return the last estimate of the recipes' `adaptive_ar`.

    All signals lie along the last axis, which lets a CPU take eight or more per instruction.
    """
    unit = _ratio(rows, jnp.sqrt(jnp.sum(rows**2, axis=2, keepdims=True)))
    samples = matmul(whitened.mT, unit.mT).swapaxes(0, 1).reshape(whitened.shape[2], -1)
    n_series = samples.shape[1]
    identity = jnp.eye(_ORDER, dtype=jnp.float32)[:, :, None]

    def step(first: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        a, covariance, noise = state
        window = lax.dynamic_slice_in_dim(samples, first, _ORDER + 1)
        past = window[:-1]
        pulled, variances = _sums(covariance * past[:, None], covariance * identity)
        guess, doubt, trace, squares = _sums(a * past, pulled * past, variances, pulled**2)
        error = window[-1] - guess
        root = lax.rsqrt(jnp.maximum(doubt, 0) + noise + _LEAST_NOISE)
        gain = pulled * root[None]
        drift = _UPDATE / _ORDER * jnp.minimum(trace - squares * root**2, _LARGEST_TRACE)
        return (
            a + gain * (error * root)[None],
            covariance - gain[:, None] * gain[None, :] + identity * drift[None, None],
            noise + _UPDATE * (error**2 - noise),
        )

    zeros = jnp.zeros((_ORDER, n_series), jnp.float32)
    start = zeros, identity + zeros[None], zeros[0] + 1
    oldest_first, _, _ = lax.fori_loop(0, len(samples) - _ORDER, step, start)
    return oldest_first[::-1].T.reshape(*rows.shape[:2], _ORDER)


def _sums(*terms: Float[Array, "lags ..."]) -> tuple[Float[Array, "..."], ...]:
    """Compute several sums in one pass.

    On a CPU the filter took ten times as long with `jnp.sum`.
    """
    zeros = (jnp.float32(0),) * len(terms)
    return lax.reduce(terms, zeros, lambda left, right: tuple(map(jnp.add, left, right)), (0,))
