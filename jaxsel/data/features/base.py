"""What a feature family is, and what it returns."""

from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError
from jaxsel.data.recipes.section import Section

Signals: TypeAlias = Float[np.ndarray, "trials channels samples"]
NO_SIGNAL = "the channel holds no signal there; exclude it, or mark that span as BAD"


class Band(NamedTuple):
    name: str
    low_hz: float
    high_hz: float


class PerChannel(NamedTuple):
    values: Float[np.ndarray, "trials channels bands"]
    bands: list[Band]


class Family(Section):
    """`columns` says whether a channel's features stand together, or a band's."""

    # Why a value may be NaN or infinite, and what to do then.
    undefined: ClassVar[str] = NO_SIGNAL

    columns: Literal["by_channel", "by_band"] = "by_channel"

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        raise NotImplementedError


def broadband(names: list[str], rate: float) -> list[Band]:
    return [Band(name, 0, rate / 2) for name in names]


def logarithm(power: Float[np.ndarray, "*shape"], is_wanted: bool) -> Float[np.ndarray, "*shape"]:
    """No power gives -inf here. The caller knows the trial, and reports it."""
    with np.errstate(divide="ignore"):
        return np.log(power) if is_wanted else power


def check_length(kind: str, signals: Signals, needed: int) -> None:
    if signals.shape[-1] < needed:
        raise InputError(
            f"{kind} needs {needed} samples, but an epoch has {signals.shape[-1]}; "
            "lengthen the epochs, or change the features"
        )


def fading(
    times: Float[np.ndarray, " times"], half_life: float | None
) -> Float[np.ndarray, " times"]:
    """Shares that sum to 1, and halve every `half_life` seconds. Without one they are equal."""
    weights = 0.5 ** (times / (half_life or np.inf))
    return weights / weights.sum()
