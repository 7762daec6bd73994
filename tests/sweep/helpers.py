"""Every search here has one shape: with 8 folds, 41 to 48 trials pad alike."""

import dataclasses
import gzip
import json

import pandas as pd

import jaxsel
from jaxsel.data.store import write_store

SETTINGS = {"preset": "published", "population": 20, "max_evaluations": 200, "folds": 8}
N_RUNS = 2 * (8 + 1)


def stored(path, *subjects):
    write_store(path, [(each, "") for each in subjects], {})
    return path


def first(subject, n_trials, **changes):
    parts = {name: getattr(subject, name)[:n_trials] for name in ("X", "labels", "runs")}
    return dataclasses.replace(subject, **parts | changes)


def sweep(study, folder, **options):
    return jaxsel.run_sweep(study, folder, progress=False, **options)


def as_file(path, study):
    lines = (f"{key} = {json.dumps(value, default=str)}" for key, value in study.items())
    path.write_text("\n".join(lines))
    return path


def assert_same(found, expected):
    assert found.failures.empty
    rows = [each.results.drop(columns="seconds") for each in (found, expected)]
    pd.testing.assert_frame_equal(*rows, check_exact=True)
    pd.testing.assert_frame_equal(found.selected, expected.selected, check_exact=True)


def keys_in(*files):
    return [key for file in files for key in json.loads(gzip.decompress(file.read_bytes()))["keys"]]
