"""Frequency bands, as a recipe gives them."""

from typing import Annotated

from pydantic import AfterValidator, Field

from jaxsel.base.checks import InputError

_CLASSIC = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}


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
