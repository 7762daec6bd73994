"""Real samples, and simulated files in the layouts of sets that are not at hand."""

import gzip
import shutil
import zipfile

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

import jaxsel
from jaxsel.data.readers.files import read_file
from jaxsel.data.readers.options import Input
from jaxsel.data.signals.simulate import simulate_run
from tests.helpers import ROOT

RNG = np.random.default_rng(0)
RECIPES = ROOT / "data_prep"

DESCRIBED = {
    "bci2/SelfRegulationSCP2_TEST.ts": ["180 epochs of 4.5 s at 256 Hz", "eeg: 6, eog: 1"],
    "consumer/EEG Eye State.arff": ["14980 rows x 15", "0: 8257, 1: 6723", "set input.rate"],
    "consumer/muse_p300.csv": ["at 256 Hz", "(eeg: 4): TP9, AF7, AF8, TP10\n", "1: 165, 2: 32"],
    "consumer/openbci_raw.txt": ["at 250 Hz", "8 channels", "Flat: Ch3", "Railed: Ch7"],
    "emotiv/01/articulators.zip": ["160 epochs of 1 s at 256 Hz", "14 channels", "goose: 10"],
    "formats/epoched_v73.mat": ["3 epochs of 0.02 s at 400 Hz", "125 channels", "109: 1, 7: 2"],
    "formats/test.eeg": ["part of test.vhdr", "7.9 s at 1000 Hz", "Stimulus/S255: 5"],
    "formats/test_1ch.gdf": ["30 s at 150 Hz", "ecg: 1"],
    "formats/test_bdf_stim_channel.bdf": ["Events: 1: 7, 2: 1, 4: 1"],
    "formats/test_bin_raw.fif": ["253: 2, 254: 3, 255: 5"],
    "formats/test_epochs.set": ["4 epochs of 0.16 s at 50 Hz"],
    "formats/test_raw_h5.set": ["at 128 Hz", "32 channels", "test_raw.fdt, which is missing"],
    "riken/SubB_6chan_2LR.mat": ["162 epochs of 4 s at 250 Hz", "left: 81", "In uV"],
    "riken/SubC_6chan_2LR_s5.mat": ["90 epochs of 3 s at 256 Hz", "C3, CP3, C4", "In V"],
    "tables/colon.mat": ["62 rows", "-1: 40, 1: 22", "2000 other"],
    "tables/ionosphere.csv": ["351 rows", "no header", "b: 126, g: 225"],
}


@pytest.mark.parametrize("name", DESCRIBED)
def test_info_on_real_files(cli, data, name):
    status, output, _ = cli("info", data / name)
    assert status == 0
    assert [part for part in DESCRIBED[name] if part not in output] == []


@pytest.fixture
def prepared(cli, tmp_path):
    def make(*files, recipe=None):
        options = ("--recipe", RECIPES / f"{recipe}.toml") if recipe else ()
        status, _, errors = cli("prepare", *files, *options, "--jobs", 1, "-o", tmp_path / "f.h5")
        assert status == 0, errors
        return list(jaxsel.load(tmp_path / "f.h5").values())

    return make


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "files", "shapes"),
    [
        ("riken", "riken/*.mat", [(162, 108), (90, 108), (150, 108)]),
        ("bci2_ia", "bci2/*SCP1*", [(561, 18)]),
        ("bci2_ib", "bci2/*SCP2*", [(380, 21)]),
        ("physionet_fists_feet", "physionet/S001/*", [(45, 192)]),
        ("physionet_four_classes", "physionet/S001/*", [(90, 192)]),
        (None, "emotiv/0[12]/*.zip", [(160, 42), (160, 42)]),
        (None, "consumer/muse*", [(197, 12)]),
    ],
)
def test_real_sets(prepared, data, recipe, files, shapes):
    subjects = prepared(*sorted(data.glob(files)), recipe=recipe)
    assert [subject.X.shape for subject in subjects] == shapes


def test_riken_in_either_unit_gives_volts(prepared, data):
    powers = [each.X.mean() for each in prepared(*data.glob("riken/*.mat"), recipe="riken")]
    assert np.ptp(powers) < 3


def test_spikes_and_rails_of_consumer_headsets(prepared, refused, data, tmp_path):
    (eyes,) = prepared(data / "consumer/EEG Eye State.arff", recipe="eye_state")
    assert 1 <= eyes.n_dropped <= 5
    assert all(len(set(eyes.y[eyes.runs == run])) == 1 for run in eyes.runs)
    line = refused("prepare", data / "consumer/openbci_raw.txt", "-o", tmp_path / "o.h5")
    assert "Ch3, Ch4, Ch5, Ch6, Ch8 are flat, and channel Ch7 is railed" in line


