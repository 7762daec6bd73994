"""MOABB's real classes on simulated files. Nothing is downloaded."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest
import scipy.io

import jaxsel
from tests.data.files import RATE, noise, raw_of, write_edf

MIDLINE = ["Fp1", "Fpz", "Fp2", "AFz", "Fz", "FCz", "Cz", "CPz", "Pz", "POz", "Oz", "Iz"]
pytestmark = pytest.mark.slow


@pytest.fixture
def datasets(tmp_path, monkeypatch):
    import moabb.datasets

    def refuse(*_, **__):
        raise AssertionError("a download was not mocked")

    monkeypatch.setattr("socket.socket.connect", refuse)
    monkeypatch.setattr("socket.getaddrinfo", refuse)
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    return moabb.datasets


@pytest.fixture
def physionet(datasets, tmp_path, monkeypatch):
    """Returns the folders that were downloaded to. Run 8 holds only the left hand."""
    folders = []

    def download(url, sign, path, *_):
        folders.append(Path(path))
        run = int(url[-6:-4])
        cues = [(1 + 4 * n, b"T1" if n % 2 or run == 8 else b"T2") for n in range(6)]
        signals = dict(zip(MIDLINE, 20 * noise(12, 30 * RATE, seed=run), strict=True))
        return write_edf(tmp_path / url[-11:], signals, ["uV"] * 12, cues)

    monkeypatch.setattr("moabb.datasets.physionet_mi.data_dl", download)
    return folders


def test_runs_of_other_classes_are_skipped(datasets, physionet):
    recipe = {"epochs": {"events": {"left_hand": "left", "right_hand": "right"}}}
    subject = jaxsel.prepare(datasets.PhysionetMI(), recipe, subjects=[1])["1"]
    assert np.bincount(subject.labels).tolist() == [12, 6]
    assert "Skipped, as they hold none of the classes: runs 0/3, 0/4, 0/5" in subject.notes


def test_a_run_of_one_class_gets_no_trigger_codes(datasets, physionet):
    subject = jaxsel.prepare(datasets.PhysionetMI(), subjects=[1])["1"]
    assert subject.class_names == ("feet", "hands", "left_hand", "right_hand")


def test_a_download_goes_where_it_is_told_and_leaves_the_configuration(cli, physionet, tmp_path):
    (config := tmp_path / ".mne" / "mne-python.json").parent.mkdir(exist_ok=True)
    config.write_text(before := json.dumps({"MNE_DATASETS_EEGBCI_PATH": str(tmp_path)}))
    options = "--moabb", "PhysionetMI", "--subjects", 1, "--download-to", tmp_path / "here"
    assert cli("prepare", *options, "-o", tmp_path / "f.h5")[0] == 0
    assert (set(physionet), config.read_text()) == ({tmp_path / "here"}, before)
    assert mne.get_config("MNE_DATASETS_EEGBCI_PATH") == str(tmp_path)


def test_subjects_may_count_from_0(refused, datasets, tmp_path):
    options = "--moabb", "FakeDataset", "--subjects", 0, "-o", tmp_path / "f.h5"
    assert "unknown subject '0'" in refused("prepare", *options)


def test_times_count_from_the_event_where_the_interval_starts_before(
    datasets, tmp_path, monkeypatch
):
    samples, values = 150 * np.arange(1, 21), np.tile([11, 12], 10)
    signals = 1e-7 * noise(4, 33 * RATE)
    for sample in samples[::2]:
        signals[:, sample + 30 : sample + 40] += 1e-5
    rows = "".join(f"{s}\t{v}\tstimulus\n" for s, v in zip(samples, values, strict=True))
    (tmp_path / "events.tsv").write_text(f"sample\tvalue\ttrial_type\n{rows}")
    kind = datasets.ErpCore2021_P3
    monkeypatch.setattr(kind, "data_path", lambda *_, **__: ["mocked"])
    monkeypatch.setattr(kind, "events_path", lambda *_: tmp_path / "events.tsv")
    monkeypatch.setattr("moabb.datasets.erpcore2021.read_raw_bids", lambda **_: raw_of(signals))
    recipe = {"features": [{"kind": "window_means", "count": 1}]}
    window = recipe | {"epochs": {"start": 0.3, "stop": 0.4}}
    subject = jaxsel.prepare(kind(), window, subjects=[1])["1"]
    np.testing.assert_allclose(subject.X[subject.y == "Target"], 1e-5, rtol=0.05)
    assert jaxsel.prepare(kind(), recipe, subjects=[1])["1"].span.tolist() == [-0.2, 0.8]


def test_annotated_artifacts_are_no_events(datasets, tmp_path, monkeypatch):
    def download(url, *_):
        run = {
            "X": 10 * noise(250 * 66, 25, seed=url.endswith("T.mat")),
            "trial": 250 + 2000 * np.arange(8),
            "y": 1 + np.arange(8) % 4,
            "artifacts": np.arange(8) == 2,
            "fs": 250,
            "age": 22,
            "gender": "female",
            "classes": np.array(["left hand", "right hand", "feet", "tongue"], object),
        }
        scipy.io.savemat(tmp_path / url[-8:], {"data": run})
        return str(tmp_path / url[-8:])

    monkeypatch.setattr("moabb.datasets.download.data_dl", download)
    subject = jaxsel.prepare(datasets.BNCI2014_001(artifact_handling="annotate"), subjects=[1])["1"]
    assert subject.y.tolist() == ["left_hand", "right_hand", "feet", "tongue"] * 4
    assert "Times count from the task's start, 2 s after each marker" in subject.notes


@pytest.mark.parametrize("name", ["Cho2017", "Nakanishi2015"])
def test_trials_that_moabb_sorts_have_an_unknown_order(datasets, tmp_path, monkeypatch, name):
    if name == "Cho2017":
        sides = {
            f"imagery_{side}": 9 * noise(68, 8000, seed=len(side)) for side in ("left", "right")
        }
        eeg = sides | {"imagery_event": 1.0 * (np.arange(8000) % 400 == 20), "srate": RATE}
    else:
        eeg = 9 * noise(12, 8, 1114, 15).astype(np.float32)
    scipy.io.savemat(tmp_path / "s.mat", {"eeg": eeg})
    monkeypatch.setattr(getattr(datasets, name), "data_path", lambda *_, **__: tmp_path / "s.mat")
    subject = jaxsel.prepare(getattr(datasets, name)(), subjects=[1])["1"]
    assert (subject.caveats, subject.blocks) == ((), None)
    assert any("the order in which they were recorded is unknown" in note for note in subject.notes)
