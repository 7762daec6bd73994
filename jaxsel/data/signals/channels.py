"""Standardize and match the names of channels, however they are spelled."""

import re
from collections.abc import Sequence

from jaxsel.base.checks import InputError, listed

_DECORATION = re.compile(r"^EEG[ _-]+(?=[A-Z])|-REF$|[. ]+$", re.IGNORECASE)
_TEN_TEN = re.compile(r"(FP|AF|FC|FT|CP|TP|PO|[NFCTPOIAM])(\d{1,2}|Z)")


def standard_name(name: str) -> str:
    """Spell 10-10 names as the standard does: `Fc5.` is FC5, and `EEG CZ-Ref` is Cz."""
    bare = _DECORATION.sub("", name.strip())
    if not _TEN_TEN.fullmatch(bare.upper()):
        return bare or name
    return bare.upper().replace("Z", "z").replace("FP", "Fp")


def is_electrode(name: str) -> bool:
    return bool(_TEN_TEN.fullmatch(standard_name(name).upper()))


def find_channels(wanted: Sequence[str], present: Sequence[str]) -> list[str]:
    """Return the recording's own name for each wanted channel, once."""
    by_key = {standard_name(name).casefold(): name for name in present}
    found = []
    for name in wanted:
        match = name if name in present else by_key.get(standard_name(name).casefold())
        if match is None:
            raise InputError(f"channel {name!r} is missing (usable channels: {listed(present)})")
        found.append(match)
    return list(dict.fromkeys(found))


def words_in(name: str) -> list[str]:
    """Split a name into lower-case words: `TrialNo_2` gives trial, no and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())
