"""The label-free cost in plain NumPy, scikit-learn and MNE, in float64: the peer, and the check.

Like ours, it computes once what does not depend on the subset.
"""

from collections.abc import Sequence
from itertools import permutations

import mne
import numpy as np
from jaxtyping import Float
from scipy.stats import rankdata
from sklearn.metrics import mutual_info_score

from jaxsel.data.features import PSD, AdaptiveAR, Hjorth, Wavelet
from jaxsel.data.signals.artifacts import SEED_ARGUMENT

FAMILIES = {
    "adaptive_ar": AdaptiveAR(),
    "hjorth": Hjorth(log=False),
    "psd": PSD(log=False),
    "wavelet": Wavelet(),
}


def sources_of(
    signals: Float[np.ndarray, "channels samples"], **settings: object
) -> Float[np.ndarray, "sources samples"]:
    centred = signals - signals.mean(axis=1, keepdims=True)
    standardized = centred / centred.std(axis=1, keepdims=True)
    whitened = np.linalg.svd(standardized, full_matrices=False)[2] * np.sqrt(signals.shape[1])
    unmixing = mne.preprocessing.infomax(
        whitened.T, extended=False, use_bias=False, verbose="error", **{SEED_ARGUMENT: 0} | settings
    )
    sources = unmixing @ whitened
    covariances = sources @ centred.T
    signs = np.sign(covariances.max(axis=1) + covariances.min(axis=1))
    return sources * (signs / sources.std(axis=1))[:, None]


class PlainCost:
    def __init__(
        self,
        signals: Float[np.ndarray, "subjects channels samples"],
        rate: float,
        families: Sequence[str] = tuple(FAMILIES),
    ) -> None:
        self.signals, self.rate, self.families = signals, rate, families
        centred = signals - signals.mean(axis=2, keepdims=True)
        sinks = self.features(centred / np.median(centred.std(axis=2), axis=1)[:, None, None])
        n_bins = max(2, round(sinks.shape[2] ** (1 / 3)))
        self.information = np.zeros((signals.shape[1],) * 2)
        for bins in (rankdata(sinks, "min", axis=2).astype(int) - 1) * n_bins // sinks.shape[2]:
            for pair in permutations(range(len(bins)), 2):
                self.information[pair] += mutual_info_score(*bins[list(pair)]) / np.log(2)
        self.references = self.features(np.array([sources_of(each) for each in signals]))

    def features(
        self, signals: Float[np.ndarray, "subjects signals samples"]
    ) -> Float[np.ndarray, "subjects signals features"]:
        parts = [FAMILIES[name].compute(signals, self.rate).values for name in self.families]
        return np.concatenate([part / np.abs(part).max(axis=2, keepdims=True) for part in parts], 2)

    def terms(self, subsets: Sequence[Sequence[int]]) -> Float[np.ndarray, "subsets 2"]:
        """Information and correlation. The features of all subsets are computed together."""
        sources = [np.vstack([sources_of(each[list(s)]) for s in subsets]) for each in self.signals]
        correlations = sum(
            np.abs(np.corrcoef(own, reference)[: len(own), len(own) :]).sum(axis=1)
            for own, reference in zip(
                self.features(np.array(sources)), self.references, strict=True
            )
        )
        information = [self.information[np.ix_(subset, subset)].sum() for subset in subsets]
        return np.c_[information, np.reshape(correlations, (len(subsets), -1)).sum(axis=1)]
