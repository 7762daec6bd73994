"""Many subjects: reruns, workers, downloads, splits and what an ICA may see."""

import shutil

import h5py
import mne
import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.data import preparing as study
from jaxsel.data.sources.files import Files, sort_files
from tests.helpers import ROOT, SIMULATED_RECIPE

FAST = "--optimizer", "none", "--classifier", "lda", "--inner-cv", "2"


@pytest.fixture
def prepare(cli, recordings, tmp_path):
    files = [tmp_path / shutil.copy(file, tmp_path) for file in recordings]

    def run(*options, recipe=SIMULATED_RECIPE, only=slice(None)):
        (tmp_path / "r.toml").write_text(recipe)
        command = "prepare", *files[only], "--recipe", tmp_path / "r.toml", "-o", tmp_path / "f.h5"
        status, output, errors = cli(*command, *options)
        assert status == 0, errors
        return output

    return run


def test_a_rerun_computes_only_what_changed(prepare, monkeypatch, recordings, tmp_path):
    prepare()
    first, computed, real = jaxsel.load(tmp_path / "f.h5"), [], study.try_to_prepare
    monkeypatch.setattr(
        study, "try_to_prepare", lambda files, **k: computed.append(files.name) or real(files, **k)
    )
    assert "earlier store: A, B" in prepare()
    np.testing.assert_array_equal(jaxsel.load(tmp_path / "f.h5")["B"].X, first["B"].X)
    shutil.copy(recordings[0], tmp_path / "B_2_raw.fif")
    prepare()
    with h5py.File(tmp_path / "f.h5", "r+") as file:
        del file["subjects/0/X"]
    prepare()
    prepare(recipe=SIMULATED_RECIPE.replace("stop = 3", "stop = 2"))
    assert computed == ["B", "A", "A", "B"]


@pytest.mark.slow
def test_workers_give_the_same_store_and_the_same_errors(prepare, cli, simulated_store, tmp_path):
    prepare("--jobs", 2)
    for name, subject in jaxsel.load(simulated_store).items():
        np.testing.assert_allclose(jaxsel.load(tmp_path / "f.h5")[name].X, subject.X)
    (tmp_path / "B_2_raw.fif").write_bytes(b"broken")
    command = "prepare", *tmp_path.glob("*.fif"), "--jobs", 2, "-o", tmp_path / "f.h5"
    assert "B_2_raw.fif: the recording is truncated" in cli(*command)[2]


def test_different_rates(prepare, refused, tmp_path):
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_fif(tmp_path / "B_1_raw.fif", preload=True).resample(100)
        raw.save(tmp_path / "B_1_raw.fif", overwrite=True)
    assert "differ in rate (100, 128 Hz)" in prepare(only=slice(4))
    command = "prepare", *tmp_path.glob("B*.fif"), "--recipe", tmp_path / "r.toml"
    assert "set preprocessing.resample" in refused(*command, "-o", tmp_path / "f.h5")
    assert "differ in" not in prepare(recipe=SIMULATED_RECIPE + "[preprocessing]\nresample = 100")


@pytest.mark.slow
def test_an_ica_sees_no_test_trial_and_travels_with_the_model(prepare, cli, recordings, tmp_path):
    with_ica = SIMULATED_RECIPE + "[preprocessing]\nica = { kurtosis = 1e-9, max_removed = 1 }"
    recipe = with_ica.replace("[files]", "[files]\ntest = '_10_'")
    assert "ICA of the training 32 trials removed 1" in prepare(recipe=recipe, only=slice(3))
    split = jaxsel.load(tmp_path / "f.h5")["A"]
    output = cli("select", tmp_path / "f.h5", *FAST, "-o", tmp_path)[1]
    assert "official test set" in output
    assert "Warning" not in output
    (held_out,) = pd.read_csv(tmp_path / "results.csv").held_out
    selector = jaxsel.Selector("none", "lda", cv=2).fit(split.X[:32], split.y[:32])
    assert held_out == selector.score(split.X[32:], split.y[32:])
    assert "16 equal training trials" in cli("predict", tmp_path, recordings[2])[2]

    prepare(recipe=with_ica, only=slice(2))
    np.testing.assert_allclose(jaxsel.load(tmp_path / "f.h5")["A"].X, split.X[:32])
    output = cli("select", tmp_path / "f.h5", *FAST, "-o", tmp_path, "--folds", 2)[1]
    assert "No held-out score for A. The ICA was fitted" in output


