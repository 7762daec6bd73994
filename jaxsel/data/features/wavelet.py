"""The coefficients of a discrete wavelet transform, with symmetric padding."""

from typing import Annotated, Literal

import numpy as np
import pywt
from pydantic import AfterValidator, Field

from jaxsel.base.checks import InputError, unknown
from jaxsel.data.features.base import Band, Family, PerChannel, Signals, check_length


def _known_wavelet(name: str) -> str:
    if name not in pywt.wavelist(kind="discrete"):
        raise InputError(unknown("wavelet", name, pywt.wavelist(kind="discrete")))
    return name


WaveletName = Annotated[str, AfterValidator(_known_wavelet)]


def wavelet_levels(depth: int, rate: float) -> list[Band]:
    """Return the bands of a wavelet transform: the approximation, then ever faster details."""
    details = [Band(f"d{n}", rate / 2 ** (n + 1), rate / 2**n) for n in range(depth, 0, -1)]
    return [Band(f"a{depth}", 0, rate / 2 ** (depth + 1)), *details]


class Decomposition(Family):
    """The settings that the wavelet families share."""

    wavelet: WaveletName = "db4"
    level: int = Field(default=2, ge=1, le=16)

    def check_level(self, signals: Signals) -> None:
        """Refuse epochs so short that every coefficient of the last level depends on the
        padding."""
        needed = (pywt.Wavelet(self.wavelet).dec_len - 1) * 2**self.level
        check_length(f"{self.wavelet} at level {self.level}", signals, needed)


class Wavelet(Decomposition):
    """The coefficients of each channel's discrete wavelet transform.

    `approximation` and `detail` are those of the last level.
    """

    kind: Literal["wavelet"] = "wavelet"
    coefficients: Literal["approximation", "detail", "all"] = "approximation"

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        self.check_level(signals)
        parts = pywt.wavedec(signals, self.wavelet, "symmetric", self.level)
        levels = wavelet_levels(self.level, rate)
        kept = {"approximation": slice(1), "detail": slice(1, 2), "all": slice(None)}[
            self.coefficients
        ]
        bands = [
            level._replace(name=f"{self.wavelet}_{level.name}_{index}")
            for level, part in zip(levels[kept], parts[kept], strict=True)
            for index in range(part.shape[-1])
        ]
        return PerChannel(np.concatenate(parts[kept], axis=-1), bands)
