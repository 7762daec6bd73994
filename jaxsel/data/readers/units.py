"""The units that a file states for its channels."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import listed
from jaxsel.data.signals.channel_types import BRAIN_TYPES
from jaxsel.data.signals.channels import is_electrode
from jaxsel.data.signals.recording import VOLTS_PER_UNIT, Recording

_VOLTS = re.compile(rb"(|m|milli|u|micro|\xb5|\xc2\xb5|\xce\xbc|\x83\xca|\xe6|n|nano)v(?:olts?)?")
_PREFIXES = {b"": 1.0, b"m": 1e-3, b"milli": 1e-3, b"n": 1e-9, b"nano": 1e-9}  # the rest are micro
_OTHER_UNITS = re.compile(rb"%|bpm|m?g|(deg|\xb0).*|rad.*|m/s.*|mmhg|cmh2o|k?ohms?|[un]s|bool.*")


def in_volts(
    recording: Recording,
    units: Sequence[bytes],
    applied: Float[np.ndarray, " channels"] | float = 1,
) -> None:
    """Convert the channels to volts by their stated units.

    `applied` are the factors that the signals already have. A unit such as % marks no EEG.
    """
    stated = np.full(len(units), np.nan)
    for index, (name, unit) in enumerate(zip(recording.channels, units, strict=True)):
        if match := _VOLTS.fullmatch(unit.lower()):
            stated[index] = _PREFIXES.get(match[1], 1e-6)
        elif _OTHER_UNITS.fullmatch(unit.lower()) and recording.types[index] == "eeg":
            recording.types[index] = "eeg" if is_electrode(name) else "misc"
    rescale(recording, stated / applied)


def rescale(recording: Recording, to_volts: Float[np.ndarray, " channels"]) -> None:
    """Multiply each channel by its factor to volts.

    A channel whose factor is NaN states no unit, and is taken to be in the one that its size
    suggests.
    """
    is_open = np.isnan(to_volts) & np.isin(recording.types, (*BRAIN_TYPES, "eog"))
    scales = np.where(np.isnan(to_volts) | (np.array(recording.types) == "stim"), 1, to_volts)
    if is_open.any():
        guess = VOLTS_PER_UNIT[recording.unit_by_size(is_open)]
        if is_open[recording.is_brain].all():
            recording.unit = None
            scales = np.where(np.isnan(to_volts), 1, scales / guess)
        else:
            scales[is_open] = guess
            names = listed(np.array(recording.channels)[is_open])
            recording.notes.append(f"These state no unit, so their size tells it: {names}")
    recording.signals *= scales[:, None]
