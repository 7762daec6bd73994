"""Optimizers and classifiers from a name and settings, as commands and study files give them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils import all_estimators

from jaxsel import classifiers
from jaxsel.base.checks import look_up, unknown
from jaxsel.selection.plan import METHODS


def named_optimizer(name: str, changes: Mapping[str, Any]) -> Any:
    """The optimizer or the baseline of this name, with these settings changed."""
    return changed(look_up("optimizer", name, METHODS), changes)


def changed(settings: Any, changes: Mapping[str, Any]) -> Any:
    """Return an optimizer, a baseline or a classifier with these changes."""
    known = [field.name for field in dataclasses.fields(settings)]
    for name in changes:
        if name not in known:
            raise ValueError(unknown(f"{type(settings).__name__} setting", name, known))
    return dataclasses.replace(settings, **changes)


def named_classifier(name: str, changes: Mapping[str, Any]) -> Any:
    """One of ours, or on the slow path `sklearn.` and the name of one of scikit-learn's."""

    if not name.startswith("sklearn."):
        return changed(look_up("classifier", name, classifiers.BY_NAME), changes)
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


def settings_of(method: Any) -> dict[str, Any]:
    """These name a saved run. `ties` came later, so it counts only where it was changed."""
    if isinstance(method, BaseEstimator):
        return method.get_params(deep=False)
    settings = dataclasses.asdict(method)
    if "ties" in settings and method.ties == type(method).ties:
        del settings["ties"]
    return settings
