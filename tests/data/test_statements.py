"""What a file states is honoured, or named in a note."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

from jaxsel.data.readers import edf
from jaxsel.data.readers.files import read_file
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.triggers import add_triggers
from jaxsel.data.signals.recording import Recording
from tests.data.files import (
    RATE,
    SITES,
    cued,
    epochs_of,
    mu_of_c3_tells_the_class,
    noise,
    only,
    prepared,
    raw_of,
    saved,
    selected,
    table,
    write_edf,
    write_gdf,
)
from tests.helpers import ROOT

CUES = [(3 * trial, b"ab"[trial % 2 :][:1]) for trial in range(10)]


def two_channels(scale=20):
    return {"C3": scale * noise(30 * RATE), "C4": scale * noise(30 * RATE, seed=1)}


@pytest.mark.parametrize("pause", [9, 903])
def test_the_records_of_a_paused_edf_lie_at_their_times(cli, tmp_path, pause):
    starts = np.r_[:31, 31 + pause : 60 + pause]
    clock = (starts[:, None] + np.arange(RATE) / RATE).ravel()
    rhythm = 60 * np.sin(20 * np.pi * clock) * (clock // 3 % 2 == 0)
    signals = {"C3": 10 * noise(len(clock)) + rhythm, "C4": 10 * noise(len(clock), seed=1)}
    times = [*range(0, 36, 3), *range(30 + pause, 60 + pause, 3)]
    cues = [(time, b"ab"[time // 3 % 2 :][:1]) for time in times]
    path = write_edf(tmp_path / "p.edf", signals, ["uV"] * 2, cues, starts.tolist())
    subject, output = only(cli, tmp_path, path, recipe="preprocessing.band_pass = {low=1, high=40}")
    assert (len(subject.X), subject.n_dropped) == (19, 3)
    assert mu_of_c3_tells_the_class(subject)
    assert ("at most 600 s" in output) == (pause > edf._LONGEST_PAUSE_SECONDS)


@pytest.mark.parametrize(
    ("units", "volts"),
    [
        *((each, 1e-6) for each in (["", ""], ["uv", "UV"], ["µV", "microV"], ["uV", ""])),
        (["nV", "nV"], 1e-9),
        (["mV", "mv"], 1e-3),
    ],
)
def test_the_units_of_an_edf(tmp_path, units, volts):
    signals = two_channels(300)
    recording = read_file(write_edf(tmp_path / "u.edf", signals, units, CUES), Input())
    found = recording.signals[0] * {"V": 1, "uV": 1e-6}[recording.likely_unit()]
    np.testing.assert_allclose(found / volts, np.round(list(signals.values())), atol=1e-6)


def test_a_unit_in_the_recipe_is_not_applied_on_top_of_the_files(cli, tmp_path):
    path = write_edf(tmp_path / "u.edf", two_channels(), ["uV"] * 2, CUES)
    plain, _ = only(cli, tmp_path, path)
    subject, output = only(cli, tmp_path, path, recipe='input.unit = "uV"')
    np.testing.assert_array_equal(subject.X, plain.X)
    assert "input.unit has no effect" in output


@pytest.mark.parametrize(("name", "physical"), [("MARKER", 32767), ("Trigger", 32760)])
def test_the_codes_of_an_edf_trigger_survive_scaling(cli, tmp_path, name, physical):
    marker = np.zeros(30 * RATE // 2)  # at half the rate
    marker[:: 3 * RATE // 2] = [1, 2] * 5
    signals = two_channels() | {name: marker, "COUNTER": np.arange(30 * RATE) % 128}
    path = write_edf(tmp_path / "h.edf", signals, ["uV"] * 4, physical=physical)
    subject, _ = only(cli, tmp_path, path)
    assert (subject.y.tolist(), subject.channel_names) == (["1", "2"] * 5, ["C3", "C4"])


def test_annotations_in_a_code_page(cli, tmp_path):
    cues = [(time, ("Füße" if text == b"a" else "Hände").encode("cp1252")) for time, text in CUES]
    subject, output = only(cli, tmp_path, write_edf(tmp_path / "c.edf", two_channels(), "VV", cues))
    assert subject.class_names == ("Füße", "Hände")
    assert "read as cp1252" in output
    assert "EEG in volts is not of this size; set input.unit" in output


def test_annotations_in_a_given_encoding(cli, tmp_path):
    cues = [(time, ("右手" if text == b"a" else "左手").encode("cp932")) for time, text in CUES]
    path = write_edf(tmp_path / "c.edf", two_channels(), "VV", cues)
    subject, output = only(cli, tmp_path, path, "--encoding", "cp932")
    assert subject.class_names == ("右手", "左手")
    assert "encoding" not in output


def test_triggers_beside_annotations_are_named_and_can_be_chosen(cli, tmp_path):
    raw = cued(10, [*SITES, "Trigger"])
    trigger = np.zeros(raw.n_times)
    trigger[200 : 2000 : 3 * RATE] = 5, 6, 6, 5, 5, 6
    raw[4, :] = 1e-6 * trigger
    path = saved(raw, tmp_path / "t_raw.fif")
    subject, output = only(cli, tmp_path, path)
    assert subject.class_names == ("a", "b")
    assert "A trigger channel holds others (5, 6)" in output
    for recipe in ('input.label = "Trigger"', 'epochs.events = { 5 = "5", 6 = "6" }'):
        assert "".join(only(cli, tmp_path, path, recipe=recipe)[0].y) == "566556"


@pytest.mark.parametrize("keeps", [False, True])
def test_the_graz_layout(cli, tmp_path, keeps):
    true = np.array([1, 2, 3, 4, 2, 1, 2, 1])
    files = [
        write_gdf(tmp_path / "A01T.gdf", 768 + true[::-1], rejected=[0]),
        write_gdf(tmp_path / "A01E.gdf", [783] * 8, rejected=[1, 2], seed=1),
    ]
    for part, labels in (("T", true[::-1]), ("E", true)):
        scipy.io.savemat(tmp_path / f"A01{part}.mat", {"classlabel": labels[:, None]})
    recipe = (ROOT / "data_prep" / "graz_left_right.toml").read_text().replace("version = 1", "")
    recipe = recipe.replace("keep_marked = false", f"keep_marked = {str(keeps).lower()}")
    given = [*tmp_path.glob("*.mat")] * keeps  # Otherwise they are found beside the recordings.
    subject, output = only(cli, tmp_path, *given, *files, recipe=recipe)
    initials = "".join(name[0] for name in subject.y)
    assert (subject.name, initials) == ("A01", "lrlrrllrrlrl" if keeps else "rlrrllrlrl")
    assert subject.is_test.sum() == 5 + keeps
    assert "2 trials are marked for rejection" in output


def test_unknown_cues_ask_for_their_labels(refused, tmp_path):
    path = write_gdf(tmp_path / "A01E.gdf", [783] * 4)
    assert "such as A01E.mat" in refused("prepare", path, "-o", tmp_path / "f.h5")


@pytest.mark.parametrize("is_marked", [False, True])
def test_only_the_epochs_at_a_gap_are_dropped(cli, tmp_path, is_marked):
    raw = cued()
    raw[1 if is_marked else slice(None), 8 * RATE : 8 * RATE + 30] = np.nan
    if is_marked:
        raw.annotations.append(8, 0.3, "BAD_lost")
    recipe = "preprocessing = { band_pass = { low = 1, high = 40 }, resample = 90 }"
    subject, _ = only(cli, tmp_path, saved(raw, tmp_path / "g_raw.fif"), recipe=recipe)
    assert (len(subject.X), subject.n_dropped) == (29, 1)
    assert mu_of_c3_tells_the_class(subject)


def test_an_epoch_is_not_taken_from_beyond_a_join(cli, tmp_path):
    raw = cued()
    raw.annotations.append(4.2, 0, "boundary")
    assert only(cli, tmp_path, saved(raw, tmp_path / "j_raw.fif"))[0].n_dropped == 1


def test_gaps_in_epochs_and_in_text(cli, tmp_path):
    signals = noise(10, 3, 200)
    signals[4, :, 150:] = np.nan
    np.savez(tmp_path / "a.npz", X=signals, y=np.arange(10) % 2, fs=RATE)
    assert only(cli, tmp_path, tmp_path / "a.npz")[0].y.tolist() == list("010110101")
    frame = pd.DataFrame(10 * noise(30 * RATE, 4), columns=SITES).assign(Marker=0)
    frame.loc[:: 3 * RATE, "Marker"] = [1, 2] * 5
    frame.loc[100:110, SITES] = np.nan
    frame.to_csv(tmp_path / "h.csv", index=False)
    subject, _ = only(cli, tmp_path, tmp_path / "h.csv", recipe=f"input.rate = {RATE}")
    assert (len(subject.X), subject.n_dropped) == (9, 1)


def test_a_channel_that_any_run_marks_as_bad_is_left_out_of_all(cli, tmp_path):
    for run, bad in enumerate(([], ["Oz"], ["F3"])):
        raw = cued(10, seed=run)
        raw.info["bads"] = bad
        saved(raw, tmp_path / f"S{run}_raw.fif")
    recipe = "files.pattern = '(?P<subject>S)'\npreprocessing.reference = 'average'"
    subject, output = only(cli, tmp_path, *tmp_path.glob("*.fif"), recipe=recipe)
    assert subject.sensors == ("C3", "C4")
    assert "marks them as bad: F3, Oz" in output


def test_projectors_and_filters_are_named(cli, tmp_path):
    raw = cued().set_eeg_reference(projection=True, verbose="error")
    path = saved(
        epochs_of(raw.filter(None, 15, verbose="error"), proj=False), tmp_path / "a-epo.fif"
    )
    _, output = only(cli, tmp_path, path)
    assert "projectors are not applied: Average EEG reference" in output
    assert "filtered to 0 to 15 Hz, so little is left of high_beta" in output


def test_the_subjects_and_runs_of_one_file(cli, tmp_path):
    rows, signals = np.arange(24), noise(24, 3, 200)
    np.savez(tmp_path / "a.npz", X=signals, y=rows % 2, fs=RATE, who=rows // 2 % 2, part=rows // 12)
    whole, _ = only(cli, tmp_path, tmp_path / "a.npz")
    store, _ = prepared(
        cli, tmp_path, tmp_path / "a.npz", recipe='[input]\nsubject="who"\ngroup="part"'
    )
    assert list(store) == ["0", "1"]
    np.testing.assert_array_equal(store["1"].X, whole.X[rows // 2 % 2 == 1])
    assert "".join(store["1"].runs) == "000000111111"


def test_fieldtrip_trials_that_start_at_different_times_are_refused(refused, tmp_path):
    trials, times = np.empty(4, object), np.empty(4, object)
    for index in range(4):
        trials[index], times[index] = noise(2, 200), np.arange(200) / RATE - index / 10
    fields = {"trial": trials, "time": times, "label": np.array(["C3", "C4"], object)}
    scipy.io.savemat(tmp_path / "f.mat", {"data": fields})
    assert "ft_redefinetrial" in refused("info", tmp_path / "f.mat")


def test_options_without_an_effect_get_a_warning(cli, tmp_path):
    recipe = """input = { sheet = "a", subject = "b", first_time = 1 }
        files.test = "held"
        preprocessing.neighbours = 3"""
    _, output = only(cli, tmp_path, saved(cued(), tmp_path / "a_raw.fif"), recipe=recipe)
    assert "input.first_time, input.subject, input.sheet have no effect" in output
    assert "files.test, preprocessing.neighbours have no effect" in output
    path = table(tmp_path / "t.csv", label=np.arange(60) % 2)
    _, output = only(cli, tmp_path, path, recipe="epochs.reject = 100")
    assert "[epochs] has no effect on a table" in output
    _, output = selected(cli, path, "--sheet", "a", "--subject-folds", 3)
    assert "input.sheet has no effect" in output
    assert "--subject-folds has no effect" in output


def test_a_biosemi_pause_is_a_join():
    status = np.zeros(1000)
    status[[*range(5), *range(600, 605)]], status[300] = 2**16, 7
    recording = Recording(np.stack([noise(1000), status])[None], RATE, ["Cz", "Status"])
    add_triggers(recording, None, is_biosemi=True)
    assert (recording.joins, [each.code for each in recording.events]) == ([6], ["7"])


def test_a_bdf_status_with_a_range_of_its_own(cli, tmp_path):
    pytest.importorskip("edfio", "0.4.10")
    status = np.zeros(30 * RATE)
    status[:: 3 * RATE] = [1, 2] * 5
    signals = np.vstack([1e-5 * noise(4, len(status)), status])
    raw_of(signals, [*SITES, "Status"], types=["eeg"] * 4 + ["stim"]).export(tmp_path / "a.bdf")
    assert "".join(only(cli, tmp_path, tmp_path / "a.bdf")[0].y) == "12" * 5
