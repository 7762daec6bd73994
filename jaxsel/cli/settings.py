"""Turn command-line text into settings."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from jaxsel.base.checks import InputError

_WORDS = {"true": True, "false": False, "none": None}


def literal(text: str) -> int | float | str | None:
    if text.casefold() in _WORDS:
        return _WORDS[text.casefold()]
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def counts_in(option: str, text: str) -> list[int]:
    """Read numbers and ranges, as in `4-13` or `2,4,8`."""
    counts: set[int] = set()
    for part in text.replace(" ", "").split(","):
        match = re.fullmatch(r"(\d{1,6})(?:[-\N{EN DASH}](\d{1,6}))?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last:
            raise InputError(f"{option} takes numbers from 1, as in 5, 4-13 or 4,8; got {text!r}")
        counts.update(range(first, last + 1))
    return sorted(counts)


def assignments(option: str, texts: Iterable[str] | None) -> dict[str, str]:
    """Read repeated `NAME=VALUE` options."""
    pairs = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{option} takes NAME=VALUE, got {text!r}")
        pairs[name.strip().replace("-", "_")] = value.strip()
    return pairs


def settings_in(option: str, texts: Iterable[str] | None) -> dict[str, Any]:
    return {name: literal(text) for name, text in assignments(option, texts).items()}
