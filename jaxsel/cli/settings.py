"""Turn command-line text into settings."""

import dataclasses
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from jaxsel.checks import unknown


def literal(text: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def assignments(option: str, texts: Iterable[str] | None) -> dict[str, str]:
    """Read repeated `NAME=VALUE` options."""
    pairs = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"{option} takes NAME=VALUE, got {text!r}")
        pairs[name.strip().replace("-", "_")] = value.strip()
    return pairs


def changed(settings: Any, changes: Mapping[str, Any]) -> Any:
    """Return an optimizer or a classifier with these changes. `None` changes nothing."""
    given = {name: value for name, value in changes.items() if value is not None}
    known = [field.name for field in dataclasses.fields(settings)]
    for name in given:
        if name not in known:
            raise ValueError(unknown(f"{type(settings).__name__} setting", name, known))
    return dataclasses.replace(settings, **given)
