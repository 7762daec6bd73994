"""Welch's estimate of the power spectral density, which the spectral families share."""

from typing import Literal

import numpy as np
import scipy.fft
import scipy.signal
from jaxtyping import Float
from pydantic import Field

from jaxsel.data.features.base import Family, Signals, check_length


class Welch(Family):
    """Lengths are in seconds and hertz, so that one recipe serves any sampling rate."""

    segment: float = Field(default=1.0, gt=0)
    overlap: float = Field(default=0.5, ge=0, lt=1)
    window: Literal["hamming", "hann", "boxcar"] = "hamming"
    resolution: float | None = Field(default=None, ge=0.01)
    log: bool = True

    def spectrum(
        self, signals: Signals, rate: float
    ) -> tuple[Float[np.ndarray, " bins"], Float[np.ndarray, "trials channels bins"]]:
        """Return frequencies, and densities in V^2/Hz."""
        length = round(self.segment * rate)
        if length < 2:
            raise ValueError(f"a segment of {self.segment:g} s holds fewer than two samples")
        padded = length if self.resolution is None else round(rate / self.resolution)
        if padded < length:
            raise ValueError(
                f"resolution must be at most 1 / segment = {1 / self.segment:g} Hz, "
                f"got {self.resolution:g}"
            )
        check_length(f"a segment of {self.segment:g} s", signals, length)
        window = scipy.signal.get_window(self.window, length)
        density = np.zeros((*signals.shape[:2], padded // 2 + 1))
        firsts = range(0, signals.shape[-1] - length + 1, length - int(self.overlap * length))
        # A segment at a time, of all trials and channels, which keeps the copies small.
        for first in firsts:
            segment = signals[..., first : first + length]
            segment = segment - segment.mean(axis=-1, keepdims=True)
            segment *= window
            spectrum = scipy.fft.rfft(segment, padded, overwrite_x=True)
            density += spectrum.real**2
            density += spectrum.imag**2
        density /= len(firsts) * rate * np.sum(window**2)
        density[..., 1 : (padded + 1) // 2] *= 2
        # Without rounding, a bin at 12.999999999 Hz would fall into the band below 13.
        return scipy.fft.rfftfreq(padded, 1 / rate).round(9), density
