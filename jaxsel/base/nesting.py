"""The limit on how deeply settings may be nested. Python's parsers and `repr` recurse."""

import json
from collections.abc import Mapping
from typing import Any

from jaxsel.base.checks import InputError

_DEEPEST = 32
TOO_DEEP = f"its lists or tables are nested more than {_DEEPEST} deep"


def check_nesting(content: object) -> None:
    """Refuse lists or mappings that are nested too deeply."""
    level = [content]
    for _ in range(_DEEPEST + 1):
        # Each counts once, since a list may hold itself.
        nests = {id(each): each for each in level if isinstance(each, Mapping | list | tuple)}
        if not nests:
            return
        level = [
            item
            for each in nests.values()
            for item in (each.values() if isinstance(each, Mapping) else each)
        ]
    raise InputError(TOO_DEEP)


def parse_json(text: str | bytes) -> Any:
    """Return the content of a user's JSON file, or raise an `InputError` that says why not."""
    try:
        content = json.loads(text)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None
    check_nesting(content)
    return content
