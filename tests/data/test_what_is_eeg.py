"""Other channels, clocks and identifiers stay out of the features."""

import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.data.signals.channel_types import strangers, type_by_name, types_of
from jaxsel.data.tables.columns import kind_by_name
from tests.data.files import NAMES, RATE, SITES, cued, noise, only, saved, selected, table

OTHERS = {
    "stim": "Trigger,TRIG,Status,STI 014,MARKER_HARDWARE,MarkerValueInt,Event marker,DIN1",
    "eog": "HEO,VEOU,HEOG,EOG-left,EOG:ch01,EEG LOC-REF,IO1,LO2,E1-M2",
    "ecg": "EKG,ECG II,EEG EKG1-REF,Pulse,Plet,SpO2,HR,PPG2",
    "emg": "EMG submental,Chin1,LEMG,Left Leg",
    "gsr": "GSR1,EDA,Temp",
    "resp": "Resp oro-nasal,Airflow,THOR RES,Abdomen",
    "motion": "GYROX,ACC_X,Accel Channel 0,x_dir,MOT.Q0,Z",
    "misc": "COUNTER,Sample Index,TIME_STAMP_ms,Battery,CQ_AF3,RAW_CQ,Right AUX,Erg1,DC03",
}
BRAIN = "Fp1,EEG Fpz-Cz,T7,FCC3h,A1,B32,E1,E128,Ch7,EEG 001,EEG-0,EXG Channel 3,Iz,CB1,TP10"


@pytest.mark.parametrize("kind", OTHERS)
def test_the_names_that_vendors_use(kind):
    names = OTHERS[kind].split(",")
    assert {name: type_by_name(name) for name in names} == dict.fromkeys(names, kind)


def test_eeg_is_not_left_out():
    assert set(types_of(BRAIN.split(","))) == {"eeg"}
    assert types_of(["EXG1", "EXG2"]) == ["eeg", "eeg"]
    assert types_of([*SITES, "EXG1"])[-1] == "misc"
    assert strangers([*SITES, "FCC3h", "EEG Fpz-Cz", "Probe"]) == ["Probe"]
    assert strangers(["Ch1", "Ch2", "Cz"]) == []
    assert strangers([*SITES, "Cz", "Pz", "C3A2", "Sp1", "T7/T3", "NFp1"]) == []
    strip = [f"LT{number}" for number in range(1, 5)]
    assert strangers([*(f"G{number}" for number in range(1, 17)), *strip, "Probe"]) == ["Probe"]
    assert strangers([*SITES, "Cz", *strip]) == strip


def test_other_channels_reach_neither_the_features_nor_the_reference(cli, tmp_path):
    raw = cued(names=[*SITES, "VEO", "EKG", "Line 7", "Line 8"])
    raw[6, :] = 1e-6 * (np.arange(raw.n_times) % 300 < 10)
    raw[7, :] = 1e-6 * (np.arange(raw.n_times) % 256)
    recipe = "[preprocessing]\nreference = 'average'\n"
    plain, _ = only(
        cli, tmp_path, saved(raw.copy().pick(SITES), tmp_path / "a_raw.fif"), recipe=recipe
    )
    subject, output = only(cli, tmp_path, path := saved(raw, tmp_path / "b_raw.fif"), recipe=recipe)
    np.testing.assert_array_equal(subject.X, plain.X)
    assert "not EEG: VEO (eog), EKG (ecg), Line 7 (misc), Line 8 (misc)" in output
    subject, _ = only(cli, tmp_path, path, recipe=recipe + "eeg = ['veo']")
    assert (subject.sensors, subject.caveats) == ((*SITES, "VEO"), ())


def test_an_odd_name_is_left_out_unless_the_recipe_names_it(cli, tmp_path):
    raw, recipe = cued(names=[*SITES, "Probe"]), "[preprocessing]\nreference = 'average'\n"
    path = saved(raw, tmp_path / "a_raw.fif")
    subject, output = only(cli, tmp_path, path, recipe=recipe)
    plain = jaxsel.prepare(raw.pick(SITES), tmp_path / "recipe.toml")["subject"]
    np.testing.assert_allclose(subject.X, plain.X)
    assert "Left out, as they are not named like the other electrodes: Probe" in output
    assert subject.caveats == ()
    for key in ("eeg = ['probe']", "channels = ['C3', 'Probe']"):
        assert "Probe" in only(cli, tmp_path, path, recipe=recipe + key)[0].channel_names
    subject, _ = only(cli, tmp_path, path, recipe="preprocessing.reference = 'Probe'")
    assert (subject.channel_names, subject.sensors[-1]) == (SITES, "Probe")


