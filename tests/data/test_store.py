import dataclasses
import os
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest

import jaxsel
from jaxsel.data.store import write_store


@pytest.fixture
def store(simulated_store, tmp_path):
    shutil.copy(simulated_store, tmp_path / "f.h5")
    return tmp_path / "f.h5"


def assert_same(subject, expected):
    for field in dataclasses.fields(expected):
        np.testing.assert_array_equal(getattr(subject, field.name), getattr(expected, field.name))


def test_round_trip_with_any_names(store):
    first = jaxsel.load(store)["A"]
    subjects = [
        dataclasses.replace(first, name=f"{name}/é", class_names=("左", "=右"))
        for name in range(12)
    ]
    write_store(store, [(subject, "") for subject in subjects], {"note": "µV"})
    loaded = jaxsel.load(str(store))
    assert loaded.recipe == {"note": "µV"}
    for subject, expected in zip(loaded.values(), subjects, strict=True):
        assert_same(subject, expected)


def test_a_version_1_store_written_by_hand_opens(tmp_path):
    """The layout of docs/formats.md. Later releases must keep reading it."""
    with h5py.File(tmp_path / "f.h5", "w") as file:
        file.attrs.update(format=np.bytes_("jaxsel feature store"), format_version=1)
        file["recipe"] = ["{}"]
        group = file.create_group("subjects/0")
        group.attrs["n_dropped"] = 1
        group.update(name=["S"], X=[[1.0], [2.0]], labels=[1, 0], class_names=["a", "b"])
        group.update(runs=["1", "2"], feature_names=["C3_mu"], channels=["C3"], bands=["mu"])
        group.update(band_edges=[[8.0, 13.0]], files=["S.edf"])
    subject = jaxsel.load(tmp_path / "f.h5")["S"]
    assert (subject.X.tolist(), subject.y.tolist()) == ([[1], [2]], ["b", "a"])


def test_info(cli, store):
    _, output, _ = cli("info", store)
    assert "format version 1" in output
    assert "B: 48 trials (left: 24, right: 24) x 32 features; runs 1, 2, 10" in output


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
def test_a_truncated_store_is_refused_and_can_be_made_again(
    cli, refused, store, recordings, tmp_path, share
):
    os.truncate(store, int(share * store.stat().st_size))
    assert "f.h5: the store is truncated" in refused("info", store)
    assert "f.h5: the store is truncated" in refused("select", store, "-o", tmp_path / "out")
    assert cli("prepare", recordings[0], "-o", store)[0] == 0


def test_a_changed_byte_never_changes_what_is_read(store):
    content, expected = store.read_bytes(), jaxsel.load(store)
    n_refused = 0
    for place in np.random.default_rng(0).integers(len(content), size=150):
        store.write_bytes(content[:place] + bytes([content[place] ^ 16]) + content[place + 1 :])
        try:
            loaded = jaxsel.load(store)
        except ValueError:
            n_refused += 1
            continue
        for name in expected:
            assert_same(loaded[name], expected[name])
    assert n_refused > 50


def test_bad_contents(refused, store):
    with h5py.File(store, "r+") as file:
        file["subjects/1/X"][5, 2] = np.nan
    assert "f.h5: subject B: feature Fp2_mu is NaN in trial 5" in refused("info", store)
    with h5py.File(store, "r+") as file:
        del file["subjects/0/labels"]
        file["subjects/0/labels"] = [0, 1]
    assert "subject A: X has shape (48, 32), but labels has 2" in refused("info", store)
    with h5py.File(store, "r+") as file:
        file.attrs["format_version"] = 4
    assert "needs a newer jaxsel" in refused("info", store)


def test_another_hdf5_file_is_neither_read_nor_replaced(refused, recordings, tmp_path):
    h5py.File(tmp_path / "other.h5", "w").close()
    assert "not a feature store" in refused("info", tmp_path / "other.h5")
    assert "not overwritten" in refused("prepare", recordings[0], "-o", tmp_path / "other.h5")


def test_a_full_disk_leaves_the_old_store(recordings, store):
    pytest.importorskip("resource")
    before = store.read_bytes()
    # MNE may import Matplotlib, which must write its font cache before the disk is full.
    code = (
        "import resource, matplotlib.font_manager; from jaxsel.cli import main\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000)); main()"
    )
    command = [sys.executable, "-B", "-c", code, "prepare", recordings[0], "-o", store]
    process = subprocess.run(command, capture_output=True, text=True)
    assert (process.returncode, process.stderr) == (1, f"jaxsel: {store}: File too large\n")
    assert store.read_bytes() == before
    assert list(store.parent.iterdir()) == [store]
