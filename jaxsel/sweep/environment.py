"""The device and versions that produced a result."""

import platform
from importlib.metadata import version
from typing import Any

import jax

from jaxsel import __version__

_LIBRARIES = ("jax", "jaxlib", "numpy", "scikit-learn")


def environment() -> dict[str, Any]:
    versions = {"jaxsel": __version__, "python": platform.python_version()}
    return {
        "device": jax.devices()[0].device_kind,
        "versions": versions | {name: version(name) for name in _LIBRARIES},
    }
