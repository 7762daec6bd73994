"""Libraries that only some users need."""

from importlib import import_module
from typing import Any

INSTALL_FORMATS = 'pip install "jaxsel[formats]"'


class MissingLibrary(ValueError):
    pass


def for_formats(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise MissingLibrary(f"{purpose} needs {library}; run {INSTALL_FORMATS}") from None
