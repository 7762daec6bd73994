"""Each recording in whitened coordinates, and its moments there. All subsets share them.

Every electrode and every source is a row v, whose signal is `v @ whitened`. Its wavelet
coefficients are then linear in v, and its powers quadratic. In these coordinates float32 loses no
digits to electrodes that are nearly alike.
"""

from typing import NamedTuple

import numpy as np
import pywt
import scipy.signal
from jaxtyping import ArrayLike, Float

LOWEST_HZ, HIGHEST_HZ = 4, 30
# Below this share of the strongest direction, there is only rounding error.
_NO_AMPLITUDE = 1e-9


class Basis(NamedTuple):
    whitened: Float[ArrayLike, "*subjects channels samples"]
    electrodes: Float[ArrayLike, "*subjects channels channels"]  # the median one has variance 1
    derivatives: Float[ArrayLike, "*subjects 3 channels channels"]  # covariances, from the 0th
    spectra: Float[ArrayLike, "*subjects frequencies channels channels"]
    wavelets: Float[ArrayLike, "*subjects channels coefficients"]


def bases_of(signals: Float[np.ndarray, "subjects channels samples"], rate: float) -> Basis:
    parts = zip(*(_basis(each, rate) for each in signals), strict=True)
    return Basis._make(np.stack(part) for part in parts)


def _basis(signals: Float[np.ndarray, "channels samples"], rate: float) -> Basis:
    centred = signals - signals.mean(axis=1, keepdims=True)
    spreads = centred.std(axis=1, keepdims=True)
    axes, amplitudes, series = np.linalg.svd(centred / spreads, full_matrices=False)
    root = np.sqrt(signals.shape[1])
    whitened = root * series * (amplitudes > _NO_AMPLITUDE * amplitudes[0])[:, None]
    parts = (
        whitened,
        axes * amplitudes / root * spreads / np.median(spreads),
        [np.cov(np.diff(whitened, order), bias=True) for order in range(3)],
        _cross_spectra(whitened, rate),
        pywt.wavedec(whitened, "db4", "symmetric", level=2)[0],
    )
    return Basis._make(np.asarray(part, np.float32) for part in parts)


def _cross_spectra(
    signals: Float[np.ndarray, "channels samples"], rate: float
) -> Float[np.ndarray, "frequencies channels channels"]:
    """Return Welch's cross spectra, up to a constant.

    The Hamming windows last a second, and overlap by half.
    """
    length = round(rate)
    segments = np.lib.stride_tricks.sliding_window_view(signals, length, axis=1)
    segments = segments[:, :: length - length // 2]
    window = scipy.signal.get_window("hamming", length)
    tapered = (segments - segments.mean(axis=2, keepdims=True)) * window
    spectra = np.fft.rfft(tapered)[..., LOWEST_HZ : HIGHEST_HZ + 1].transpose(2, 0, 1)
    return (spectra @ spectra.conj().mT).real / segments.shape[1]
