"""From simulated recordings to a model in use, with no recipe written by hand."""

import io
import tomllib
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score

import jaxsel

RATE = 128
CAP = ["FC3", "FC4", "C3", "C4", "CPz", "Pz", "T7", "T8", "O1", "Oz", "O2", "POz"]
QUICK = "--optimizer k-best --classifier lda --max-features 4"


@pytest.fixture
def ran(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()

    def run(command):
        status, output, errors = cli(*command.split())
        assert status == 0, errors
        return output

    return run


def recording(responses, electrodes, n_each, interval, seconds=0, seed=0):
    """Noise of 10 microvolts, in which each event is followed by its class's response."""
    rng, step = np.random.default_rng(seed), round(interval * RATE)
    labels = rng.permutation(list(responses) * n_each)
    signals = 10 * rng.standard_normal((len(CAP), (len(labels) + 2) * step))
    for number, label in enumerate(labels, start=1):
        response = responses[label](np.arange(round(0.8 * step)) / RATE, rng)
        for name in electrodes:
            signals[CAP.index(name), number * step :][: len(response)] += response
    raw = mne.io.RawArray(1e-6 * signals, mne.create_info(CAP, RATE, "eeg"), verbose="error")
    events = mne.Annotations(interval * np.arange(1, len(labels) + 1), seconds, labels)
    return raw.set_annotations(events)


def nothing(times, rng):
    return 0 * times


def potential(times, rng):
    return 8 * np.exp(-(((times - 0.35) / 0.08) ** 2))


def sine(hertz, amplitude=3, phase=None):
    def response(times, rng):
        own = rng.uniform(0, 2 * np.pi) if phase is None else phase
        return amplitude * np.sin(2 * np.pi * hertz * times + own)

    return response


def oddball(names=("target", "nontarget")):
    return recording(dict(zip(names, (potential, nothing), strict=True)), ["CPz", "Pz"], 120, 1.5)


def lights(names, hertz, is_locked=False):
    phases = [number * np.pi / 2 if is_locked else None for number in range(len(names))]
    responses = {
        name: sine(one, 3, own) for name, one, own in zip(names, hertz, phases, strict=True)
    }
    return recording(responses, ["O1", "Oz", "O2"], 10, 5, 4)


def imagery(seed=0):
    return recording({"left": sine(10, 8), "right": nothing}, ["T7"], 20, 4, 3, seed)


def saved(raw, path):
    Path(path).parent.mkdir(exist_ok=True)
    raw.export(path, verbose="error")


def held_out():
    return pd.read_csv("results/results.csv").held_out.mean()


def predictions(output):
    return pd.read_csv(io.StringIO(output))


@pytest.mark.parametrize(
    ("make", "kind", "said"),
    [
        (oddball, "evoked", "evoked potentials"),
        (lambda: oddball(["a", "b"]), "evoked", "mean course"),
        (lambda: lights(["9Hz", "10Hz", "12Hz"], [9, 10, 12]), "ssvep", "9, 10, 12 Hz"),
        (lambda: lights("abc", [9, 10, 12]), "ssvep", "narrow peak"),
        (imagery, "rhythms", "motor rhythms"),
        (lambda: recording({"a": nothing, "b": nothing}, [], 20, 4, 3), "rhythms", "motor"),
    ],
    ids=["oddball", "unnamed oddball", "lights", "unnamed lights", "imagery", "noise"],
)
def test_init_tells_the_paradigm(ran, make, kind, said):
    saved(make(), "study/S1.edf")
    assert said in ran("init study")
    assert tomllib.loads(Path("recipe.toml").read_text())["bank"]["kinds"] == [kind]


@pytest.mark.slow
def test_a_slow_oddball_scores_as_lda_does_on_the_known_potential(ran):
    saved(raw := oddball(), "study/S1.edf")
    ran("select study --classifier linear-svm --max-features 4")
    assert {"recipe.toml", "features.h5", "models"} <= {p.name for p in Path("results").iterdir()}
    epochs = mne.Epochs(raw, tmin=0.28, tmax=0.42, baseline=None, verbose="error")
    X = epochs.get_data(["CPz", "Pz"], units="uV", verbose="error").mean(axis=2)
    best = cross_val_score(LinearDiscriminantAnalysis(), X, epochs.events[:, 2]).mean()
    assert held_out() > max(best - 0.035, 0.93)


@pytest.mark.slow
def test_a_montage_of_three_is_its_own_reference(ran):
    saved(raw := oddball(), "study/S1.edf")
    assert "must be worn" not in ran("select study --by channel --count 3")
    assert held_out() > 0.75  # Without a reference outside them, three allow at most 82%.
    model = jaxsel.load_model("results/models/S1.npz")
    assert len(model.kept_names) == 3
    worn = raw.copy().pick(model.kept_names).set_eeg_reference("average", verbose="error")
    np.testing.assert_allclose(model.predict_proba(worn), model.predict_proba(raw), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 0.2])
