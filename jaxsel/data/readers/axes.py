"""Tell what the axes of an array are, and bring them into one order."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxsel.base.checks import InputError
from jaxsel.data.readers.vectors import Ambiguity

_OF_TRIALS = "blocks", "trials", "classes"
# Without names, the longer of two axes is time if it is this many times as long.
_CLEARLY_LONGER = 4
# An array without a rate holds features if a trial has at most so many bands and channels.
_MOST_BANDS, _MOST_CHANNELS = 10, 64


class Arranged(NamedTuple):
    """An array with one axis of trials, and what its axes told of each."""

    values: np.ndarray  # trials x channels x samples or bands
    classes: Int[np.ndarray, " trials"] | None
    blocks: Int[np.ndarray, " trials"] | None


def arranged(array: np.ndarray, axes: Sequence[str]) -> Arranged:
    """Line the trials up block by block, as they were recorded. Without any there is one piece."""
    if len(axes) != array.ndim:
        raise InputError(
            f"input.axes names {len(axes)} axes, but the array has shape {array.shape}"
        )
    order = [axis for axis in (*_OF_TRIALS, "channels", "samples", "bands") if axis in axes]
    array = array.transpose([axes.index(axis) for axis in order])
    places = dict(zip(order, np.indices(array.shape[:-2]), strict=False))
    classes, blocks = (
        places[name].ravel() if name in axes else None for name in ("classes", "blocks")
    )
    return Arranged(array.reshape(-1, *array.shape[-2:]), classes, blocks)


def axes_of_signals(
    shape: tuple[int, ...], labels: np.ndarray | None, names: Sequence[str]
) -> list[Any]:
    """Return the only order of the axes that fits the labels and the channels' names."""

    def is_plausible(axes: tuple[str, ...]) -> bool:
        size = dict(zip(axes, shape, strict=True))
        if labels is not None and len(labels) != size.get("trials", size["samples"]):
            return False
        return not names or len(names) == size["channels"]

    kinds = ("channels", "samples", "trials")[: len(shape)]
    orders = list(filter(is_plausible, itertools.permutations(kinds))) if len(shape) < 4 else []
    if len(orders) > 1 and (labels is not None or len(shape) == 2):
        orders = [
            axes
            for axes in orders
            if shape[axes.index("samples")] >= _CLEARLY_LONGER * shape[axes.index("channels")]
        ]
    if len(orders) != 1:
        example = _likely_order(shape) if len(shape) == 4 else [*kinds[2:], *kinds[:2]]
        raise Ambiguity(
            f"the order of the axes of {' x '.join(map(str, shape))} is not clear: set input.axes, "
            f"as in {example}",
            ("input.axes", example),
        )
    return list(orders[0])


def _likely_order(shape: tuple[int, ...]) -> list[str]:
    """Guess at four axes. The public spellers save the channels just before the samples, and have
    fewer blocks than classes."""
    samples = int(np.argmax(shape))
    names = {samples: "samples", samples - 1 if samples else 1: "channels"}
    blocks, classes = sorted(set(range(4)) - set(names), key=shape.__getitem__)
    names |= {blocks: "blocks", classes: "classes"}
    return [names[axis] for axis in range(4)]


def axes_of_bands(
    shape: tuple[int, ...], labels: np.ndarray | None, names: Sequence[str]
) -> list[Any] | None:
    """Return the order of trials, channels and bands, if a trial is too small to be a signal."""
    if len(shape) != 3 or (labels is None and shape[-1] == max(shape)):
        return None
    trials = shape.index(max(shape) if labels is None else len(labels))
    bands, channels = sorted(set(range(3)) - {trials}, key=shape.__getitem__)
    if len(names) == shape[bands] != shape[channels]:
        bands, channels = channels, bands
    is_named = len(names) == shape[channels]
    if shape[bands] > _MOST_BANDS or (shape[channels] > _MOST_CHANNELS and not is_named):
        return None
    kinds = {trials: "trials", channels: "channels", bands: "bands"}
    return [kinds[axis] for axis in range(3)]