@pytest.mark.slow
def test_ia_is_scored_on_its_official_test_set(cli, data, tmp_path):
    recipe = ROOT / "data_prep" / "bci2_ia.toml"
    cli("prepare", *data.glob("bci2/*SCP1*"), "--recipe", recipe, "-o", tmp_path / "f.h5")
    assert cli("select", tmp_path / "f.h5", *FAST, "-o", tmp_path)[0] == 0
    (row,) = pd.read_csv(tmp_path / "results.csv").itertuples()
    assert np.fromstring(row.confusion.replace("[", "").replace("]", ""), sep=",").sum() == 293
    assert row.held_out > 0.6


def test_physionet_through_mnes_data_folder(
    cli, refused, data, physionet_store, monkeypatch, tmp_path
):
    def offline(self, name):
        raise ConnectionError(f"no network for {name}")

    monkeypatch.setattr("pooch.Pooch.fetch", offline)
    copies = tmp_path / "MNE-eegbci-data" / "files" / "eegmmidb" / "1.0.0" / "S002"
    shutil.copytree(data / "physionet" / "S002", copies)
    command = "prepare", "--download-to", tmp_path, "-o", tmp_path / "f.h5", "--physionet"
    assert cli(*command, "2")[0] == 0
    expected = jaxsel.load(physionet_store)["S002"].X
    np.testing.assert_allclose(jaxsel.load(tmp_path / "f.h5")["S002"].X, expected)
    assert "could not be downloaded (no network for S003/S003R04.edf)" in refused(*command, "2-3")
    assert "from 1 to 109" in refused(*command, "110")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("a.edf b.edf test.edf", {"a": [False], "b": [False], "test": [False]}),
        ("s1_TEST.ts s1_TRAIN.ts s2_train.ts", {"s1": [False, True], "s2_train": [False]}),
        ("01/task.zip 02/task.zip", {"01": [False], "02": [False]}),
        ("01/a.edf 02/a.edf 02/b.edf", {"01_a": [False], "02_a": [False], "b": [False]}),
        ("y.vhdr y.eeg y.vmrk", {"y": [False]}),
    ],
)
def test_subjects_without_a_pattern(tmp_path, names, expected):
    paths = [tmp_path / name for name in names.split()]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        path.touch()
    subjects, _ = sort_files(paths, Files())
    assert {each.name: [s.is_test for s in each.sources] for each in subjects} == expected


def test_a_file_per_condition(cli, recordings, tmp_path):
    for name, file in zip(("p_rest.fif", "p_task.fif"), recordings, strict=False):
        shutil.copy(file, tmp_path / name)
    pattern = r"files.pattern = '(?P<subject>\w)_(?P<label>[a-z]+)'"
    (tmp_path / "r.toml").write_text(f"{pattern}\nepochs.window = 10")
    cli(
        "prepare", *tmp_path.glob("*.fif"), "--recipe", tmp_path / "r.toml", "-o", tmp_path / "f.h5"
    )
    subject = jaxsel.load(tmp_path / "f.h5")["p"]
    assert set(zip(subject.runs, subject.y, strict=True)) == {
        ("p_rest", "rest"),
        ("p_task", "task"),
    }


def test_a_note_that_holds_for_many_subjects_is_printed_once(cli, recordings, tmp_path):
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_fif(recordings[0], preload=True).filter(None, 15)
        for number in range(4):
            raw.copy().crop(number).save(tmp_path / f"p{number}_raw.fif")
    status, output, _ = cli("prepare", *tmp_path.glob("*.fif"), "-o", tmp_path / "f.h5")
    assert (status, output.count("The file was filtered")) == (0, 1)
    assert "For every subject:\n" in output
