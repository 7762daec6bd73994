"""Libraries that only some users need."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from jaxsel.base.checks import InputError

INSTALL_FORMATS = 'pip install "jaxsel[formats]"'
INSTALL_FEATURES = 'pip install "jaxsel[features]"'


class MissingLibrary(InputError):
    """An optional library is needed, but cannot be imported."""


def for_formats(module: str, purpose: str) -> Any:
    """Import a module of the `formats` extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise MissingLibrary(f"{purpose} needs {library}; run {INSTALL_FORMATS}") from None


def has_mne_features() -> bool:
    """Tell whether mne-features is installed, without importing it."""
    return find_spec("mne_features") is not None


def import_mne_features() -> Any:
    """Import mne-features, which takes seconds, since it compiles its functions."""
    try:
        return import_module("mne_features")
    except ImportError as error:
        # Numba refuses a NumPy that is too new for it, and says so.
        state = f"cannot be imported ({error})" if has_mne_features() else "is not installed"
        raise MissingLibrary(
            f"the features need mne-features, which {state}; run {INSTALL_FEATURES}"
        ) from None
