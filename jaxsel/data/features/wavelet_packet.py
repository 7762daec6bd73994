"""Statistics of the last level of a wavelet-packet decomposition."""

from typing import Literal

import numpy as np
import pywt
from jaxtyping import Float
from pydantic import Field
from scipy.special import entr

from jaxsel.data.features.base import Band, PerChannel, Signals, logarithm
from jaxsel.data.features.wavelet import Decomposition

Statistic = Literal["power", "variance", "mean", "entropy", "signal_variance", "signal_mean"]
_OF_SIGNAL = "signal_"


class WaveletPacket(Decomposition):
    """Statistics of each channel's wavelet packets.

    Each statistic is over all of a channel's coefficients, or `per_packet`. Power is their mean
    square, and entropy is Shannon's, of their shares of the energy. `log` applies to power and
    variances.

    The pooled coefficients' mean is near 0, so their variance nearly repeats the power.
    `signal_variance` and `signal_mean` are those of the samples, and come once per channel.
    """

    kind: Literal["wavelet_packet"] = "wavelet_packet"
    level: int = Field(default=4, ge=1, le=16)
    statistics: list[Statistic] = Field(default=["power", "variance", "mean"], min_length=1)
    per_packet: bool = False
    log: bool = True

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        self.check_level(signals)
        packets = signals[:, :, None, :]
        for _ in range(self.level):
            halves = np.stack(pywt.dwt(packets, self.wavelet, "symmetric"), axis=3)
            packets = halves.reshape(*signals.shape[:2], -1, halves.shape[-1])
        whole = Band("wp", 0, rate / 2)
        places = [whole]
        if self.per_packet:
            # Halving mirrors the upper band, so that frequency follows the Gray code.
            order = np.arange(2**self.level)
            width = rate / 2 ** (self.level + 1)
            packets = packets[:, :, order ^ (order >> 1)]
            places = [Band(f"wp{k}", k * width, (k + 1) * width) for k in order.tolist()]
        packets = packets.reshape(*signals.shape[:2], len(places), -1)
        of_signal = [name for name in self.statistics if name.startswith(_OF_SIGNAL)]
        of_packets = [name for name in self.statistics if name not in of_signal]
        columns = [
            (place, name, packets[:, :, index])
            for index, place in enumerate(places)
            for name in of_packets
        ] + [(whole, name, signals) for name in of_signal]
        values = [self._statistic(name.removeprefix(_OF_SIGNAL), own) for _, name, own in columns]
        bands = [place._replace(name=f"{place.name}_{name}") for place, name, _ in columns]
        return PerChannel(np.stack(values, axis=-1), bands)

    def _statistic(
        self, name: str, packets: Float[np.ndarray, "*places coefficients"]
    ) -> Float[np.ndarray, "*places"]:
        if name == "mean":
            return packets.mean(axis=-1)
        if name == "variance":
            return logarithm(packets.var(axis=-1), self.log)
        energy = np.vecdot(packets, packets)
        if name == "power":
            return logarithm(energy / packets.shape[-1], self.log)
        return entr(packets**2 / np.where(energy > 0, energy, 1)[..., None]).sum(axis=-1)
