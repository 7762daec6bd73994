"""Optimizers and classifiers from a name and settings, as commands and study files give them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxsel import baselines, classifiers, optimizers
from jaxsel.base.checks import InputError, look_up, unknown
from jaxsel.base.lazy import sklearn
from jaxsel.base.user_code import UserCode, name_of
from jaxsel.classifiers.base import Classifier
from jaxsel.search.choices import named
from jaxsel.selection.searches.base import Search

METHODS: dict[str, Any] = {**optimizers.BY_NAME, **optimizers.OF_SUBSETS, **baselines.BY_NAME}


def with_settings(name: Any, changes: Mapping[str, Any]) -> Any:
    """Return the optimizer that these changes are for. `auto` has no settings, so they ask for its
    LA-DE."""
    return "lade" if changes and isinstance(name, str) and name == "auto" else name


def named_optimizer(name: Any, changes: Mapping[str, Any], plugins: Mapping[str, Any] = {}) -> Any:
    """Return an optimizer or a baseline, given by its name or as it is, with these changes."""
    offered = {key: item for key, item in plugins.items() if hasattr(item, "ask")}
    is_given = isinstance(name, baselines.Baseline | Search)
    found = name if is_given else named(name, baselines.BY_NAME | offered)
    if isinstance(found, type):
        with UserCode(found).blamed("__init__"):
            return found(**changes)
    if isinstance(found, optimizers.Evosax):  # Any other setting is one of its algorithm's.
        own = {key: changes[key] for key in changes.keys() & vars(found).keys()}
        params = {key: changes[key] for key in sorted(changes.keys() - own.keys())}
        changes = own | {"params": {**own.get("params", found.params), **params}}
    return changed(found, changes) if changes else found


def named_criterion(name: Any, plugins: Mapping[str, Any]) -> Any:
    """Return a plugin's function of this name, or else what was given."""
    is_offered = isinstance(name, str) and name in plugins and not hasattr(plugins[name], "ask")
    return plugins[name] if is_offered else name


def described(method: Any) -> tuple[str, dict[str, Any]]:
    """Return an object's name, and the settings in which it differs from its defaults."""
    kinds = {type(known): name for name, known in (METHODS | classifiers.BY_NAME).items()}
    fields = dataclasses.fields(method) if dataclasses.is_dataclass(method) else ()
    values = [(field, getattr(method, field.name)) for field in fields]
    return kinds.get(type(method), name_of(method)), {
        field.name: value
        for field, value in values
        if isinstance(value, str | int | float) and value != field.default
    }


def changed(settings: Any, changes: Mapping[str, Any]) -> Any:
    """Return an optimizer, a baseline or a classifier with these changes."""
    fields = dataclasses.fields(settings) if dataclasses.is_dataclass(settings) else ()
    known = [field.name for field in fields]
    for name in changes:
        if name not in known:
            raise InputError(unknown(f"{type(settings).__name__} setting", name, known))
    return dataclasses.replace(settings, **changes)


def named_classifier(name: Any, changes: Mapping[str, Any]) -> Any:
    """Return one of our classifiers, or one of scikit-learn's for `sklearn.` and its name."""
    if isinstance(name, Classifier):
        return changed(name, changes)
    if not isinstance(name, str):
        return _with_params(sklearn.base.clone(name), changes)
    if not name.startswith("sklearn."):
        return changed(look_up("classifier", name, classifiers.BY_NAME), changes)
    known = dict(sklearn.utils.all_estimators("classifier"))
    kind = look_up("scikit-learn classifier", name.rpartition(".")[2], known)
    try:
        estimator = kind()
    except TypeError:
        raise InputError(
            f"{name} wraps other estimators, so it can only be given in Python"
        ) from None
    # Seeded, so that a run can be repeated.
    seed = {"random_state": 0} if "random_state" in estimator.get_params() else {}
    return _with_params(estimator, seed | dict(changes))


def _with_params(estimator: Any, changes: Mapping[str, Any]) -> Any:
    known = estimator.get_params()
    for name in changes:
        if name not in known:
            raise InputError(unknown(f"{type(estimator).__name__} setting", name, known))
    return estimator.set_params(**changes)
