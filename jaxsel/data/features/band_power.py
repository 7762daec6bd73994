"""Band power: the spectral density integrated from a band's low edge up to its high edge."""

from typing import Annotated, Literal

import numpy as np
from jaxtyping import Bool, Float
from pydantic import AfterValidator, Field

from jaxsel.data.features.base import Band, PerChannel, Signals, logarithm
from jaxsel.data.features.welch import Welch, weighted_sum
from jaxsel.data.recipes.section import check_below_nyquist


def _ascending(bands: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    for name, (low, high) in bands.items():
        if not 0 <= low < high:
            raise ValueError(f"band {name!r} must be [low, high] in Hz, got {[low, high]}")
    return bands


Edges = Annotated[dict[str, tuple[float, float]], Field(min_length=1), AfterValidator(_ascending)]

_MOTOR_BANDS = {"mu": (8.0, 13.0), "low_beta": (13.0, 20.0), "high_beta": (20.0, 30.0)}


class BandPower(Welch):
    kind: Literal["band_power"] = "band_power"
    bands: Edges = Field(default=_MOTOR_BANDS)
    mean: Literal["arithmetic", "geometric"] = "arithmetic"

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        frequencies, shares, densities = self.segments(signals, rate)
        bands = [Band(name, *edges) for name, edges in self.bands.items()]
        widths = frequencies[1] * bins_in(bands, frequencies, rate)
        powers = (density @ widths for density in densities)
        if self.mean == "arithmetic":
            return PerChannel(logarithm(weighted_sum(shares, powers), self.log), bands)
        with np.errstate(divide="ignore"):
            power = np.exp(weighted_sum(shares, map(np.log, powers)))
        return PerChannel(logarithm(power, self.log), bands)


def bins_in(
    bands: list[Band], frequencies: Float[np.ndarray, " bins"], rate: float
) -> Bool[np.ndarray, "bins bands"]:
    is_inside = np.zeros((len(frequencies), len(bands)), bool)
    for own, (name, low, high) in zip(is_inside.T, bands, strict=True):
        check_below_nyquist(f"band {name!r}", high, rate)
        # The high edge is left out, so that adjacent bands share no bin.
        own[(frequencies >= low) & (frequencies < high)] = True
        if not own.any():
            step = np.diff(frequencies).max(initial=0)
            raise ValueError(f"band {name!r} falls between bins {step:g} Hz apart")
    return is_inside
