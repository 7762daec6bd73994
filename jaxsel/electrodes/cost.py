"""The cost of a montage, summed over subjects:

20 x the information between ordered pairs of its electrodes
- the |correlation| between each of its sources and each source of all electrodes.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
import scipy.stats
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.subset import first_true
from jaxsel.electrodes.basis import Basis, bases_of
from jaxsel.electrodes.features import features_of
from jaxsel.electrodes.infomax import find_sources
from jaxsel.runtime import programs
from jaxsel.search.genome import Genome
from jaxsel.search.loop import Proposed, Scored

INFORMATION_WEIGHT = 20
Combinations: TypeAlias = tuple[tuple[str, ...], ...]


class Terms(NamedTuple):
    """The cost's terms for each subset and combination of feature families.

    One ICA serves all combinations.
    """

    information: Float[Array, "*subsets combinations"]
    correlation: Float[Array, "*subsets combinations"]
    n_unconverged: Int[Array, "*subsets"]

    @property
    def costs(self) -> Float[Array, "*subsets combinations"]:
        return INFORMATION_WEIGHT * self.information - self.correlation


@traced
class SharedCosts:
    """The parts of the cost that do not depend on the subset, on the device."""

    basis: Basis
    information: Float[Array, "combinations channels channels"]  # summed over subjects
    references: list[Float[Array, "subjects sources features"]]  # of all electrodes' sources
    combinations: Combinations = static()

    def terms(self, is_on: Bool[Array, "subsets channels"], count: int) -> Terms:
        """Redo the ICA of every subject for each subset of `count` electrodes."""
        chosen, _ = jax.vmap(partial(first_true, count=count))(is_on)
        electrodes = jnp.asarray(self.basis.electrodes)[:, chosen]
        sources, converged = jax.vmap(jax.vmap(find_sources, (0, None)))(
            electrodes, jnp.asarray(self.basis.whitened)
        )
        rows = sources.reshape(len(sources), -1, sources.shape[-1])
        vectors = _vectors(rows, self.basis, self.combinations)
        correlations = [
            jnp.abs(matmul(_standardized(own), reference.mT)).sum(axis=(0, 2))
            for own, reference in zip(vectors, self.references, strict=True)
        ]
        return Terms(
            self.information[:, chosen[:, :, None], chosen[:, None, :]].sum(axis=(2, 3)).T,
            jnp.stack(correlations, axis=1).reshape(len(is_on), count, -1).sum(axis=1),
            jnp.sum(~converged, axis=0, dtype=jnp.int32),
        )

    def patterns(
        self, subject: int, is_on: Bool[np.ndarray, " channels"]
    ) -> Float[np.ndarray, "sources channels"]:
        """Regress all channels on the sources of some. With zero rows, one program serves all."""
        electrodes = np.asarray(self.basis.electrodes)[subject]
        whitened = np.asarray(self.basis.whitened)[subject]
        sources = np.asarray(programs.call(find_sources, electrodes * is_on[:, None], whitened)[0])
        patterns = (electrodes @ np.linalg.pinv(sources[sources.any(axis=1)])).T
        return patterns[np.argsort(-np.linalg.norm(patterns, axis=1))]


def make_study(
    signals: Float[np.ndarray, "subjects channels samples"], rate: float, combinations: Combinations
) -> tuple[SharedCosts, int]:
    """Return the study, and the number of subjects whose ICA of all electrodes did not converge."""
    basis = jax.device_put(bases_of(signals, rate))
    sinks, references, converged = programs.call(_of_all_electrodes, basis, static=(combinations,))
    information = [sum(map(pair_information, np.asarray(each))) for each in sinks]
    on_device = jax.device_put(np.array(information, np.float32))
    study = SharedCosts(basis, on_device, references, combinations)
    return study, int(np.sum(~np.asarray(converged)))


def _of_all_electrodes(
    basis: Basis, combinations: Combinations
) -> tuple[list[Array], list[Array], Array]:
    electrodes = jnp.asarray(basis.electrodes)
    sources, converged = jax.vmap(find_sources)(electrodes, jnp.asarray(basis.whitened))
    vectors = _vectors(jnp.concatenate([electrodes, sources], axis=1), basis, combinations)
    sinks, of_sources = zip(*(jnp.split(each, 2, axis=1) for each in vectors), strict=True)
    return list(sinks), [_standardized(each) for each in of_sources], converged


def _vectors(
    rows: Float[Array, "subjects signals channels"], basis: Basis, combinations: Combinations
) -> list[Float[Array, "subjects signals features"]]:
    features = features_of(rows, basis, {name for each in combinations for name in each})
    return [jnp.concatenate([features[name] for name in each], axis=2) for each in combinations]


def _standardized(vectors: Float[Array, "... features"]) -> Float[Array, "... features"]:
    """Centre the vectors and scale them to length 1.

    The product of two is then Pearson's r, or 0 for a source that does not exist.
    """
    centred = vectors - jnp.mean(vectors, axis=-1, keepdims=True)
    length = jnp.sqrt(jnp.sum(centred**2, axis=-1, keepdims=True))
    return jnp.where(length > 0, centred / length, 0)


@traced
class MontageObjective:
    study: SharedCosts
    combination: Int[ArrayLike, ""]  # the one that is minimized
    count: int = static()
    chunk: int = static()

    def scorer(self, genome: Genome) -> Callable[[Proposed], Scored]:
        def score(batch: Proposed) -> Scored:
            is_on = genome.weights(batch.genes) > 0
            terms = partial(self.study.terms, count=self.count)
            memo = batch.memo.including(is_on, batch.is_counted, terms, self.chunk)
            return Scored(memo.recall(is_on).costs[:, self.combination], memo=memo)

        return score


def pair_information(
    features: Float[np.ndarray, "channels features"],
) -> Float[np.ndarray, "channels channels"]:
    """Return the mutual information of each pair of electrodes in bits, with 0 on the diagonal.

    A vector's n entries are its samples, in n^(1/3) bins of equal count: with bins of equal width,
    one spike would make an electrode look independent.
    """
    n_channels, n_features = features.shape
    n_bins = max(2, round(n_features ** (1 / 3)))
    bins = (scipy.stats.rankdata(features, "min", axis=1).astype(int) - 1) * n_bins // n_features
    members = np.eye(n_bins)[bins].swapaxes(1, 2).reshape(-1, n_features)
    joint = (members @ members.T / n_features).reshape(n_channels, n_bins, n_channels, n_bins)
    of_pairs = scipy.special.entr(joint).sum(axis=(1, 3)) / np.log(2)
    own = np.diagonal(of_pairs)
    return (own[:, None] + own[None, :] - of_pairs) * (1 - np.eye(n_channels))
