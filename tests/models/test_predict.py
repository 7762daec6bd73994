"""From `select` to `predict`. The k best with LDA compile fastest."""

import io
import shutil
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.cli import main
from jaxsel.sweep.outputs import model_paths
from tests.helpers import PHYSIONET_RECIPE, SIMULATED_RECIPE

FAST = "--optimizer", "k-best", "--classifier", "lda", "--max-features", "4", "--folds", "2"


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    assert stop.value.code == 0


@pytest.fixture(scope="module")
def folder(recordings, tmp_path_factory):
    """Models of runs 1 and 2, with an average reference, and a store of run 10."""
    folder = tmp_path_factory.mktemp("trained")
    recipe = folder / "recipe.toml"
    recipe.write_text(
        SIMULATED_RECIPE + '[preprocessing]\nreference = "average"\n[input]\nrate = 128'
    )
    for name, is_new in (("old.h5", False), ("new.h5", True)):
        files = [file for file in recordings if ("_10_" in file.name) == is_new]
        run("prepare", *files, "--recipe", recipe, "-o", folder / name)
    run("select", folder / "old.h5", *FAST, "-o", folder)
    return folder


@pytest.fixture(scope="module")
def expected(folder):
    old, new = (jaxsel.load(folder / name)["A"] for name in ("old.h5", "new.h5"))
    selector = jaxsel.Selector("k-best", "lda", max_features=4).fit(old.X, old.y)
    calibrator = jaxsel.load_model(folder / "models" / "A.npz").predictor.calibrator
    chances = calibrator.probabilities(selector.decision_function(new.X)[None])
    return new, selector.predict(new.X), chances[:, 0]


@pytest.fixture
def predicts_as_expected(cli, folder, expected):
    def check(*arguments):
        status, output, errors = cli("predict", folder / "models" / "A.npz", *arguments)
        assert status == 0, errors
        table = pd.read_csv(io.StringIO(output))
        np.testing.assert_array_equal(table.predicted, expected[1])
        np.testing.assert_allclose(table.p_left, expected[2], atol=1e-4)
        return table, errors

    return check


def changed_recording(recordings, path, change):
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_fif(recordings[2], preload=True)
        change(raw)
        raw.save(path)
    return path


def test_a_recording_and_a_store(predicts_as_expected, folder, recordings, expected):
    new, predictions, _ = expected
    for file in (recordings[2], folder / "new.h5"):
        table, summary = predicts_as_expected(file)
        assert table.label.tolist() == new.y.tolist()
        assert f"{np.sum(predictions == new.y)} of 16 right" in summary


def test_channels_are_matched_by_name(predicts_as_expected, recordings, tmp_path):
    def change(raw):
        extra = raw.copy().pick(["C3"]).rename_channels({"C3": "Extra"})
        raw.reorder_channels(raw.ch_names[::-1]).add_channels([extra])
        raw.rename_channels(lambda name: f"{name.upper()}.")

    predicts_as_expected(changed_recording(recordings, tmp_path / "x_raw.fif", change))


def test_unlabelled_cues(predicts_as_expected, refused, folder, recordings, tmp_path):
    def change(raw):
        raw.set_annotations(mne.Annotations(raw.annotations.onset, 0, "cue"))

    path = changed_recording(recordings, tmp_path / "x_raw.fif", change)
    assert "annotations: cue" in refused("predict", folder, path, "--subject", "A")
    table, summary = predicts_as_expected(path, "--event", "cue")
    assert table.label.isna().all()
    assert "right" not in summary


def test_a_channel_that_the_reference_needs(refused, folder, recordings, tmp_path):
    kept = " ".join(jaxsel.load_model(folder / "models" / "A.npz").kept_names)
    spare = next(name for name in jaxsel.load(folder / "new.h5")["A"].sensors if name not in kept)
    path = changed_recording(recordings, tmp_path / "x_raw.fif", lambda r: r.drop_channels(spare))
    line = refused("predict", folder, path, "--subject", "A")
    assert f"x_raw.fif: channel '{spare}' is missing" in line


def test_training_trials_are_not_scored(cli, folder, recordings):
    _, _, summary = cli("predict", folder, recordings[0], "--subject", "A")
    assert "16 equal training trials" in summary
    assert "right" not in summary


