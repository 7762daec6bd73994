"""scikit-learn, imported when it is first used.

It takes a third of a command's start, and most searches never need it. For the same reason, the
modules that a command needs write `import scipy`, whose parts load when they are first used.
"""

from importlib import import_module
from typing import Any


class _LazyPackage:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, module: str) -> Any:
        if module.startswith("_"):
            raise AttributeError(module)
        return import_module(f"{self._name}.{module}")


sklearn = _LazyPackage("sklearn")
