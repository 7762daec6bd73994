"""Hash any value by its content, alike in every process. Every key of saved work comes from here.

A dataclass or a named tuple counts with all its fields, so a new field enters the keys by itself.
"""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from numpy.typing import ArrayLike

from jaxsel.base.fingerprints import Fingerprint, is_users_module, module_of
from jaxsel.base.user_code import is_ours


def digest(*values: object) -> str:
    """Hash values into 32 hexadecimal digits.

    A file counts by its name and content, a mapping by its order too, and a user's function or
    object by its code.
    """
    hashed = hashlib.sha256()
    for piece in _pieces(values):
        hashed.update(piece)
    return hashed.hexdigest()[:32]


def digest_of_arrays(heading: str, arrays: Sequence[ArrayLike]) -> str:
    """Hash a text and arrays of numbers. It makes few calls, since each run of a study needs it."""
    whole = list(map(np.ascontiguousarray, arrays))
    forms = list(map(attrgetter("dtype.str", "shape"), whole))
    return hashlib.sha256(b"".join([f"{heading}{forms}".encode(), *whole])).hexdigest()[:32]  # type: ignore[list-item]


def _pieces(value: Any) -> Iterator[bytes | memoryview]:
    """Yield a value's bytes. They begin with its kind and size, so that no two values share
    them."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float):
        yield f"{value!a},".encode()
    elif isinstance(value, np.ndarray):
        if value.dtype.kind in "biufc":
            yield f"{value.dtype.str}{value.shape}".encode()
            yield np.ascontiguousarray(value).data
        else:  # The width of its texts is an accident.
            yield f"array{value.tolist()!a}".encode()
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}]".encode()
        for item in value:
            yield from _pieces(item)
    else:
        yield b"object"
        yield from _pieces(_parts(value))


def _parts(value: Any) -> object:
    """Return the simpler values that identify an object."""
    kind = type(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, Path):
        return _of_file(value) if value.is_file() else str(value)
    if isinstance(value, type):
        is_users = is_users_module(value.__module__)
        return Fingerprint(value).digest if is_users else (value.__module__, value.__qualname__)
    if dataclasses.is_dataclass(kind) and is_ours(kind):
        fields = dataclasses.fields(kind)
        return kind.__name__, {field.name: getattr(value, field.name) for field in fields}
    if hasattr(value, "get_params"):  # One of scikit-learn's estimators, which may hold others.
        return kind, value.get_params(deep=False)
    if callable(value) or hasattr(value, "ask") or is_users_module(module_of(value)):
        return Fingerprint(value).digest
    return joblib.hash(value)


def _of_file(path: Path) -> tuple[str, str]:
    with path.open("rb") as file:
        return path.name, hashlib.file_digest(file, "sha256").hexdigest()
