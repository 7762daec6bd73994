"""Take one version of a recording that BIDS holds at several stages, or in several formats."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from jaxsel.base.checks import InputError, listed
from jaxsel.data.readers.bids import is_processed, recording_of


def one_version_each(paths: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """Return the files to read, and the other versions. An unprocessed one goes first."""
    versions: dict[object, list[Path]] = defaultdict(list)
    for path in dict.fromkeys(paths):
        if recording := recording_of(path):
            versions[path.parent, recording].append(path)
    others = []
    for files in (files for files in versions.values() if len(files) > 1):
        if len(plain := [path for path in files if not is_processed(path)]) != 1:
            mark = next(
                part for part in files[0].name.split("_") if part not in files[1].name.split("_")
            )
            raise InputError(
                f"{files[0].parent}: {listed(path.name for path in files)} are versions of one "
                "recording, and a fold would test what it trained on; choose one, as with "
                f"files.pattern = '(?P<subject>sub-[^_]+).*{re.escape(mark)}'"
            )
        others += [path for path in files if path not in plain]
    return [path for path in paths if path not in others], others
