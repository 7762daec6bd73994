"""Find the recordings in a folder."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from jaxsel.base.checks import InputError, listed
from jaxsel.base.signatures import is_model_file, is_store_file
from jaxsel.data.readers import bids
from jaxsel.data.readers.files import SUFFIXES, companions, is_surely_a_recording

_UNSEEN_FOLDERS = "derivatives", "sourcedata", "code", "stimuli", "__macosx"
# Documents, and what MNE saves as FIF besides recordings
_NO_RECORDING = re.compile(
    r"^(read.?me|licen[cs]e|changes|notes|participants|records|sha\d+sums)\b"
    r"|[-_](ave|cov|eve|fwd|ica|inv|proj|trans|annot)\.fif(\.gz)?$",
    re.IGNORECASE,
)


def recordings_in(
    folder: Path, fits: Callable[[Path], object], holds_labels: Callable[[Path], bool]
) -> tuple[list[Path], list[Path]]:
    """Return the recordings with their files of labels, and the other files.

    Where nothing `fits` the recipe, recordings are the files of an EEG format, or else those of the
    kind that takes the most room.
    """
    files = list(_files_in(folder, set()))
    known = [
        path
        for path in files
        if path.name.lower().endswith(SUFFIXES)
        and not (_NO_RECORDING.search(path.name) or is_model_file(path) or bids.is_side_file(path))
    ]
    if (folder / "dataset_description.json").is_file():
        known = [path for path in known if bids.is_in_a_data_set(path)] or known
    parts = {each for path in known if path.exists() for each in companions(path)}
    known = [path for path in known if path not in parts]
    sure = [path for path in known if is_surely_a_recording(path)]
    labels = [] if sure else [path for path in known if holds_labels(path)]
    possible = sure or [path for path in known if path not in labels]
    found = list(filter(fits, possible)) or sure or _of_the_largest_kind(possible)
    if not found:
        seen = f" among {listed((path.name for path in files), 3)}" if files else ""
        raise InputError(f"{folder}: there is no recording{seen} (known: {listed(SUFFIXES, 99)})")
    used = {*found, *labels, *parts}
    others = [path for path in files if path not in used and not bids.is_side_file(path)]
    return [*found, *labels], [path for path in others if not is_store_file(path)]


def _files_in(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Yield all files below a folder, but for hidden ones and jaxsel's own results.

    Links are followed once.
    """
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$")):
            continue
        if not path.is_dir():
            yield path
        elif not (path.name.lower() in _UNSEEN_FOLDERS or path.resolve() in seen or _is_ours(path)):
            yield from _files_in(path, seen)


def _is_ours(folder: Path) -> bool:
    marker = folder / "settings.json"
    return os.access(marker, os.R_OK) and b'"jaxsel' in marker.read_bytes()


def _of_the_largest_kind(paths: list[Path]) -> list[Path]:
    sizes = Counter[str]()
    for path in paths:
        sizes[path.suffix.lower()] += path.stat().st_size
    return [path for path in paths if path.suffix.lower() == sizes.most_common(1)[0][0]]
