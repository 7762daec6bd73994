"""One-line errors that name the place, what was given and what is allowed."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """A file, a setting or data that jaxsel cannot use. Its message names the place and the cause.

    It is a `ValueError`. A command prints it as one line, and a sweep lists it as a subject's
    failure. Any other error is a fault of jaxsel or of a library, and stops the work.

    Examples:
        >>> import jaxsel
        >>> try:
        ...     jaxsel.Selector(max_features=0).fit([[0.0], [1.0]] * 10, [0, 1] * 10)
        ... except jaxsel.InputError as error:
        ...     print(str(error).split()[0])
        max_features
    """


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the place in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


class Refused(InputError):
    """An `InputError` that already says what is wrong, so `naming_damage` lets it pass."""


@contextmanager
def naming_damage(what: str, way_out: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn a library's `errors` into an `InputError` that names the damage and the way out.

    By default any error counts, since a damaged file can fail anywhere inside a library.
    """
    counted = errors or (Exception,)
    try:
        yield
    except (ImportError, MemoryError, Refused):
        raise
    except counted as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"the {what} ({cause}); {way_out}") from error


def listed(names: Iterable[object], at_most: int = 12) -> str:
    """Join names with commas, and only count those beyond `at_most`."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - at_most} more" if len(shown) > at_most else ""
    return (", ".join(shown[:at_most]) or "none") + more


def unknown(kind: str, given: object, known: Iterable[str]) -> str:
    """Say that a name is unknown, and suggest the nearest."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(given).casefold(), by_folded, n=1)
    hint = f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    return f"unknown {kind} {given!r}{hint} (known: {listed(by_folded.values())})"


def look_up(kind: str, name: object, known: Mapping[str, T]) -> T:
    if not isinstance(name, str) or name not in known:
        raise InputError(unknown(kind, name, known))
    return known[name]


def one_of(name: str, value: object, *allowed: str) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be {' or '.join(map(repr, allowed))}, got {value!r}")
    return value


def is_real(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def whole_number(name: str, value: Any, at_least: int, below: float = math.inf) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or not at_least <= int(value) < below:
        raise InputError(f"{name} must be a whole number of at least {at_least}, got {value!r}")
    return int(value)


def whole_numbers(name: str, given: object, at_least: int) -> list[int]:
    """Check one whole number or several, and return them sorted and without repeats."""
    values = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    checked = sorted({whole_number(name, value, at_least) for value in values})
    if not checked:
        raise InputError(f"{name} holds no number")
    return checked


def numbers_in(ranges: str, at_most: int, at_least: int = 1) -> list[int]:
    """Return the sorted numbers in a text like `1-3,7`, or none if it is bad or out of bounds."""
    numbers: set[int] = set()
    for part in ranges.replace(" ", "").split(","):
        match = re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", part)
        if not match:
            return []
        first, last = int(match[1]), int(match[2] or match[1])
        if not at_least <= first <= last <= at_most:
            return []
        numbers.update(range(first, last + 1))
    return sorted(numbers)


def number(name: str, value: Any, at_least: float = -math.inf, at_most: float = math.inf) -> float:
    is_finite = isinstance(value, Real) and math.isfinite(value)
    if not is_finite or not at_least <= value <= at_most:
        if at_most < math.inf:
            wanted = f"a number from {at_least:g} to {at_most:g}"
        elif math.isfinite(at_least):
            wanted = f"a finite number of at least {at_least:g}"
        else:
            wanted = "a finite number"
        raise InputError(f"{name} must be {wanted}, got {value!r}")
    return float(value)


def no_effect(options: Iterable[str], on: str) -> list[str]:
    """Return a warning that these options have no effect, or nothing if there are no options."""
    names = list(options)
    verb = "has" if len(names) == 1 else "have"
    return [f"Warning: {listed(names)} {verb} no effect on {on}"] if names else []
