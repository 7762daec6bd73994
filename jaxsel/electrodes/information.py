"""The mutual information between the feature vectors of each pair of electrodes."""

import numpy as np
import scipy.special
import scipy.stats
from jaxtyping import Float


def pair_information(
    features: Float[np.ndarray, "channels features"],
) -> Float[np.ndarray, "channels channels"]:
    """In bits, with 0 on the diagonal. A vector's n entries are its samples, in n^(1/3) bins of
    equal count: with bins of equal width, one spike would make an electrode look independent."""
    n_channels, n_features = features.shape
    n_bins = max(2, round(n_features ** (1 / 3)))
    bins = (scipy.stats.rankdata(features, "min", axis=1).astype(int) - 1) * n_bins // n_features
    members = np.eye(n_bins)[bins].swapaxes(1, 2).reshape(-1, n_features)
    joint = (members @ members.T / n_features).reshape(n_channels, n_bins, n_channels, n_bins)
    of_pairs = scipy.special.entr(joint).sum(axis=(1, 3)) / np.log(2)
    own = np.diagonal(of_pairs)
    return (own[:, None] + own[None, :] - of_pairs) * (1 - np.eye(n_channels))
