import shutil

import mne
import numpy as np
import pytest
import scipy.signal

import jaxsel
from jaxsel.data.signals.simulate import CHANNELS, simulate_run
from tests.helpers import PHYSIONET_RECIPE, SIMULATED_RECIPE


def test_physionet_matches_scipy_from_the_raw_samples(data, physionet_store):
    raw = mne.io.read_raw_edf(data / "physionet/S002/S002R08.edf", verbose="error")
    signals = raw.get_data() - raw.get_data().mean(axis=0)
    sos = scipy.signal.butter(4, [1, 45], "bandpass", fs=160, output="sos")
    signals = scipy.signal.sosfiltfilt(sos, signals)
    cues = [cue for cue in raw.annotations if cue["description"] != "T0"]
    trials = np.stack([signals[:, round(cue["onset"] * 160) + 80 :][:, :480] for cue in cues])
    _, density = scipy.signal.welch(trials, 160, "hamming", 160)
    powers = [density[..., low:high].sum(axis=-1) for low, high in [(8, 13), (13, 20), (20, 30)]]

    store = jaxsel.load(physionet_store)
    assert list(store) == ["S001", "S002", "S003"]
    subject = store["S002"]
    assert subject.runs.tolist() == ["4"] * 15 + ["8"] * 15 + ["12"] * 15
    expected = np.log(np.stack(powers, axis=-1)).reshape(15, 192)
    np.testing.assert_allclose(subject.X[15:30], expected, atol=1e-3)
    names = {"T1": "left", "T2": "right"}
    assert subject.y[15:30].tolist() == [names[cue["description"]] for cue in cues]
    index = 3 * raw.ch_names.index("C3..") + 1
    assert subject.feature_names[index] == "C3_low_beta"
    assert (subject.channels[index], subject.bands[index]) == ("C3", "low_beta")
    assert subject.band_edges[index].tolist() == [13, 20]
    assert store.recipe["epochs"]["events"] == names


def test_simulated_rhythms_weaken_opposite_the_imagined_hand(simulated_store):
    subject = jaxsel.load(simulated_store)["A"]
    assert subject.class_names == ("right", "left")
    assert list(dict.fromkeys(subject.runs)) == ["1", "2", "10"]
    change = subject.X[subject.y == "left"].mean(0) - subject.X[subject.y == "right"].mean(0)
    ranked = [subject.feature_names[i] for i in np.argsort(change)]
    assert set(ranked[:2]) == {"C4_mu", "C4_beta"}
    assert set(ranked[-2:]) == {"C3_mu", "C3_beta"}


@pytest.fixture
def command(tmp_path):
    """Save recordings as runs of subject A, and return the command that prepares them."""

    def make(*raws, recipe=SIMULATED_RECIPE):
        files = [tmp_path / f"A_{run}_raw.fif" for run in range(1, len(raws) + 1)]
        for raw, file in zip(raws, files, strict=True):
            raw.save(file, overwrite=True, verbose="error")
        (tmp_path / "r.toml").write_text(recipe)
        return "prepare", *files, "--recipe", tmp_path / "r.toml", "-o", tmp_path / "new/f.h5"

    return make


@pytest.fixture
def prepared(cli, command):
    def make(*raws, **options):
        arguments = command(*raws, **options)
        assert cli(*arguments)[0] == 0
        return jaxsel.load(arguments[-1])["A"]

    return make


def run(seed=0):
    return simulate_run(np.random.default_rng(seed), 8)


def with_samples(value, where=slice(None)):
    raw = run()
    raw[CHANNELS.index("Cz"), where] = value
    return raw


def preprocessed(lines):
    return f"{SIMULATED_RECIPE}\n[preprocessing]\n{lines}"


def test_runs_are_matched_by_channel_name(prepared):
    expected = prepared(run(0), run(1))
    shuffled = run(1).reorder_channels(list(CHANNELS[::-1])).rename_channels(str.lower)
    np.testing.assert_array_equal(prepared(run(0), shuffled).X, expected.X)


def test_the_reference_is_formed_before_channels_are_picked(prepared):
    everything = prepared(run(), recipe=preprocessed("reference = 'average'"))
    picked = prepared(run(), recipe=preprocessed("reference = 'average'\nchannels = ['c4', 'C3.']"))
    assert picked.feature_names == ("C4_mu", "C4_beta", "C3_mu", "C3_beta")
    columns = [everything.feature_names.index(name) for name in picked.feature_names]
    np.testing.assert_allclose(picked.X, everything.X[:, columns])


def test_a_reference_channel_is_subtracted_and_left_out(prepared):
    by_hand = run()
    by_hand[:] = by_hand.get_data() - by_hand.get_data("Cz")
    expected = prepared(by_hand, recipe=preprocessed("exclude = ['Cz']"))
    subject = prepared(run(), recipe=preprocessed("reference = 'cz'"))
    assert subject.feature_names == expected.feature_names
    np.testing.assert_allclose(subject.X, expected.X, atol=1e-5)


