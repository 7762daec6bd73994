"""The power spectral density: a feature per channel and frequency."""

from typing import Literal

from pydantic import Field

from jaxsel.base.checks import InputError
from jaxsel.data.features.base import Band, PerChannel, Signals, logarithm
from jaxsel.data.features.welch import Welch
from jaxsel.data.recipes.section import check_below_nyquist


class PSD(Welch):
    """The power spectral density at each frequency from `low` to `high` Hz."""

    kind: Literal["psd"] = "psd"
    low: float = Field(default=4.0, ge=0)
    high: float = 30.0

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        check_below_nyquist("psd", self.high, rate)
        frequencies, density = self.spectrum(signals, rate)
        kept = (frequencies >= self.low) & (frequencies <= self.high)
        if not kept.any():
            raise InputError(f"psd has no frequency from {self.low:g} to {self.high:g} Hz")
        bands = [Band(f"{hz:.5g}Hz", hz, hz) for hz in frequencies[kept]]
        return PerChannel(logarithm(density[..., kept], self.log), bands)
