"""mne-features at any rate and length.

Whatever the rate, the library cuts Welch's segments to 256 samples, ends each spectrum at 256 Hz,
and follows an autocorrelation for 50 samples. Beyond those it gives 0 or -1, or fails.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
from jaxtyping import Float

from jaxsel.base.checks import InputError
from jaxsel.data.features.mne_functions import Arguments

_SEGMENT_SAMPLES, _HIGHEST_HZ = 256, 256
_FEWEST_FOR_A_LINE = 3
# A band-pass filter needs this much room below the Nyquist frequency.
_TRANSITION_HZ = 0.5
_FINER = "widen it, lengthen the epochs, or raise psd_params.welch_n_fft"


def adapted(
    name: str, function: Callable[..., Any], arguments: Arguments, rate: float, n_samples: int
) -> tuple[Callable[..., Any], Arguments]:
    """Return the function to call and its arguments, or refuse what these epochs cannot give."""
    if name == "decorr_time":
        return partial(_decorrelation_time, rate=rate), arguments
    if name == "energy_freq_bands":
        bands = {
            band: (low, max(high - _TRANSITION_HZ, (low + high) / 2) if high == rate / 2 else high)
            for band, (low, high) in arguments["freq_bands"].items()
        }
        return function, {**arguments, "freq_bands": bands}
    if "psd_method" not in arguments:
        return function, arguments
    # Segments of a second or more put the frequencies at most 1 Hz apart.
    segments = {"welch_n_fft": max(_SEGMENT_SAMPLES, math.ceil(rate))}
    segments |= arguments["psd_params"] or {}
    arguments = {**arguments, "psd_params": segments}
    is_welch = arguments["psd_method"] == "welch"
    length = min(segments["welch_n_fft"], n_samples) if is_welch else n_samples
    frequencies = scipy.fft.rfftfreq(length, 1 / rate)
    _check_ranges(arguments, frequencies, rate)
    if name == "spect_edge_freq":
        # It looks for the first frequency from ref_freq on, and compares two rounded sums.
        last = frequencies[frequencies <= min(_HIGHEST_HZ, rate / 2)][-1]
        arguments["ref_freq"] = min(arguments["ref_freq"] or last, last - frequencies[1] / 2)
        arguments["edge"] = [min(share, 1 - 1e-12) for share in arguments["edge"] or [0.5]]
    return function, arguments


def _check_ranges(
    arguments: Arguments, frequencies: Float[np.ndarray, " bins"], rate: float
) -> None:
    """Refuse a range of which the library's spectrum holds too little."""
    ranges = {
        f"band {band!r}": (*edges, 1) for band, edges in arguments.get("freq_bands", {}).items()
    }
    if "fmin" in arguments:
        high = min(arguments["fmax"], rate / 2)
        ranges["the range from fmin to fmax"] = arguments["fmin"], high, _FEWEST_FOR_A_LINE
    if arguments.get("ref_freq"):
        ranges["the range up to ref_freq"] = 0, arguments["ref_freq"], 2
    for what, (low, high, needed) in ranges.items():
        if high > _HIGHEST_HZ:
            raise InputError(
                f"{what} reaches {high:g} Hz, but the spectra of mne-features end at "
                f"{_HIGHEST_HZ} Hz; lower it, or use the kind band_power"
            )
        if np.sum((frequencies >= low) & (frequencies <= high)) < needed:
            raise InputError(
                f"{what} is too narrow for frequencies {frequencies[1]:.3g} Hz apart; {_FINER}"
            )


def _decorrelation_time(
    series: Float[np.ndarray, "series samples"], rate: float
) -> Float[np.ndarray, " series"]:
    """Return the first lag, in seconds, at which the circular autocorrelation is not positive. It
    sums to 0, so there is one."""
    spectrum = scipy.fft.rfft(series - series.mean(axis=1, keepdims=True))
    autocorrelation = scipy.fft.irfft(np.abs(spectrum) ** 2, series.shape[1])
    return np.argmax(autocorrelation <= 0, axis=1) / rate
