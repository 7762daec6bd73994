"""Read a recipe or a study file, with errors that name the line or the key."""

import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from jaxsel.base.checks import InputError
from jaxsel.base.nesting import TOO_DEEP, check_nesting
from jaxsel.data.recipes.section import Section
from jaxsel.data.tables.text import read_text

T = TypeVar("T", bound=Section)
_LARGEST_BYTES = 2**20


def read_toml(path: Path, noun: str) -> dict[str, Any]:
    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"too large to be a {noun}")
    text, code_page = read_text(path)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:  # A number of too many digits raises no `TOMLDecodeError`.
        raise InputError(f"not valid TOML: {error}") from None
    check_nesting(table)
    if not table:
        raise InputError(f"the {noun} is empty")
    # A wrong guess does no harm in comments.
    if code_page and not repr(table).isascii():
        warnings.warn(f"{path} is not UTF-8 text, and was read as {code_page}", stacklevel=1)
    return table


def validated(kind: type[T], table: Mapping[str, Any], noun: str = "", newest: int = 0) -> T:
    """Check a table against its section, with an error that names the key.

    `newest` is the last known version of the format.
    """
    check_nesting(table)
    version = table.get("version")
    if isinstance(version, int) and version > newest:
        raise InputError(f"{noun} version {version} needs a newer jaxsel")
    try:
        return kind.model_validate(dict(table))
    except ValidationError as error:
        first = error.errors()[0]
        # A union puts the name of the member that failed into the place.
        keys = [key for key in first["loc"] if key != "constrained-int"]
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] != "value_error" and not isinstance(first["input"], dict):
            cause += f", got {first['input']!r}"
        raise InputError(f"{place[1:]}: {cause}" if place else cause) from None
