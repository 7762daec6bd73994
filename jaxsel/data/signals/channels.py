"""Standardize and match the names of channels, however they are spelled."""

import re
from collections.abc import Sequence

from jaxsel.base.checks import InputError, listed

_DECORATION = re.compile(r"^EEG[ _-]+(?=[A-Z])|-(REF|LE|AVG|AR)$|[. ]+$", re.IGNORECASE)
_TEN_TEN = re.compile(r"(FP|AF|FC|FT|CP|TP|PO|[NFCTPOIAM])(\d{1,2}|Z)")

_FRONTAL = re.compile(r"\b((fp|af|n)z|(fp|af) \d+|ft? ([789]|10)|t (9|10))\b")
# The 10-10 system renamed four electrodes of the 10-20 system.
_NEWER_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def standard_name(name: str) -> str:
    """Spell 10-10 names as the standard does: `Fc5.` is FC5, and `EEG CZ-Ref` is Cz."""
    bare = _DECORATION.sub("", name.strip())
    if not _TEN_TEN.fullmatch(bare.upper()):
        return bare or name
    return bare.upper().replace("Z", "z").replace("FP", "Fp")


def is_electrode(name: str) -> bool:
    return bool(_TEN_TEN.fullmatch(standard_name(name).upper()))


def is_by_the_eyes(name: str) -> bool:
    return bool(_FRONTAL.search(" ".join(words_in(name))))


def channel_key(name: str) -> str:
    """Return the form in which channels' names are compared. T3 is T7."""
    key = standard_name(name).casefold()
    return _NEWER_NAMES.get(key, key)


def respelled(names: Sequence[str], known: Sequence[str]) -> list[str]:
    """Give features such as `T3_mu` the known names that differ only in the channel's spelling."""
    is_known = set(known).__contains__
    if all(map(is_known, names)):
        return list(names)

    def key(feature: str) -> tuple[str, str]:
        channel, _, rest = feature.partition("_")
        return channel_key(channel), rest

    present = set(names)
    absent = {
        key(name): name
        for name in known
        if name not in present and is_electrode(name.partition("_")[0])
    }
    return [name if is_known(name) else absent.get(key(name), name) for name in names]


def find_channels(wanted: Sequence[str], present: Sequence[str]) -> list[str]:
    """Return the recording's own name for each wanted channel, once."""
    by_key = {channel_key(name): name for name in present}
    by_key |= {standard_name(name).casefold(): name for name in present}  # A cap may have both.
    found = []
    for name in wanted:
        match = by_key.get(standard_name(name).casefold()) or by_key.get(channel_key(name))
        match = name if name in present else match
        if match is None:
            raise InputError(f"channel {name!r} is missing (usable channels: {listed(present)})")
        found.append(match)
    return list(dict.fromkeys(found))


def words_in(name: str) -> list[str]:
    """Split a name into lower-case words: `TrialNo_2` gives trial, no and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())
