"""The device and versions that produced a result."""

import functools
import platform
from importlib.metadata import version
from typing import Any

from jaxsel import __version__
from jaxsel.runtime.devices import current_device

# True in the environment of a batch whose `seconds` leave compiling out. Older batches lack it.
WITHOUT_COMPILING = "seconds_exclude_compiling"
_LIBRARIES = ("jax", "jaxlib", "numpy", "scikit-learn")


def environment() -> dict[str, Any]:
    """Return the current device, and the versions of jaxsel, Python and the libraries."""
    return {"device": current_device().device_kind, "versions": dict(_versions())}


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"jaxsel": __version__, "python": platform.python_version()}
    return versions | {name: version(name) for name in _LIBRARIES}
