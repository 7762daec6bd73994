"""Identify a user's optimizer or criterion, and report its faults in one line."""

import copy
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from jaxsel.base.checks import InputError
from jaxsel.base.fingerprints import Fingerprint, is_users_module, module_of

_UNTRACEABLE = (
    "it cannot be compiled, since it needs the value of an array; use jax.numpy, and jnp.where "
    "in the place of an `if` or of indexing by a mask"
)
_TRACING_ERRORS = "JAXTypeError", "JAXIndexError"
_LONGEST_CAUSE = 240


class UserCode:
    """A user's function or object, as a static argument of a compiled program.

    Two are equal if their code and settings are.

    Attributes:
        program: A digest of what tracing it gave, once that is known. It counts too.
    """

    def __init__(self, target: Any) -> None:
        self.target = target
        self.name = name_of(target)
        self.program = ""
        self._digest = Fingerprint(target).digest

    def with_program(self, program: str) -> Self:
        traced = copy.copy(self)
        traced.program = program
        return traced

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserCode) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"{self.name} {self._digest}{self.program}"

    @contextmanager
    def blamed(self, method: str = "") -> Iterator[None]:
        """Turn any error inside into an `InputError` that names the code and its line."""
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:
            who = f"{self.name}.{method}" if method else f"the criterion {self.name}"
            if place := place_of(error):
                who += f" ({place})"
            raise InputError(f"{who}: {cause_of(error)}") from error


def is_ours(target: object) -> bool:
    return module_of(target).partition(".")[0] == "jaxsel"


def name_of(target: Any) -> str:
    function = getattr(target, "func", target)  # of a partial one
    return getattr(function, "__name__", type(function).__name__)


def place_of(error: BaseException) -> str:
    """Name the last line of the user's files that an error passed, if it passed any."""
    places = [
        f"{Path(frame.f_code.co_filename).name}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if is_users_module(frame.f_globals.get("__name__", ""))
    ]
    return places[-1] if places else ""


def cause_of(error: Exception) -> str:
    """Describe an error in one line."""
    if any(kind.__name__ in _TRACING_ERRORS for kind in type(error).__mro__):
        return _UNTRACEABLE
    message = str(error).strip().partition("\n")[0][:_LONGEST_CAUSE]
    if not message:
        return type(error).__name__
    if type(error) in (InputError, ValueError):
        return message
    return f"{type(error).__name__}: {message}"
