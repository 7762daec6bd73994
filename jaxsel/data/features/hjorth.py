"""Hjorth's (1970) parameters: a signal's variance, mean frequency and bandwidth."""

from typing import Literal

import numpy as np

from jaxsel.data.features.base import (
    Family,
    PerChannel,
    Signals,
    broadband,
    check_length,
    logarithm,
)


class Hjorth(Family):
    """Each channel's activity, mobility and complexity.

    Derivatives are differences between samples. `log` applies to the activity.
    """

    kind: Literal["hjorth"] = "hjorth"
    log: bool = True

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        check_length(self.kind, signals, 4)
        slopes = np.diff(signals)
        centred = signals - signals.mean(axis=-1, keepdims=True)
        # Differences have almost no mean, so their squares lose no digits to it.
        activity, first, second = (
            np.vecdot(each, each) / each.shape[-1] - each.mean(axis=-1) ** 2
            for each in (centred, slopes, np.diff(slopes))
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            mobility = np.sqrt(first / activity)
            complexity = np.sqrt(second / first) / mobility
        values = np.stack([logarithm(activity, self.log), mobility, complexity], axis=-1)
        return PerChannel(values, broadband(["activity", "mobility", "complexity"], rate))