def test_columns_are_matched_by_name(predicts_as_expected, refused, folder, expected, tmp_path):
    kept, path = jaxsel.load_model(folder / "models" / "A.npz").kept_names, tmp_path / "new.csv"
    frame = pd.DataFrame(expected[0].X, columns=expected[0].feature_names)
    frame = frame[kept[::-1]].assign(note="=1+1", Class=np.char.upper(expected[0].y))
    frame.rename(columns=str.lower).to_csv(path, sep=";", decimal=",", encoding="utf-16")
    table, _ = predicts_as_expected(path)
    assert table.label.tolist() == expected[0].y.tolist()

    frame.drop(columns=kept[0]).to_csv(path)
    assert f"new.csv: unknown column '{kept[0]}'" in refused(
        "predict", folder, path, "--subject", "A"
    )


def test_the_output_file(cli, refused, folder, recordings, tmp_path):
    command = "predict", folder, recordings[2], recordings[5], "--subject", "B", "-o"
    for _ in range(2):
        assert "16 trials" in cli(*command, tmp_path / "p.csv")[1]
    assert len(pd.read_csv(tmp_path / "p.csv")) == 32
    (tmp_path / "p.csv").write_text("mine")
    assert "not overwritten" in refused(*command, tmp_path / "p.csv")


def test_bad_models(refused, folder, recordings, tmp_path):
    assert "--subject: A, B" in refused("predict", folder, recordings[2])
    assert "holds no model" in refused("predict", tmp_path, recordings[2])
    assert "not a jaxsel model" in refused("predict", folder / "old.h5", recordings[2])


def test_a_new_run_removes_only_its_predecessors_models(cli, refused, folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    shutil.copy(folder / "models" / "B.npz", tmp_path / "models" / "kept.npz")
    assert cli("select", folder / "old.h5", *FAST, "--subject", "A", "-o", tmp_path)[0] == 0
    assert sorted(path.name for path in (tmp_path / "models").iterdir()) == ["A.npz", "kept.npz"]
    (tmp_path / "models" / "B.npz").write_text("mine")
    assert "not overwritten" in refused("select", folder / "old.h5", *FAST, "-o", tmp_path)


def test_the_slow_path_is_labelled_and_saves_no_model(cli, refused, folder, tmp_path):
    command = "select", folder / "old.h5", "--optimizer", "pca", "-o", tmp_path, "--classifier"
    assert "did you mean 'GaussianNB'" in refused(*command, "sklearn.Gaussian_NB")
    assert "did you mean 'hidden'" in refused(*command, "mlp", "--with", "hiden=3")
    _, output, errors = cli(*command, "sklearn.svm.SVC", "--with", "kernel=linear", "--folds", 2)
    assert "Slow path" in output
    assert "slow path" in errors
    assert not (tmp_path / "models").exists()


def test_subjects_get_safe_and_distinct_file_names(tmp_path):
    described = [(0, name) for name in ("../a", "s 1", "S_1")]
    plan = SimpleNamespace(
        inputs=SimpleNamespace(setups=[SimpleNamespace(name="lade")]), described=described
    )
    paths = model_paths(tmp_path, plan).values()
    assert [path.name for path in paths] == ["___a.npz", "s_1.npz", "S_1_2.npz"]


@pytest.mark.slow
def test_a_model_of_runs_4_and_8_predicts_run_12(cli, data, physionet_store, tmp_path):
    runs = [data / "physionet" / "S002" / f"S002R{run:02}.edf" for run in (4, 8, 12, 6)]
    run("prepare", *runs[:2], "--recipe", PHYSIONET_RECIPE, "-o", tmp_path / "f.h5")
    run("select", tmp_path / "f.h5", *FAST, "-o", tmp_path)
    _, summary, _ = cli("predict", tmp_path, *runs[2:], "-o", tmp_path / "p.csv")
    assert summary.count("the recipe leaves this run out") == 1

    subject = jaxsel.load(physionet_store)["S002"]
    is_new = subject.runs == "12"
    selector = jaxsel.Selector("k-best", "lda", max_features=4)
    X = subject.to_frame()
    selector.fit(X[~is_new], subject.y[~is_new])
    table = pd.read_csv(tmp_path / "p.csv")[:15]
    calibrator = jaxsel.load_model(tmp_path / "models" / "S002.npz").predictor.calibrator
    chances = calibrator.probabilities(selector.decision_function(X[is_new])[None])
    np.testing.assert_allclose(table.p_left, chances[:, 0], atol=1e-4)
    assert table.label.tolist() == subject.y[is_new].tolist()
