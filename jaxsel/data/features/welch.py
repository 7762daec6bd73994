"""Welch's estimate of the power spectral density, which the spectral families share."""

from collections.abc import Iterable
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np
import scipy.fft
import scipy.signal
from jaxtyping import Float
from pydantic import Field

from jaxsel.base.checks import InputError
from jaxsel.data.features.base import Family, Signals, check_length, fading


class Segments(NamedTuple):
    frequencies: Float[np.ndarray, " bins"]
    shares: Float[np.ndarray, " segments"]  # in the mean
    # Computed one at a time, which keeps the copies small.
    densities: Iterable[Float[np.ndarray, "trials channels bins"]]


class Welch(Family):
    """The base class of the families that use Welch's spectrum.

    Lengths are in seconds and hertz, so that one recipe serves any sampling rate. `detrend`
    subtracts each segment's mean, as SciPy does and MATLAB's `pwelch` does not.
    """

    segment: float = Field(default=1.0, gt=0)
    overlap: float = Field(default=0.5, ge=0, lt=1)
    window: Literal["hamming", "hann", "boxcar"] = "hamming"
    resolution: float | None = Field(default=None, ge=0.01)
    detrend: bool = True
    log: bool = True
    half_life: float | None = Field(default=None, gt=0)

    def spectrum(
        self, signals: Signals, rate: float
    ) -> tuple[Float[np.ndarray, " bins"], Float[np.ndarray, "trials channels bins"]]:
        """Return frequencies, and densities in V^2/Hz."""
        frequencies, shares, densities = self.segments(signals, rate)
        return frequencies, weighted_sum(shares, densities)

    def segments(self, signals: Signals, rate: float) -> Segments:
        length = round(self.segment * rate)
        if length < 2:
            raise InputError(f"a segment of {self.segment:g} s holds fewer than two samples")
        padded = length if self.resolution is None else round(rate / self.resolution)
        if padded < length:
            raise InputError(
                f"resolution must be at most 1 / segment = {1 / self.segment:g} Hz, "
                f"got {self.resolution:g}"
            )
        check_length(f"a segment of {self.segment:g} s", signals, length)
        window = scipy.signal.get_window(self.window, length)
        firsts = np.arange(0, signals.shape[-1] - length + 1, length - int(self.overlap * length))
        scales = np.full(padded // 2 + 1, 1 / (rate * np.sum(window**2)))
        scales[1 : (padded + 1) // 2] *= 2

        def density(first: int) -> Float[np.ndarray, "trials channels bins"]:
            segment = signals[..., first : first + length]
            segment = segment - (segment.mean(axis=-1, keepdims=True) if self.detrend else 0.0)
            segment *= window
            spectrum = scipy.fft.rfft(segment, padded, overwrite_x=True)
            return (spectrum.real**2 + spectrum.imag**2) * scales

        # Without rounding, a bin at 12.999999999 Hz would fall into the band below 13.
        frequencies = scipy.fft.rfftfreq(padded, 1 / rate).round(9)
        return Segments(frequencies, fading(firsts / rate, self.half_life), map(density, firsts))


def weighted_sum(shares: Float[np.ndarray, " parts"], parts: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(np.add, map(np.multiply, shares, parts))
