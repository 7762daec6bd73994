"""Identify a user's function or object by its code and its values, in any process."""

import dis
import functools
import hashlib
import os
import re
import sys
from abc import ABC
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.util import find_spec
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_NEVER_USERS = {"", "jaxsel", "jax", "jaxlib", "numpy", *sys.stdlib_module_names}
_SPECIAL_METHODS = "__call__", "__post_init__"


def module_of(target: object) -> str:
    """Name the module that defines a function or a class, or an object's class."""
    is_named = hasattr(target, "__qualname__")
    return getattr(target if is_named else type(target), "__module__", None) or ""


def is_users_module(name: str) -> bool:
    """Tell whether a module is the user's: neither Python's, nor ours, nor an installed one."""
    return _is_users_file(name, getattr(sys.modules.get(name), "__file__", None) or "")


def _is_users_file(name: str, file: str) -> bool:
    is_installed = f"-packages{os.sep}" in file and name != "__main__"
    return name.partition(".")[0] not in _NEVER_USERS and not is_installed


class Fingerprint:
    """A digest of an object, its class, and the user's functions and constants that they name.

    Comments, line numbers and file names do not count. Installed libraries count by their names.

    Attributes:
        modules: The user's own modules that it draws on.
    """

    def __init__(self, target: object) -> None:
        self.modules: set[str] = set()
        self._package = module_of(target).partition(".")[0]
        # The objects are held, so that no other gets the address of one.
        self._seen: dict[int, object] = {}
        self.digest = hashlib.sha256(repr(self._outline(target)).encode()).hexdigest()[:32]

    def _outline(self, item: Any) -> object:
        if item is None or isinstance(item, str | bytes | int | float | complex):
            return item
        if isinstance(item, list | tuple):
            return [self._outline(each) for each in item]
        if isinstance(item, set | frozenset):
            return sorted(repr(self._outline(each)) for each in item)
        if isinstance(item, dict):
            return sorted(repr(self._outline(pair)) for pair in item.items())
        if isinstance(item, ModuleType):
            return item.__name__
        if isinstance(item, CodeType):
            return item.co_code, item.co_names, self._outline(item.co_consts)
        if str(getattr(item, "dtype", "")).startswith("key<"):  # One of JAX's, which NumPy refuses.
            return repr(item)
        if hasattr(item, "__array__") and not isinstance(item, type):
            array = np.asarray(item)
            content = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
            return array.shape, array.dtype.str, hashlib.sha256(content).hexdigest()
        if id(item) in self._seen:
            return getattr(item, "__qualname__", "")
        self._seen[id(item)] = item
        return self._outline(self._parts(item))

    def _parts(self, item: Any) -> list[object]:
        if isinstance(item, functools.partial):
            return [item.func, item.args, dict(item.keywords)]
        if isinstance(item, MethodType):
            return [item.__func__, item.__self__]
        if isinstance(item, property | functools.cached_property):
            return [item.fget if isinstance(item, property) else item.func]
        is_users = self._is_users(module_of(item))
        if isinstance(item, type):
            # A class that a call of `type` or `make_dataclass` made names one of these modules.
            is_users |= item.__module__ in ("abc", "types") and item is not ABC
            return [item.__qualname__, *(_members(item) if is_users else [item.__module__])]
        if isinstance(item, FunctionType) and is_users:
            return [item.__code__, item.__defaults__, item.__kwdefaults__, *self._named_by(item)]
        if hasattr(item, "__wrapped__"):
            return [item.__wrapped__]
        if is_users or hasattr(item, "__dataclass_fields__"):
            names = getattr(item, "__dataclass_fields__", None) or getattr(item, "__dict__", ())
            return [type(item), {name: getattr(item, name, None) for name in names}]
        return [_ADDRESS.sub("", repr(item)), *_enclosed(item)]

    def _named_by(self, function: FunctionType) -> Iterator[object]:
        """Yield what a function takes from around it, also from the user's other modules."""
        names = sorted(set(_names_in(function.__code__)))
        enclosed = _enclosed(function)
        yield from enclosed
        nearby = [*enclosed, *_imported(function.__code__, function.__globals__)]
        scopes: list[Mapping[str, object]] = [function.__globals__, *self._scopes(nearby)]
        for scope in scopes:
            found = {name: scope[name] for name in names if name in scope}
            yield found
            scopes += [new for new in self._scopes(found.values()) if not _is_among(new, scopes)]

    def _scopes(self, values: Any) -> list[Mapping[str, object]]:
        modules = [value for value in values if isinstance(value, ModuleType)]
        return [vars(module) for module in modules if self._is_users(module.__name__)]

    def _is_users(self, module: str) -> bool:
        if is_users_module(module):
            self.modules.add(module)
            return True
        # An optimizer may come in a package of its own.
        return module.partition(".")[0] == self._package not in _NEVER_USERS


def _is_among(scope: object, scopes: list[Mapping[str, object]]) -> bool:
    return any(scope is other for other in scopes)


def _members(kind: type) -> list[object]:
    """Return a class's bases, methods and constants, without those that Python generates."""
    members = {
        name: member
        for name, member in vars(kind).items()
        if name in _SPECIAL_METHODS or not name.startswith(("__", "_abc_"))
    }
    return [kind.__bases__, members]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _imported(code: CodeType, scope: dict[str, Any]) -> Iterator[ModuleType]:
    """Import the user's modules that this code would import when it runs."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(Exception):  # The code reports that itself, if it ever gets there.
                if level.argval or _is_users_package(step.argval.partition(".")[0]):
                    yield __import__(step.argval, scope, None, names.argval, level.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imported(constant, scope)


def _is_users_package(name: str) -> bool:
    """Tell whether a package is the user's, without importing it, which may take seconds."""
    if name in sys.modules:
        return is_users_module(name)
    spec = find_spec(name)
    return spec is not None and _is_users_file(name, spec.origin or "")


def _enclosed(function: object) -> list[object]:
    return [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
