"""Continuous targets from files: tables, arrays and recordings, for a subject and a cohort."""

import io

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
from sklearn.metrics import r2_score

import jaxsel
from jaxsel.data.tables.continuous import is_continuous
from tests.targets.helpers import as_frame, linear, wandering

CHANNELS, RATE = ["C3", "Cz", "C4", "Oz"], 64
ALPHA = {"features": [{"kind": "band_power", "bands": {"alpha": [8, 13], "beta": [15, 25]}}]}


@pytest.fixture
def ran(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command):
        status, output, errors = cli(*command.split())
        assert status == 0, errors
        return output

    return run


def drowsy(seed, n_windows=120):
    """Microvolts in which Oz's alpha follows a target, and that target for each second."""
    rng = np.random.default_rng(seed)
    target = wandering(rng, n_windows, memory=0.7)
    signals = 10 * rng.standard_normal((4, n_windows * RATE))
    rhythm = np.sin(2 * np.pi * 10 * np.arange(n_windows * RATE) / RATE)
    signals[3] += 25 * np.exp(0.4 * target.repeat(RATE)) * rhythm
    return signals, target


def drowsy_raw(seed):
    signals, target = drowsy(seed)
    info = mne.create_info([*CHANNELS, "lapses"], RATE, 4 * ["eeg"] + ["misc"])
    return mne.io.RawArray(np.r_[1e-6 * signals, target.repeat(RATE)[None]], info, verbose="error")


def test_a_table_gives_scores_predictions_and_a_model(ran):
    as_frame(*linear()).to_csv("t.csv", index=False)
    as_frame(*linear(seed=1)).to_csv("new.csv", index=False)
    assert "R²" in ran("select t.csv --target speed --max-features 2")
    results, rows = (pd.read_csv(f"results/{name}.csv") for name in ("results", "predictions"))
    assert results.held_out.mean() == pytest.approx(r2_score(rows.true, rows.predicted), abs=1e-4)
    assert results.held_out.mean() > 0.97
    assert jaxsel.load_model("results/models/t.npz").kept_names == ["f2", "f5"]
    said = pd.read_csv(io.StringIO(ran("predict results new.csv")))
    assert r2_score(said.label, said.predicted) > 0.97


def test_a_continuous_column_is_never_taken_for_classes(ran, refused):
    as_frame(*linear()).to_csv("t.csv", index=False)
    assert "--target" in refused("select", "t.csv", "--label", "speed")


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (np.linspace(0, 1, 300).round(2), True),
        (np.random.default_rng(0).normal(50, 12, 400).round(), True),
        (np.repeat(8 + 0.2 * np.arange(40), 6), False),
        (np.arange(200) % 9, False),
    ],
    ids=["shares", "ages", "a speller's frequencies", "ratings"],
)
def test_which_numbers_are_continuous(labels, expected):
    rows = np.random.default_rng(0).integers(len(labels), size=len(labels))
    assert is_continuous((labels[rows] if expected else labels).astype(str)) == expected


def test_a_cell_that_is_no_number_is_named(ran, refused):
    table = as_frame(*linear()).astype({"speed": str})
    table.loc[6, "speed"] = "fast"
    table.to_csv("t.csv", index=False)
    message = refused("select", "t.csv", "--target", "speed")
    assert all(part in message for part in ("t.csv", "line 8", "fast"))


@pytest.mark.slow
def test_trials_by_channels_by_bands_are_features_with_a_target(ran):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((200, 4, 5)), wandering(rng, 200, memory=0.8)
    X[:, 3, 2] += 3 * y
    names = np.array(CHANNELS, object)
    scipy.io.savemat("driver.mat", {"de": X, "perclos": 0.5 + y / 8, "channels": names})
    assert "contiguous" in ran("select driver.mat --by channel --count 1")
    model = jaxsel.load_model("results/models/driver.npz")
    assert model.has_target
    assert model.kept_names == [f"Oz_band{number}" for number in range(1, 6)]


def test_a_target_in_a_channel_is_averaged_over_each_window_and_is_no_feature():
    recipe = ALPHA | {"input": {"target": "lapses"}, "epochs": {"window": 2}}
    (subject,) = jaxsel.prepare(drowsy_raw(0), recipe).values()
    np.testing.assert_allclose(subject.y, drowsy(0)[1].reshape(-1, 2).mean(axis=1), atol=1e-6)
    assert subject.X.shape == (60, 8)