@pytest.mark.parametrize(
    ("recipe", "n_features"),
    [("lade_left_right", 256), ("adaptive_ga_three_tasks", 12), ("abc_asf_emotiv", 16 * 1001)],
)
def test_the_papers_feature_counts(prepared, tmp_path, recipe, n_features):
    raw = simulate_run(RNG, 16)
    raw.annotations.description[0] = "foot"
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    (subject,) = prepared(tmp_path / "a_raw.fif", recipe=recipe)
    assert subject.X.shape[1] == n_features
    if n_features == 12:
        assert subject.bands == ("mu",) * 6 + ("beta",) * 6


def test_competition_iii_iva(prepared, refused, tmp_path):
    counts = RNG.integers(-500, 500, (4000, 7)).astype(np.int16)
    names = np.array(["C3", "FC3", "CFC5", "CP3", "C4", "FC4", "CP4"], dtype=object)
    content = {
        "cnt": counts,
        "mrk": {
            "pos": 101 + 600 * np.arange(6),
            "y": [1, 2, 2, 1, np.nan, np.nan],
            "className": np.array(["right", "foot"], dtype=object),
        },
        "nfo": {"fs": 100, "clab": names, "xpos": RNG.random(7), "ypos": RNG.random(7)},
    }
    scipy.io.savemat(path := tmp_path / "data_set_IVa_aa.mat", content)
    recording = read_file(path, Input())
    np.testing.assert_allclose(recording.signals[0], counts.T / 10)
    assert recording.events[0].onset == 1
    (subject,) = prepared(path, recipe="bci3_iva")
    assert (subject.X.shape, subject.n_dropped, subject.is_test) == ((4, 256), 2, None)

    truth = {"true_y": [1, 2, 2, 1, 2, 1], "test_idx": [5, 6]}
    scipy.io.savemat(labels := tmp_path / "true_labels_aa.mat", truth)
    for files in ([path], [path, labels]):
        (subject,) = prepared(*files, recipe="bci3_iva")
        assert subject.y[subject.is_test].tolist() == ["foot", "right"]
    scipy.io.savemat(labels, {"true_y": [2, 2, 2, 1, 2, 1]})
    assert "trial 1 has label 1, but truly 2" in refused("prepare", path, "-o", tmp_path / "f.h5")


def test_competition_iii_i(prepared, tmp_path):
    train, test = RNG.standard_normal((4, 64, 3000)), RNG.standard_normal((3, 64, 3000))
    scipy.io.savemat(tmp_path / "Competition_train.mat", {"X": train, "Y": [[-1], [1], [1], [-1]]})
    scipy.io.savemat(tmp_path / "Competition_test.mat", {"X": test})
    (tmp_path / "true_labels.txt").write_text("  1.0000000e+00\r\n -1.0000000e+00\r\n 1.0e+00\r\n")
    files = sorted(tmp_path.iterdir())
    (subject,) = prepared(*files, recipe="bci3_i")
    assert subject.y[subject.is_test].tolist() == ["tongue", "finger", "tongue"]
    np.testing.assert_allclose(subject.X[4:, ::16], 1e-6 * test.sum(axis=-1) / 4096)
    assert prepared(*files)[0].rate == 1000


@pytest.mark.parametrize(("shape", "test_has_labels"), [((6, 896), False), ((7, 1152), True)])
def test_competition_ii_as_text(prepared, tmp_path, shape, test_has_labels):
    signals = RNG.standard_normal((9, *shape)).round(2)
    rows = np.c_[np.repeat([0, 1, 1], 3), signals.reshape(9, -1)]
    np.savetxt(tmp_path / "Traindata_0.txt", rows[:3], "%.2f")
    np.savetxt(tmp_path / "Traindata_1.txt", rows[3:6], "%.2f", delimiter="\t")
    np.savetxt(tmp_path / "Testdata.txt", rows[6:, 0 if test_has_labels else 1 :], "%.2f")
    np.savetxt(tmp_path / "labels_data_set_ia.txt", [1, 0, 1])
    np.testing.assert_array_equal(
        read_file(tmp_path / "Testdata.txt", Input()).signals, signals[6:]
    )
    (subject,) = prepared(*tmp_path.glob("*.txt"))
    assert "".join(subject.y) == "000111101"
    assert subject.is_test.tolist() == [False] * 6 + [True] * 3


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 0, 1), (0, 2, 1)])
def test_the_order_of_axes_is_found(tmp_path, order):
    signals = RNG.standard_normal((10, 3, 40))
    np.savez(tmp_path / "a.npz", data=signals.transpose(order), y=[1, 2] * 5, fs=20.0)
    recording = read_file(tmp_path / "a.npz", Input())
    np.testing.assert_array_equal(recording.signals, signals)
    assert (recording.rate, recording.events[1].code) == (20, "2")


