"""BCI2000's `.dat` files. MNE's reader leaves out their gains and their channels' names."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
from jaxtyping import Float, Int, UInt8

from jaxsel.base.checks import InputError, Refused, listed, look_up, naming_damage
from jaxsel.data.signals.recording import Recording, check_size, events_in, numbered_channels
from jaxsel.data.tables.text import decode

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_QUANTITY = re.compile(r"([-+\d.eE]+)\s*([a-zA-Zµμ]*)")
_VOLTS = {"": 1e-6, "muv": 1e-6, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9, "mv": 1e-3, "v": 1}
_DEFAULT_STATE = "StimulusCode"
_TARGET_STATE = "StimulusType"
_MOST_CODES = 100


def is_bci2000(path: Path) -> bool:
    if path.suffix.lower() != ".dat":
        return False
    with path.open("rb") as file:
        return file.read(9) in (b"HeaderLen", b"BCI2000V=")


def read_bci2000(path: Path, state: str | None) -> Recording:
    """Read a BCI2000 recording. An event lasts while `state` is not 0."""
    with naming_damage("header is damaged", "copy the file again"):
        frames, header = _frames_and_header(path)
        definitions = re.findall(r"^(\S+) (\d+) \d+ (\d+) (\d+)\s*$", header, re.MULTILINE)
        count = frames["signals"].shape[1]
        rate = _number(_parameter(header, "SamplingRate")[0], {"": 1, "hz": 1, "khz": 1e3})
        gains = [_number(each, _VOLTS) for each in _per_channel(header, "SourceChGain", count)]
        offsets = np.array(_per_channel(header, "SourceChOffset", count) or ["0"] * count, float)
        signals: Float[np.ndarray, "channels samples"] = (frames["signals"] - offsets).T
        names = list(map(unquote, _per_channel(header, "ChannelNames", count)))
        states = {
            name: _bits(frames["states"], 8 * int(byte) + int(bit), int(length))
            for name, length, byte, bit in definitions
            if int(length) <= 32
        }
        if rate <= 0:
            raise InputError(f"its rate is {rate:g}")
    signals *= np.array(gains or [1])[:, None]
    recording = Recording(
        signals[None], rate, names or numbered_channels(count), unit="V" if gains else None
    )
    codes = look_up("state", state, states) if state else states.get(_DEFAULT_STATE)
    recording.events = [] if codes is None else events_in(codes, rate, [0])
    if _is_speller(states) and state in (None, _TARGET_STATE):
        kinds = states[_TARGET_STATE]
        recording.events = [
            flash._replace(code=str(kinds[round(flash.onset * rate)]))
            for flash in events_in(states[_DEFAULT_STATE], rate, [0])
        ]
        recording.event_names = {"0": "nontarget", "1": "target"}
    if len({event.code for event in recording.events}) < 2:
        others = [name for name, own in states.items() if 1 < len(np.unique(own)) <= _MOST_CODES]
        recording.hint = f"name another state as input.label, of {listed(others)}"
        recording.notes.append(f"{state or _DEFAULT_STATE} tells no classes; {recording.hint}")
    return recording


def _is_speller(states: dict[str, Int[np.ndarray, " samples"]]) -> bool:
    """Whether there are many stimuli, of which some are marked as targets."""
    if not {_DEFAULT_STATE, _TARGET_STATE} <= states.keys():
        return False
    is_shown = states[_DEFAULT_STATE] > 0
    n_codes, n_types = (
        len(np.unique(states[name][is_shown])) for name in (_DEFAULT_STATE, _TARGET_STATE)
    )
    return n_codes > 2 and n_types == 2


def _frames_and_header(path: Path) -> tuple[np.ndarray, str]:
    with path.open("rb") as file:
        first = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1000).decode("latin1").lower()))
        length = int(first["headerlen"])
        n_channels = int(first["sourcech"])
        frame = np.dtype(
            [
                ("signals", _FORMATS[first.get("dataformat", "int16")], (n_channels,)),
                ("states", "u1", (int(first["statevectorlen"]),)),
            ]
        )
        n_samples, rest = divmod(path.stat().st_size - length, frame.itemsize)
        if rest or n_samples < 1:
            raise Refused("the recording is truncated: its data end early; copy it again")
        check_size(n_samples * n_channels)
        file.seek(0)
        header = decode(file.read(length)).text
        return np.fromfile(file, frame), header


def _parameter(header: str, name: str) -> list[str]:
    found = re.search(rf"^\S+ \S+ {name}= *(.*?)(//.*)?$", header, re.MULTILINE)
    return found[1].split() if found else []


def _per_channel(header: str, name: str, count: int) -> list[str]:
    """Return a parameter's value for each channel, or nothing if it has too few.

    In the header, a list starts with its length or with its labels in braces.
    """
    words = _parameter(header, name)
    if "}" in words:
        length = words.index("}") - 1
        values = words[words.index("}") + 1 :]
    else:
        length = int(words[0]) if words else 0
        values = words[1:]
    return (
        values[:count] if min(length, len(values)) >= count and "auto" not in values[:count] else []
    )


def _number(text: str, units: dict[str, float]) -> float:
    if not (found := _QUANTITY.fullmatch(text)):
        raise InputError(f"{text!r} is no number")
    return float(found[1]) * units[found[2].lower()]


def _bits(
    vectors: UInt8[np.ndarray, "samples bytes"], first: int, length: int
) -> Int[np.ndarray, " samples"]:
    own = vectors[:, first // 8 : (first + length + 7) // 8].astype(np.int64)
    return own @ 256 ** np.arange(own.shape[1]) >> first % 8 & 2**length - 1
