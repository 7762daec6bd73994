"""Load a user's optimizers and criteria from files. Only a command's own option names those."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxsel.base.checks import InputError
from jaxsel.base.fingerprints import Fingerprint, module_of
from jaxsel.base.paths import user_path
from jaxsel.base.user_code import cause_of, is_ours, place_of
from jaxsel.optimizers.base import Optimizer
from jaxsel.search.criteria import BY_NAME as CRITERIA
from jaxsel.sweep.methods import METHODS
from jaxsel.sweep.setups import Setup

_PREFIX = "plugin_"


def load_plugins(paths: Iterable[str | os.PathLike[str]]) -> dict[str, Any]:
    """Run these files, and return their optimizers, optimizer classes and functions by name."""
    found: dict[str, Any] = {}
    for path in (user_path(each) for each in paths):
        module = _run(path)
        own = {name: item for name, item in vars(module).items() if _is_offered(name, item)}
        if not own:
            raise InputError(f"{path}: it defines no class with ask and tell, and no function")
        for name, item in own.items():
            is_taken = name in (METHODS if hasattr(item, "ask") else CRITERIA)
            if is_taken or (hasattr(item, "ask") and found.get(name, item) is not item):
                raise InputError(f"{path}: the name {name} is taken; choose another")
        found |= own
    return found


@contextmanager
def sent_as_code(setups: Iterable[Setup]) -> Iterator[None]:
    """Let a user's modules travel to Dask's workers, which need not have their files."""
    parts = [part for one in setups for part in (one.settings.optimizer, one.settings.criterion)]
    own = [part for part in parts if not isinstance(part, str | None) and not is_ours(part)]
    names = {name for part in own for name in Fingerprint(part).modules} & sys.modules.keys()
    import cloudpickle  # It comes with Dask.

    with ExitStack() as stack:
        for name in names - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield


def _is_offered(name: str, item: object) -> bool:
    if name.startswith("_") or isinstance(item, ModuleType):
        return False
    if isinstance(item, type):
        return issubclass(item, Optimizer) and not is_ours(item)
    is_function = callable(item) and module_of(item).startswith(_PREFIX)
    return is_function or isinstance(item, Optimizer)


def _run(path: Path) -> ModuleType:
    source, module = path.read_bytes(), ModuleType(_PREFIX + path.stem.replace(".", "_"))
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    sys.path.insert(0, folder := str(path.absolute().parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno or 1}: {error.msg}") from error
    except Exception as error:
        raise InputError(f"{place_of(error) or path}: {cause_of(error)}") from error
    finally:
        sys.path.remove(folder)
    return module
