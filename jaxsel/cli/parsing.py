"""Turns the text of options into values."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from jaxsel.base.checks import InputError, numbers_in

_WORDS = {"true": True, "false": False, "none": None}
_LARGEST_COUNT = 999_999


def literal(text: str) -> int | float | str | None:
    """Read a number, `true`, `false` or `none`. Any other text stays as it is."""
    if text.casefold() in _WORDS:
        return _WORDS[text.casefold()]
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def counts_in(option: str, text: str) -> list[int]:
    """Read numbers and ranges, as in `4-13` or `2,4,8`."""
    counts = numbers_in(text.replace("\N{EN DASH}", "-"), _LARGEST_COUNT)
    if not counts:
        raise InputError(f"{option} takes numbers from 1, as in 5, 4-13 or 4,8; got {text!r}")
    return counts


def settings_in(option: str, texts: Iterable[str] | None) -> dict[str, Any]:
    """Read repeated `NAME=VALUE` options."""
    return {name: literal(text) for name, text in _assignments(option, texts).items()}


def ranges_in(option: str, texts: Iterable[str]) -> dict[str, list[Any]]:
    """Read repeated `NAME=LOW:HIGH:SCALE` options."""
    return {
        name: [literal(part) for part in text.split(":")]
        for name, text in _assignments(option, texts).items()
    }


def _assignments(option: str, texts: Iterable[str] | None) -> dict[str, str]:
    pairs = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{option} takes NAME=VALUE, got {text!r}")
        pairs[name.strip().replace("-", "_")] = value.strip()
    return pairs