@pytest.mark.parametrize("form", ["csv", "npz", "metadata"])
def test_the_other_places_of_a_recordings_target(tmp_path, form):
    signals, target = drowsy(0)
    recipe = ALPHA | {"input": {"target": "lapses", "rate": RATE}, "epochs": {"window": 1}}
    source = tmp_path / f"driver.{form}"
    if form == "csv":
        table = pd.DataFrame(signals.T, columns=CHANNELS)
        table.assign(lapses=target.repeat(RATE)).to_csv(source, index=False)
    elif form == "npz":
        np.savez(source, eeg=signals, lapses=target)
    else:
        trials = 1e-6 * signals.reshape(4, -1, RATE).swapaxes(0, 1)
        info, metadata = mne.create_info(CHANNELS, RATE, "eeg"), pd.DataFrame({"lapses": target})
        source = mne.EpochsArray(trials, info, metadata=metadata, verbose="error")
        del recipe["epochs"]
    (subject,) = jaxsel.prepare(source, recipe).values()
    np.testing.assert_allclose(subject.y, target, atol=1e-5)
    assert np.corrcoef(subject.X[:, -2], target)[0, 1] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("regressor", ["ridge", "tangent-ridge", "bank-ridge"])
def test_a_model_of_recordings_follows_the_target_of_a_new_one(ran, tmp_path, regressor):
    (tmp_path / "drives").mkdir()
    drowsy_raw(0).save("drives/S1_raw.fif", verbose="error")
    drowsy_raw(1).drop_channels("lapses").save("new_raw.fif", verbose="error")
    extras = '[covariances]\n[bank]\nbands = [8, 13, 25]\n[[features]]\nbands = "classic"\n'
    (tmp_path / "r.toml").write_text(f'input.target = "lapses"\nepochs.window = 1\n{extras}')
    ran("prepare drives --recipe r.toml -o f.h5")
    ran(f"select f.h5 --classifier {regressor} --by channel --count 2")
    said = pd.read_csv(io.StringIO(ran("predict results new_raw.fif --every 1")))
    assert np.corrcoef(said.predicted, drowsy(1)[1])[0, 1] > 0.8


@pytest.mark.slow
def test_a_folder_with_a_target_needs_no_recipe(ran, tmp_path):
    (tmp_path / "drives").mkdir()
    drowsy_raw(0).save("drives/S1_raw.fif", verbose="error")
    ran("select drives --target lapses --max-features 2")
    assert pd.read_csv("results/results.csv").correlation.mean() > 0.7


def cohort(n_people, first_seed=0):
    tables = []
    for number in range(first_seed, first_seed + n_people):
        X, y = linear(number, n_trials=40)
        tables.append(as_frame(X + number, y, subject=f"P{number}"))
    return pd.concat(tables)


@pytest.mark.slow
def test_a_cohorts_model_is_calibrated_for_a_new_person(ran):
    cohort(6).to_csv("people.csv", index=False)
    new = cohort(1, 9).drop(columns="subject")
    new.assign(speed=new.speed + 20).to_csv("first.csv", index=False)
    X, y = linear(20)
    as_frame(X + 9, y + 20).to_csv("later.csv", index=False)
    ran("select people.csv --target speed --cohort --max-features 2")
    assert pd.read_csv("results/results.csv").held_out.mean() > 0.9
    ran("calibrate results first.csv -o own.npz")
    assert jaxsel.load_model("own.npz").kept_names == ["f2", "f5"]
    said = pd.read_csv(io.StringIO(ran("predict own.npz later.csv")))
    assert r2_score(said.label, said.predicted) > 0.85


@pytest.mark.slow
def test_a_sweep_compares_methods_and_draws_the_predictions(ran, real_reports, tmp_path):
    cohort(3).to_csv("people.csv", index=False)
    study = {"data": "people.csv", "input": {"target": "speed"}, "max_features": 2}
    jaxsel.run_sweep(study | {"optimizers": ["k-best", "swap"]}, "out")
    results = jaxsel.report.load("out")
    assert pd.read_csv("out/results.csv").held_out.min() > 0.9
    course = jaxsel.report.figures.predictions(results).axes[0]
    np.testing.assert_allclose(course.lines[1].get_ydata(), cohort(1).speed, atol=1e-3)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "R²" in page
    assert "ccuracy" not in page


@pytest.mark.slow
def test_a_target_for_each_person_is_scored_on_new_people(ran, tmp_path):
    rng, info = np.random.default_rng(0), mne.create_info(CHANNELS, RATE, "eeg")
    ages = rng.integers(20, 80, 26)
    for number, age in enumerate(ages):
        signals = 10 * rng.standard_normal((4, 20 * RATE))
        signals[3] += (90 - age) / 4 * np.sin(2 * np.pi * 10 * np.arange(20 * RATE) / RATE)
        path = tmp_path / ("study" if number else "new") / f"sub-{number:02}_raw.fif"
        path.parent.mkdir(exist_ok=True)
        mne.io.RawArray(1e-6 * signals, info, verbose="error").save(path, verbose="error")
    people = {"participant_id": [f"sub-{number:02}" for number in range(26)], "age": ages}
    pd.DataFrame(people)[1:].to_csv("study/participants.tsv", sep="\t", index=False)
    assert "contiguous" not in ran("select study --target age --max-features 3")
    rows = pd.read_csv("results/predictions.csv")
    assert rows.groupby((rows.trial - 1) // 10).fold.nunique().tolist() == [1] * 25
    said = pd.read_csv(io.StringIO(ran("predict results new")))
    assert said.verdict[0] == pytest.approx(ages[0], abs=6)
