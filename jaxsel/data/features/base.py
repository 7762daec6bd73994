"""The base class of the feature families, and the frequency bands that they take and return."""

from typing import Annotated, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from pydantic import AfterValidator, Field

from jaxsel.base.checks import InputError
from jaxsel.data.recipes.section import Section

Signals: TypeAlias = Float[np.ndarray, "trials channels samples"]
NO_SIGNAL = "the channel holds no signal there; exclude it, or mark that span as BAD"

_CLASSIC = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}


class Band(NamedTuple):
    name: str
    low_hz: float
    high_hz: float


class PerChannel(NamedTuple):
    values: Float[np.ndarray, "trials channels bands"]
    bands: list[Band]


class Family(Section):
    """The base class of the feature families.

    `columns` says whether a channel's features stand together, or a band's.
    """

    # Why a value may be NaN or infinite, and what to do then.
    undefined: ClassVar[str] = NO_SIGNAL

    columns: Literal["by_channel", "by_band"] = "by_channel"

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        raise NotImplementedError


def broadband(names: list[str], rate: float) -> list[Band]:
    return [Band(name, 0, rate / 2) for name in names]


def logarithm(power: Float[np.ndarray, "*shape"], is_wanted: bool) -> Float[np.ndarray, "*shape"]:
    """Return the logarithm of the power if it is wanted, and else the power.

    A power of 0 gives -inf, which the caller reports with its trial.
    """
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
    """Return weights that sum to 1 and halve every `half_life` seconds.

    Without a half-life they are equal.
    """
    weights = 0.5 ** (times / (half_life or np.inf))
    return weights / weights.sum()


def _ascending(bands: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    for name, (low, high) in bands.items():
        if not 0 <= low < high:
            raise InputError(f"band {name!r} must be [low, high] in Hz, got {[low, high]}")
    return bands


Edges = Annotated[dict[str, tuple[float, float]], Field(min_length=1), AfterValidator(_ascending)]


def classic_bands(rate: float) -> Edges:
    """Return the bands from delta to gamma, cut off at the Nyquist frequency."""
    nyquist = rate / 2
    bands = {
        name: (low, min(high, nyquist)) for name, (low, high) in _CLASSIC.items() if low < nyquist
    }
    if not bands:
        raise InputError(f"a rate of {rate:g} Hz is too low for any of the classic bands")
    return bands
