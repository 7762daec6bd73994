"""The manifest that a sweep leaves in its folder until it ends, for a report in the meantime."""

import gzip
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxsel.base.atomic import replacing
from jaxsel.base.checks import InputError
from jaxsel.results.collect import collect
from jaxsel.results.manifest import Entry, Features, Method, Part
from jaxsel.results.saved_work import DAMAGE, SavedWork
from jaxsel.results.tables import result_tables

UNFINISHED = "unfinished.json.gz"
_FORMAT = "jaxsel unfinished sweep"
_FORMAT_VERSION = 1


class Unfinished(NamedTuple):
    """The settings of an unfinished sweep, and the tables of the runs that it has saved."""

    settings: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]
    n_missing: int


def write_unfinished(folder: Path, settings: Mapping[str, Any], manifest: Sequence[Part]) -> None:
    features = {each: place for place, each in enumerate({part.features for part in manifest})}
    content = {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "settings": settings,
        "features": list(features),
        "parts": [(*part[:3], features[part.features], part.entries) for part in manifest],
    }
    with replacing(folder / UNFINISHED) as temporary:
        temporary.write_bytes(gzip.compress(json.dumps(content, default=repr).encode(), 3))


def read_unfinished(folder: Path) -> Unfinished | None:
    """Return what a sweep has finished so far, or None if the folder holds no unfinished one."""
    path = folder / UNFINISHED
    try:
        content = json.loads(gzip.decompress(path.read_bytes()))
        is_newer = content["format_version"] > _FORMAT_VERSION
        if not is_newer:
            settings = content["settings"]
            manifest = _manifest(content)
    except FileNotFoundError:
        return None
    except DAMAGE:
        raise InputError(f"{path}: it is damaged; running the sweep again replaces it") from None
    if is_newer:
        raise InputError(f"{path}: format version {content['format_version']} needs a newer jaxsel")
    keys = {entry.key for part in manifest for entry in part.entries}
    saved = SavedWork(folder, keys)
    return Unfinished(
        settings | {"computed_on": saved.environments},
        result_tables(collect(manifest, saved.finished)),
        len(keys) - len(saved.finished),
    )


def _manifest(content: Mapping[str, Any]) -> list[Part]:
    features = [Features(*each) for each in content["features"]]
    return [
        Part(setup, subject, Method(*method), features[place], list(map(Entry._make, entries)))
        for setup, subject, method, place, entries in content["parts"]
    ]
