"""Paths as users give them."""

import os
from pathlib import Path


def user_path(given: str | os.PathLike[str]) -> Path:
    """Expand a leading `~`, which a shell leaves alone in `--output=~/out`, and Python always."""
    # `Path.expanduser` would raise for a file such as `~old.csv`.
    return Path(os.path.expanduser(given))  # noqa: PTH111
