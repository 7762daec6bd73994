"""The mean voltage in consecutive windows, for slow cortical and evoked potentials."""

from typing import Literal

import numpy as np
from pydantic import Field

from jaxsel.data.features.base import Band, Family, PerChannel, Signals, check_length


class WindowMeans(Family):
    """The mean voltage in each of `count` windows, whose lengths are equal to within a sample."""

    kind: Literal["window_means"] = "window_means"
    count: int = Field(default=4, ge=1)

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        check_length(self.kind, signals, self.count)
        edges = np.arange(self.count + 1) * signals.shape[-1] // self.count
        means = np.add.reduceat(signals, edges[:-1], axis=-1) / np.diff(edges)
        nyquist = rate * self.count / signals.shape[-1] / 2
        return PerChannel(means, [Band(f"mean_{n + 1}", 0, nyquist) for n in range(self.count)])