def test_lights_are_told_apart_however_close(ran, step):
    hertz = 10 + step * np.arange(5)
    saved(lights([f"{one:g}Hz" for one in hertz], hertz, is_locked=step < 1), "study/S1.edf")
    assert "trca" in ran("select study")
    assert held_out() == 1


@pytest.mark.slow
def test_an_array_with_an_axis_of_classes_stops_at_the_line_to_fill_in(ran, cli):
    hertz = 9.25 + 0.5 * np.arange(12)
    waves = np.sin(2 * np.pi * np.outer(hertz, np.arange(512) / 256))
    eeg = 10 * np.random.default_rng(0).normal(size=(12, 8, 512, 5)) + 3 * waves[:, None, :, None]
    scipy.io.savemat("study/s1.mat", {"eeg": eeg, "fs": 256})
    status, _, errors = cli("select", "study")
    recipe = Path("results/recipe.toml")
    line = '# axes = ["classes", "channels", "samples", "blocks"]'
    assert (status, errors.count("\n")) == (1, 1)
    assert f"line {recipe.read_text().splitlines().index(line) + 1} of {recipe}" in errors
    recipe.write_text(recipe.read_text().replace(line, line[2:]))
    assert "flickering lights" in ran("select study")
    assert held_out() == 1


@pytest.mark.parametrize("seed", range(4))
def test_classes_and_blocks_may_be_any_axes(tmp_path, seed):
    rng = np.random.default_rng(seed)
    sizes = 20.0 + np.arange(12).reshape(4, 3).T[:, :, None, None]
    eeg, order = sizes * np.sin(np.arange(128)) * np.ones((2, 1)), rng.permutation(4)
    np.savez(tmp_path / "s1.npz", eeg=eeg.transpose(order))
    axes = [["classes", "blocks", "channels", "samples"][axis] for axis in order]
    options = {"rate": 64, "axes": axes, "classes": ["a", "b", "c"], "unit": "uV"}
    (subject,) = jaxsel.prepare(tmp_path / "s1.npz", {"input": options}).values()
    assert subject.y.tolist() == ["a", "b", "c"] * 4
    assert (np.diff(subject.X[:, 0]) > 0).all()


@pytest.mark.slow
def test_a_night_without_stages_gets_a_decision_for_each_window(ran):
    def night(seed, n_cycles):
        gains = np.tile(np.repeat([1, 1.5], 9000), n_cycles)
        signals = 1e-5 * gains * np.random.default_rng(seed).standard_normal((2, len(gains)))
        return mne.io.RawArray(signals, mne.create_info(["C3", "C4"], 100, "eeg"), verbose="error")

    stages = mne.Annotations(90 * np.arange(16), 90, ["Sleep stage W", "Sleep stage 2"] * 8)
    saved(night(0, 8).set_annotations(stages), "study/S1.edf")
    saved(night(1, 2), "new.edf")
    assert "long states" in ran(f"select study {QUICK}")
    table = predictions(ran("predict results new.edf"))
    assert "".join(table.predicted.str[-1]) == "WWW222WWW222"


