"""Let one run's bad input fail that run alone, while the others of its batch go on."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
PerRun: TypeAlias = Sequence[T | ValueError]


def for_each(function: Callable[..., T], *columns: Sequence[Any]) -> list[T | ValueError]:
    """Call it with each run's items. A run that has failed, now or before, gets its error."""
    return [_attempt(function, items) for items in zip(*columns, strict=True)]


def _attempt(function: Callable[..., T], items: Sequence[Any]) -> T | ValueError:
    for item in items:
        if isinstance(item, ValueError):
            return item
    try:
        return function(*items)
    except ValueError as error:
        return error


def or_raise(found: T | ValueError) -> T:
    if isinstance(found, ValueError):
        raise found
    return found
