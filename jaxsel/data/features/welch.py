"""Welch's estimate of the power spectral density, which the spectral families share."""

from typing import Literal

import numpy as np
import scipy.signal
from jaxtyping import Float
from pydantic import Field

from jaxsel.data.features.base import Signals
from jaxsel.data.section import Section


class Welch(Section):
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
        frequencies, density = scipy.signal.welch(
            signals, rate, self.window, length, noverlap=int(self.overlap * length), nfft=padded
        )
        # Without rounding, a bin at 12.999999999 Hz would fall into the band below 13.
        return frequencies.round(9), density

    def finish(self, power: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """No power gives -inf here. The caller knows the trial's time, and reports it."""
        with np.errstate(divide="ignore"):
            return np.log(power) if self.log else power