def test_unclear_arrays_are_listed_and_need_a_recipe(cli, tmp_path):
    path, signals = tmp_path / "a.npz", RNG.standard_normal((10, 20, 30))
    np.savez(path, raw=signals, clean=signals, y=[1, 2] * 5)
    assert "set input.signals\n  raw: 10 x 20 x 30" in cli("info", path)[1]
    with pytest.raises(ValueError, match=r"10 x 20 x 30 is not clear: set input\.axes"):
        read_file(path, Input(signals="raw"))
    options = Input(signals="raw", axes=["trials", "samples", "channels"])
    assert read_file(path, options).signals.shape == (10, 30, 20)


def test_epoched_fif(tmp_path):
    with mne.use_log_level("error"):
        epochs = mne.Epochs(
            simulate_run(np.random.default_rng(0), 4),
            tmin=-0.5,
            tmax=1,
            baseline=None,
            preload=True,
        )
        epochs.save(tmp_path / "a-epo.fif")
    recording = read_file(tmp_path / "a-epo.fif", Input())
    np.testing.assert_allclose(recording.signals, epochs.get_data(), rtol=1e-6)
    assert recording.first_time == -0.5
    codes = [epochs.event_id[recording.name_of(event)] for event in recording.events]
    assert codes == epochs.events[:, 2].tolist()


def export():
    frame = pd.DataFrame(RNG.normal(4200, 30, (600, 2)).round(3), columns=["EEG.AF3", "EEG.O1"])
    frame.insert(
        0, "Timestamp", (1.6e9 + np.arange(600) / 128 + 9 * (np.arange(600) >= 400)).round(3)
    )
    frame.insert(1, "EEG.Counter", np.arange(600) % 128)
    return frame.assign(**{"CQ.AF3": 4, "MarkerValueInt": np.where(frame.index == 64, 7, None)})


@pytest.mark.parametrize("form", ["plain", "milliseconds", "zip", "gz", "other names", "German"])
def test_headset_exports(tmp_path, form):
    frame, path = export(), tmp_path / "a.csv"
    expected = frame[["EEG.AF3", "EEG.O1"]].to_numpy().T
    if form == "milliseconds":
        frame["Timestamp"] *= 1000
    if form == "other names":
        frame = frame.rename(columns={"EEG.AF3": "left", "EEG.O1": "right", "EEG.Counter": "n"})
    frame.to_csv(path, index=False, **({"sep": ";", "decimal": ","} if form == "German" else {}))
    if form == "zip":
        path = shutil.make_archive(tmp_path / "b", "zip", tmp_path, "a.csv")
    if form == "gz":
        (path := tmp_path / "a.csv.gz").write_bytes(
            gzip.compress((tmp_path / "a.csv").read_bytes())
        )
    recording = read_file(tmp_path / path, Input(rate=128 if form == "other names" else None))
    np.testing.assert_array_equal(recording.signals[0], expected)
    assert (recording.rate, recording.joins) == (128, [400 / 128])
    assert [(event.onset, event.code) for event in recording.events] == [(0.5, "7")]


def test_large_pickled_and_damaged_files_are_refused(refused, monkeypatch, tmp_path):
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "0," * 10**6)
    with (tmp_path / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    np.savez(tmp_path / "objects.npz", X=np.array([print]))
    (tmp_path / "cut.ts").write_text("@classLabel true a b\n@data\n1,2:3,4:a\n1,2:3")
    for name in ("bad.mat", "bad.xlsx", "bad.npz", "bad.zip", "bad.gz", "bad.set", "bad.fif"):
        (tmp_path / name).write_bytes(b"not what it says" * 20)
        assert f"{name}: the " in refused("info", tmp_path / name)
    monkeypatch.setattr("jaxsel.data.readers.archives.MAX_TEXT_BYTES", 10**6)
    assert "it unpacks to" in refused("info", tmp_path / "bomb.zip")
    assert "above the limit of 500,000,000" in refused("info", tmp_path / "huge.npy")
    assert "would need pickle" in refused("info", tmp_path / "objects.npz")
    assert "cut.ts: line 4 ends in '3'" in refused("info", tmp_path / "cut.ts")