@pytest.mark.parametrize(
    "change",
    [
        lambda raw: raw.rename_channels({"T7": "T3", "T8": "T4"}),
        lambda raw: raw.rename_channels(lambda name: f"EEG {name}-LE"),
        lambda raw: raw.set_eeg_reference(["POz"], verbose="error"),
    ],
    ids=["old names", "names with a reference", "the reference in the file"],
)
def test_the_same_signals_get_the_same_decisions(ran, change):
    saved(imagery(), "study/S1.edf")
    saved(imagery(1), "clean.edf")
    saved(change(imagery(1)), "new.edf")
    ran(f"select study {QUICK}")
    clean, new = (predictions(ran(f"predict results {name}.edf")) for name in ("clean", "new"))
    assert clean.predicted.tolist() == clean.label.tolist()
    np.testing.assert_allclose(new.p_left, clean.p_left, atol=1e-3)


def state(seed, has_alpha, seconds=60):
    rng = np.random.default_rng(seed)
    signals = 10 * rng.standard_normal((len(CAP), seconds * RATE))
    signals[CAP.index("Oz")] += sine(10, 12 * has_alpha)(np.arange(seconds * RATE) / RATE, rng)
    return mne.io.RawArray(1e-6 * signals, mne.create_info(CAP, RATE, "eeg"), verbose="error")


@pytest.mark.slow
def test_the_class_in_a_files_name_is_offered_and_then_read_everywhere(ran, cli):
    for person in range(5):
        for task in (1, 2):
            folder = "study" if person < 4 else "new"
            saved(state(2 * person + task, task == 1), f"{folder}/Subject0{person}_{task}.edf")
    assert "If those are the classes, set files.pattern" in ran("init study")
    status, _, errors = cli("select", "study")
    assert (status, "no --target is given; fill in line" in errors) == (1, True)
    recipe = Path("results/recipe.toml")
    recipe.write_text(recipe.read_text().replace("# pattern", "pattern"))
    ran("select study --cohort --optimizer k-best --classifier ridge --max-features 2")
    assert "none with a label" not in ran("calibrate results new -o own.npz")
    assert jaxsel.load_model("own.npz").origin["calibration"]["labelled"] > 0
    table = predictions(ran("predict own.npz new"))
    assert table.label.tolist() == table.predicted.tolist() == [int(f[-5]) for f in table.file]


@pytest.mark.slow
def test_a_model_of_patients_gives_a_verdict_on_each_person(ran, cli):
    for number in range(14):
        group, folder = ("patient", "control")[number % 2], "study" if number < 12 else "new"
        path = f"{folder}/{group}/{group[0]}{number}.edf" if number < 12 else f"new/x{number}.edf"
        saved(state(number, group == "patient", 24), path)
    ran(f"select study {QUICK}")
    _, output, errors = cli("predict", "results", "new")
    verdicts = predictions(output).groupby("person").verdict.first()
    assert verdicts.to_dict() == {"x12": "patient", "x13": "control"}
    assert "Verdict on x12: patient, by 100%" in errors
    (path,) = Path("results/models").iterdir()
    assert jaxsel.load_model(path).verdict(state(99, True, 24)) == ("patient", 1)


def test_an_edited_recipe_is_kept_and_followed(ran, refused):
    saved(imagery(), "study/S1.edf")
    assert "Wrote results/recipe.toml" in ran(f"select study {QUICK}")
    recipe = Path("results/recipe.toml")
    recipe.write_text(edited := recipe.read_text().replace('= "left"', '= "up"'))
    ran(f"select study {QUICK}")
    assert recipe.read_text() == edited
    assert jaxsel.load_model("results/models/S1.npz").classes == ["right", "up"]
    assert "a folder of their own" in refused("select", "study", "-o", "study")