def test_unusable_epochs_are_dropped_and_counted(prepared):
    whole = prepared(run())
    raw = run().crop(3, 30)
    raw.annotations.append(9, 0.5, "BAD_blink")
    subject = prepared(raw)
    kept = [trial for trial in range(8) if (whole.X[trial] == subject.X).all(axis=1).any()]
    assert kept == [1, 3, 4, 5, 6]
    assert subject.n_dropped >= 2
    assert subject.y.tolist()[-5:] == whole.y[kept].tolist()


def test_without_a_recipe_the_defaults_are_printed(cli, recordings, tmp_path):
    _, output, _ = cli("prepare", recordings[0], "-o", tmp_path / "f.h5")
    assert "Default recipe" in output
    assert jaxsel.load(tmp_path / "f.h5")["A_1_raw"].X.shape == (16, 48)


BAD_RECORDINGS = {
    "A_2_raw.fif: channel Cz is missing, but": lambda: (run(), run(1).drop_channels("Cz")),
    "A_1_raw.fif: channel Cz is missing, but": lambda: (run(1).drop_channels("Cz"), run()),
    "A_2_raw.fif: there is no event right, left": lambda: (run(), run(1).set_annotations(None)),
    "A_2_raw.fif: it repeats trials of": lambda: (run(), run()),
    "A_1_raw.fif: channel Cz is flat": lambda: (with_samples(1e-3),),
    "channel Cz is NaN or infinite at 2 s": lambda: (with_samples(np.nan, slice(256, 260)),),
    "Cz_mu is -inf in the trial at 4 s": lambda: (with_samples(0, slice(500, 1000)),),
}


@pytest.mark.parametrize("message", BAD_RECORDINGS)
def test_bad_recordings(refused, command, message):
    assert message in refused(*command(*BAD_RECORDINGS[message]()))


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        (preprocessed("channels = ['C5']"), "channel 'C5' is missing"),
        (preprocessed("band_pass = { low = 1, high = 70 }"), "above the Nyquist"),
        (SIMULATED_RECIPE.replace("{ right", "{ feet = 'feet', right"), "event 'feet'"),
        (SIMULATED_RECIPE.replace("stop = 3", "stop = 300"), "all 8 epochs"),
        (SIMULATED_RECIPE.replace("[A-Z]", "S"), "does not match"),
        (SIMULATED_RECIPE + "[[features]]\nkind = 'band_power'", "the name 'Fp1_mu'"),
    ],
)
def test_recipes_that_do_not_fit_the_recording(refused, command, recipe, message):
    line = refused(*command(run(), recipe=recipe))
    assert "A_1_raw.fif" in line
    assert message in line


def test_bad_files(refused, command, tmp_path):
    _, file, *options = command(run())
    assert "already given" in refused("prepare", file, file, *options)
    assert "B_1.edf: No such file" in refused("prepare", tmp_path / "B_1.edf", *options)
    assert "not overwritten" in refused("prepare", file, "-o", file)
    file.write_bytes(file.read_bytes()[:100_000])
    assert "A_1_raw.fif: the recording is truncated" in refused("prepare", file, *options)


@pytest.mark.parametrize("length", [0, 100, 5000, 1_000_000, -1])
def test_a_truncated_edf_leaves_the_old_store(data, refused, simulated_store, tmp_path, length):
    cut = tmp_path / "S002R04.edf"
    cut.write_bytes((data / "physionet/S002/S002R04.edf").read_bytes()[:length])
    store = shutil.copy(simulated_store, tmp_path)
    good = data / "physionet/S002/S002R08.edf"
    line = refused("prepare", good, cut, "--recipe", PHYSIONET_RECIPE, "-o", store)
    assert "S002R04.edf: the recording is truncated" in line


def test_an_edf_of_unknown_length_is_read(data, cli, tmp_path):
    content = bytearray((data / "physionet/S001/S001R04.edf").read_bytes())
    content[236:244] = b"-1      "
    (tmp_path / "open.EDF").write_bytes(content)
    assert "a recording of 125 s at 160 Hz" in cli("info", tmp_path / "open.EDF")[1]


def test_truncated_brainvision(data, refused, tmp_path):
    for name in ("test.vhdr", "test.vmrk"):
        shutil.copyfile(data / "formats" / name, tmp_path / name)
    (tmp_path / "test.eeg").write_bytes((data / "formats/test.eeg").read_bytes()[:200_000])
    assert "truncated" in refused("info", tmp_path / "test.vhdr")


def test_runs_of_another_task_are_not_mislabelled(data, refused, tmp_path):
    feet = data / "physionet/S001/S001R06.edf"
    line = refused("prepare", feet, "--recipe", PHYSIONET_RECIPE, "-o", tmp_path / "f.h5")
    assert "files.runs (4, 8, 12)" in line
