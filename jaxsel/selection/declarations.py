"""Declares a setting once, as a field of a dataclass.

`cli/select.py` makes an option of each declaration, and `sweep/study.py` a key of a study file.
`--help` reads the declarations, so their modules must import neither NumPy nor pydantic.
"""

from collections.abc import Mapping
from dataclasses import field, fields
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")

# The groups of options in `--help`.
MAIN = "Options"  # the few that a newcomer needs
SUBSETS = "Subsets"
SEARCH = "Search"
STOPPING = "When a search stops"
CLASSIFIER = "Classifier"
SCORING = "Scoring"
TABLES = "Reading a table"
COMPUTING = "Computing"
GROUPS = MAIN, SUBSETS, SEARCH, STOPPING, CLASSIFIER, SCORING, TABLES, COMPUTING


class Declaration(NamedTuple):
    """All that the command line and a study file need to know of one setting."""

    name: str
    type: Any
    default: Any
    group: str
    help: str
    option: str
    metavar: str | None
    at_least: int | None
    at_most: int | None
    in_study: bool


def setting(
    default: Any,
    group: str,
    help: str,
    *,
    option: str | None = None,
    metavar: str | None = None,
    at_least: int | None = None,
    at_most: int | None = None,
    in_study: bool = True,
) -> Any:
    """Declare a field of a dataclass as a setting. Its name is its key in a study.

    Args:
        default: Its value if none is given.
        group: Where `--help` lists it.
        help: One line on what it does.
        option: Its spelling as an option. By default that is its name, with hyphens.
        metavar: What stands for its value in `--help`. By default that follows from its type.
        at_least: The lower bound of a whole number.
        at_most: The upper bound of a whole number.
        in_study: False leaves it out of a study that has the other settings of its dataclass.
    """
    declared = {
        "default": default,
        "group": group,
        "help": help,
        "option": option,
        "metavar": metavar,
        "at_least": at_least,
        "at_most": at_most,
        "in_study": in_study,
    }
    if isinstance(default, list | dict):
        return field(default_factory=default.copy, metadata=declared)
    return field(default=default, metadata=declared)


def declarations(*classes: type) -> dict[str, Declaration]:
    """Return the settings that these dataclasses declare, by name."""
    found = {}
    for each in (each for cls in classes for each in fields(cls) if each.metadata):
        declared = dict(each.metadata)
        declared["option"] = declared["option"] or "--" + each.name.replace("_", "-")
        found[each.name] = Declaration(each.name, each.type, **declared)
    return found


def filled(cls: type[T], values: Mapping[str, Any]) -> T:
    """Make a dataclass from the values that are named like its fields, and ignore the others."""
    names = {each.name for each in fields(cls)}  # type: ignore[arg-type]
    return cls(**{name: value for name, value in values.items() if name in names})