def test_a_model_that_was_trained_on_an_odd_name_predicts_as_it_did(cli, tmp_path, monkeypatch):
    raw = cued().rename_channels({"C3": "Probe"})
    path = saved(raw, tmp_path / "a_raw.fif")
    with monkeypatch.context() as patch:
        patch.setattr("jaxsel.data.signals.preprocessing.strangers", lambda names: [])
        only(cli, tmp_path, path, recipe="preprocessing.reference = 'average'")
        selected(cli, tmp_path / "features.h5", "--max-features", 1)
        before = cli("predict", tmp_path / "out", path)
    assert list(jaxsel.load_model(tmp_path / "out/models/a_raw.npz").kept_names) == ["Probe_mu"]
    assert cli("predict", tmp_path / "out", path)[:2] == (0, before[1])


def test_the_extractor_follows_the_same_rule():
    signals, names = noise(5, 3, 200), ["C3", "Trigger", "C4"]
    with pytest.warns(UserWarning, match="not EEG: Trigger"):
        found = jaxsel.FeatureExtractor(rate=RATE, channels=names).fit_transform(signals)
    plain = jaxsel.FeatureExtractor(rate=RATE).fit_transform(signals[:, ::2])
    np.testing.assert_array_equal(found, plain)
    extractor = jaxsel.FeatureExtractor(rate=RATE, channels=names, eeg=["Trigger"])
    assert set(extractor.fit(signals).channels_) == set(names)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (
            "clock",
            "Timestamp,TimeStamp,time_stamp,Time (s),unix_time,onset,DateTime,elapsed_ms,Zeit",
        ),
        ("subject", "Subj,SubjectID,participant no.,PATIENT_ID"),
        ("source", "TrialNo,trial_index,Trial #,trialnumber,Epoch ID,filename"),
        ("number", "ID,Unnamed: 0,row_number,sample_idx,window,#"),
        (None, "reaction_time,sample_entropy,engagement_index,T7,t_12,sample_3,C3_mu,time_1,s,min"),
    ],
)
def test_the_names_of_clocks_and_identifiers(kind, names):
    found = {name: kind_by_name(name) for name in names.split(",")}
    assert found == dict.fromkeys(found, kind)


def test_clocks_and_identifiers_are_known_by_their_values_too(cli, tmp_path):
    rows, order = np.arange(60), np.random.default_rng(0).permutation(60)
    others = {
        "a": 12.5 + 4.1 * rows + noise(60) / 2,
        "b": 1.6e12 + 4321 * order,
        "c": 101 + order,
        "d": [f"2024-05-06 10:{minute:02}:00" for minute in order],
        "e": 3 + rows % 2,
        "EOG_mu": noise(60),
        "Marker": order % 3,
    }
    path = table(tmp_path / "t.csv", **others, label=rows % 2, age=order % 30)
    subject, output = only(cli, tmp_path, path)
    assert subject.feature_names == (*NAMES, "age")
    assert f"left out: {', '.join(others)}" in output
    assert selected(cli, path, "--feature", "a")[0].n_features[0] == 10


def test_a_frame_with_a_clock_gets_a_warning():
    X = pd.DataFrame(noise(60, 8), columns=[*NAMES[:7], "Timestamp"])
    with pytest.warns(UserWarning, match="Timestamp look like clocks or identifiers"):
        jaxsel.Selector("k-best", "ridge").fit(X, np.arange(60) % 2)


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_a_clock_of_trials_does_not_make_a_recording(cli, tmp_path, start):
    frame = pd.DataFrame(noise(60, 4), columns=SITES)
    frame = frame.assign(time=start + 4 * np.arange(60), label=np.arange(60) % 2)
    for has_header in (True, False):
        frame.to_csv(tmp_path / "t.csv", index=False, header=has_header)
        assert only(cli, tmp_path, tmp_path / "t.csv")[0].X.shape == (60, 4)
