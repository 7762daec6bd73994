"""Turn command-line text into settings."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from jaxsel.checks import look_up, unknown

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
            raise ValueError(f"{option} takes numbers from 1, as in 5, 4-13 or 4,8; got {text!r}")
        counts.update(range(first, last + 1))
    return sorted(counts)


def assignments(option: str, texts: Iterable[str] | None) -> dict[str, str]:
    """Read repeated `NAME=VALUE` options."""
    pairs = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"{option} takes NAME=VALUE, got {text!r}")
        pairs[name.strip().replace("-", "_")] = value.strip()
    return pairs


def settings_in(option: str, texts: Iterable[str] | None) -> dict[str, Any]:
    return {name: literal(text) for name, text in assignments(option, texts).items()}


def changed(settings: Any, changes: Mapping[str, Any]) -> Any:
    """Return an optimizer, a baseline or a classifier with these changes."""
    known = [field.name for field in dataclasses.fields(settings)]
    for name in changes:
        if name not in known:
            raise ValueError(unknown(f"{type(settings).__name__} setting", name, known))
    return dataclasses.replace(settings, **changes)


def named_classifier(name: str, changes: Mapping[str, Any]) -> Any:
    """One of ours, or on the slow path `sklearn.` and the name of one of scikit-learn's."""
    from sklearn.utils import all_estimators

    from jaxsel.classifiers import BY_NAME

    if not name.startswith("sklearn."):
        return changed(look_up("classifier", name, BY_NAME), changes)
    known = dict(all_estimators("classifier"))
    kind = look_up("scikit-learn classifier", name.rpartition(".")[2], known)
    try:
        estimator = kind()
    except TypeError:
        raise ValueError(
            f"{name} wraps other estimators, so it can only be given in Python"
        ) from None
    # Seeded, so that a run can be repeated.
    seed = {"random_state": 0} if "random_state" in estimator.get_params() else {}
    return estimator.set_params(**seed | dict(changes))
