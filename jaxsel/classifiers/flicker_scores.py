"""How well a trial matches each flickering light: by canonical correlation, and by templates.

The signals are a bank's narrow bands. Those are an orthogonal transform of the samples, so every
product of two signals is what it would be after a band-pass filter.
"""

import math
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, ArrayLike, Float

from jaxsel.classifiers.base import OneHot, Rows
from jaxsel.classifiers.linalg import eigh, invert_positive_definite, matmul, orthonormalize
from jaxsel.data.bank import Grid

Signals: TypeAlias = Float[Array, "trials signals coefficients"]
Scores: TypeAlias = Float[Array, "trials classes"]

N_HARMONICS = 3
_FEWEST_OTHERS = 1e-3
_TINY = 1e-20


class Spectrum(NamedTuple):
    """Where the coefficients of the narrow bands lie."""

    terms: Float[ArrayLike, " coefficients"]  # of the cosine transform
    to_bank: Float[ArrayLike, "coefficients coefficients"]
    middles: Float[ArrayLike, " coefficients"]  # of each one's band, in Hz
    seconds: Float[ArrayLike, ""]
    edges: Float[ArrayLike, " 2"]  # in Hz

    @classmethod
    def of(cls, grid: Grid) -> "Spectrum":
        seconds, edges = grid.span[1] - grid.span[0], (grid.bands[0][0], grid.bands[-1][1])
        terms = math.ceil(2 * edges[0] * seconds - 1e-6) + np.arange(sum(grid.counts))
        blocks = [scipy.fft.idct(np.eye(count), norm="ortho") for count in grid.counts]
        middles = np.mean(grid.bands, axis=1).repeat(grid.counts)
        parts = terms, scipy.linalg.block_diag(*blocks), middles, seconds, edges
        return cls._make(np.asarray(part, np.float32) for part in parts)

    def waves(self, hertz: Float[Array, "*frequencies"]) -> Float[Array, "*frequencies 2 coefs"]:
        """Return the coefficients of a cosine and a sine. Outside the bands they are 0."""
        low, high = jnp.asarray(self.edges)
        cycles, halves = (hertz * self.seconds)[..., None], jnp.asarray(self.terms) / 2
        halves = jnp.expand_dims(halves, range(hertz.ndim))
        # Each term is the integral of the wave times one of the transform's cosines.
        turns = jnp.stack([cycles - halves, cycles + halves])
        pair = [jnp.sum(part(jnp.pi * turns) * jnp.sinc(turns), 0) for part in (jnp.cos, jnp.sin)]
        is_inside = ((low <= hertz) & (hertz <= high))[..., None, None]
        return matmul(jnp.where(is_inside, jnp.stack(pair, axis=-2), 0), self.to_bank)

    def references(
        self, hertz: Float[Array, " classes"], tilt: Float[Array, " coefficients"]
    ) -> Float[Array, "classes waves coefficients"]:
        """Return an orthonormal basis of each frequency's harmonics, tilted as the signals are."""
        waves = self.waves(hertz[:, None] * jnp.arange(1, N_HARMONICS + 1)[None, :])
        return jax.vmap(orthonormalize)(waves.reshape(len(hertz), -1, len(tilt)) * tilt[None, None])

    def tilt(self, X: Signals, rows: Rows) -> Float[Array, " coefficients"]:
        """Return the factors that undo the fall of the power with the frequency, by a power law.
        The harmonics then count, as they do with a filter bank."""
        logs = jnp.log(matmul(rows, jnp.sum(X**2, axis=1)) + _TINY)
        octaves = jnp.log(self.middles) - jnp.mean(jnp.log(self.middles))
        slope = jnp.sum(octaves * (logs - jnp.mean(logs))) / (jnp.sum(octaves**2) + _TINY)
        return jnp.exp(-slope * octaves / 2)


def canonical_scores(
    X: Signals,
    along: Float[Array, "trials signals classes waves"],
    regularization: Float[ArrayLike, ""],
) -> Scores:
    """Return the root of the summed fourth powers of each trial's canonical correlations with each
    class's references, `along` which it has these coordinates. That is the largest squared
    correlation where one stands out, and it needs no eigenvalues."""
    inverses = jax.vmap(invert_positive_definite)(_shrunk(matmul(X, X.mT), regularization))
    solved = matmul(inverses, along.reshape(*along.shape[:2], -1)).reshape(along.shape)
    # The long axes go last, since a CPU is slow at many small products.
    left, right = (part.transpose(1, 3, 0, 2) for part in (along, solved))
    products = jnp.sum(left[:, :, None] * right[:, None, :], axis=0)
    return jnp.sqrt(jnp.sum(products**2, axis=(0, 1)))


