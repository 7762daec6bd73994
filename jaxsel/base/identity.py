"""Identify this copy of jaxsel, since two copies with one version number may still differ."""

import hashlib
from functools import cache
from pathlib import Path

from jaxsel import __version__


@cache
def identity() -> str:
    """Return the version and a hash of the source, which is the same for a wheel and a checkout."""
    root = Path(__file__).parents[1]
    sources = sorted(file.read_text(encoding="utf-8") for file in root.rglob("[!.]*.py"))
    return f"{__version__} ({hashlib.sha256(''.join(sources).encode()).hexdigest()[:8]})"
