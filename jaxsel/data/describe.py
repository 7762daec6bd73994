"""Say in a few lines what a file holds."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxsel.checks import listed, located
from jaxsel.data.readers import read_recording
from jaxsel.data.store import Subject, is_hdf5, load


def describe(path: Path) -> list[str]:
    if path.suffix.lower() in (".h5", ".hdf5") or is_hdf5(path):
        return _describe_store(path)
    with located(path):
        raw = read_recording(path)
    return [
        f"{path}: a recording of {raw.duration:g} s at {raw.info['sfreq']:g} Hz",
        f"{len(raw.ch_names)} channels ({_counted(raw.get_channel_types())}): "
        + ", ".join(raw.ch_names),
        f"Annotations: {_counted(sorted(raw.annotations.description))}",
    ]


def describe_subject(subject: Subject) -> str:
    dropped = f"; {subject.n_dropped} epochs dropped" if subject.n_dropped else ""
    return (
        f"{subject.name}: {len(subject.X)} trials ({_counted(sorted(subject.y))}) x "
        f"{subject.X.shape[1]} features; runs {listed(dict.fromkeys(subject.runs))}{dropped}"
    )


def describe_recipe(recipe: Mapping[str, Any]) -> list[str]:
    return [f"  {key}: {json.dumps(value, ensure_ascii=False)}" for key, value in recipe.items()]


def _describe_store(path: Path) -> list[str]:
    store = load(path)
    subjects = store.values()
    channels = dict.fromkeys(channel for subject in subjects for channel in subject.channels)
    bands = dict.fromkeys(band for subject in subjects for band in subject.bands)
    return [
        f"{path}: a feature store, format version {store.format_version}",
        *map(describe_subject, subjects),
        f"{len(channels)} channels: {', '.join(channels)}",
        f"{len(bands)} bands: {listed(bands)}",
        "Recipe:",
        *describe_recipe(store.recipe),
    ]


def _counted(names: Iterable[str]) -> str:
    return listed((f"{name}: {count}" for name, count in Counter(names).items()), at_most=30)