def filters_for(
    X: Signals,
    rows: Rows,
    wanted: Float[Array, "signals signals"],
    regularization: Float[ArrayLike, ""],
) -> Float[Array, "signals signals"]:
    """Return spatial filters by their share of a `wanted` part of the trials' summed covariance.
    Each is scaled by the root of that share."""
    whole = jnp.einsum("t,tsk,tuk->su", rows, X, X, precision="highest")
    values, axes = eigh(_shrunk(whole, regularization))
    whitening = axes / jnp.sqrt(values)[:, None]
    shares, axes = eigh(matmul(matmul(whitening, wanted), whitening.T))
    return jnp.sqrt(jnp.maximum(shares, 0))[:, None] * matmul(axes, whitening)


def filtered_scores(
    X: Signals, along: Float[Array, "trials signals classes waves"], filters: Array
) -> Float[Array, "harmonics trials classes"]:
    """Return each harmonic's share of the power that comes through these spatial filters."""
    passed = jnp.einsum("fs,tscw->wftc", filters, along, precision="highest") ** 2
    powers = jnp.sum(passed.reshape(N_HARMONICS, -1, *passed.shape[2:]), axis=1)
    return powers / (jnp.sum(matmul(filters[None], X) ** 2, axis=(1, 2))[None, :, None] + _TINY)


class Templates(NamedTuple):
    """Spatial filters that make a class's trials most alike, and each class's filtered sum."""

    filters: Float[Array, "signals signals"]
    sums: Float[Array, "classes signals coefficients"]

    @classmethod
    def of(
        cls, X: Signals, one_hot: OneHot, rows: Rows, regularization: Float[ArrayLike, ""]
    ) -> "Templates":
        """Find the task-related components: those in which different trials of a class agree."""
        members = one_hot.T * rows[None, :]
        sums = jnp.tensordot(members, X, 1, precision="highest")
        counts = jnp.sum(members, axis=1)
        n_others = counts - matmul(members, rows) / jnp.maximum(counts, _TINY)
        shares = 1 / jnp.where(n_others > _FEWEST_OTHERS, n_others, jnp.inf)
        # The products of each class's sum, less those of each trial with itself.
        both, factors = jnp.vstack([sums, X]), jnp.append(shares, -matmul(shares, members) * rows)
        repeated = jnp.einsum("t,tsk,tuk->su", factors, both, both, precision="highest")
        filters = filters_for(X, rows, repeated, regularization)
        return cls(filters, matmul(filters[None], sums))

    def scores(self, X: Signals, members: Float[Array, "trials classes"] | None = None) -> Scores:
        """Return each trial's correlation with each template. A training trial, which counts so
        much among the `members`, is first taken out of its own."""
        trials = matmul(self.filters[None], X).reshape(len(X), -1)
        sums = self.sums.reshape(len(self.sums), -1)
        products, own = matmul(trials, sums.T), jnp.sum(trials**2, axis=1, keepdims=True)
        squares = jnp.sum(sums**2, axis=1)[None, :]
        if members is not None:
            squares = squares - 2 * members * products + members**2 * own
            products = products - members * own
        return jnp.clip(products / jnp.sqrt(jnp.maximum(squares * own, _TINY)), -1, 1)


def _shrunk(
    matrices: Float[Array, "*trials signals signals"], regularization: Float[ArrayLike, ""]
) -> Float[Array, "*trials signals signals"]:
    """Add a share of the mean variance to the diagonal. Signals that only pad have none."""
    variances = jnp.diagonal(matrices, axis1=-2, axis2=-1)
    mean = jnp.sum(variances, axis=-1) / jnp.maximum(jnp.count_nonzero(variances, axis=-1), 1)
    identity = jnp.broadcast_to(jnp.eye(matrices.shape[-1], dtype=matrices.dtype), matrices.shape)
    return matrices + (regularization * mean + _TINY)[..., None, None] * identity
