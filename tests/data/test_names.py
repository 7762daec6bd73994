"""Labels, events, channels and columns are matched by name, and their order changes nothing."""

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

import jaxsel
from jaxsel.classifiers import Ridge
from jaxsel.data.sources.files import Files, sort_files
from tests.data.files import NAMES, RATE, SITES, cued, epochs_of, noise, only, saved, selected

ARRAYS = f"[input]\nrate = {RATE}\n"


@pytest.mark.parametrize("seed", range(4))
def test_labels_follow_their_files_in_any_order(cli, tmp_path, seed):
    rng = np.random.default_rng(seed)
    labels = {part: rng.permutation(20) % 2 for part in ("train", "test")}
    for index, (part, y) in enumerate(labels.items()):
        np.save(tmp_path / f"X_{part}.npy", noise(20, 3, 200, seed=index))
        np.save(tmp_path / f"y_{part}.npy", y)
    subject, _ = only(cli, tmp_path, *rng.permutation(list(tmp_path.glob("*.npy"))), recipe=ARRAYS)
    assert subject.labels.tolist() == [*labels["train"], *labels["test"]]
    assert subject.is_test.tolist() == [False] * 20 + [True] * 20


@pytest.mark.parametrize(
    "pairs",
    [
        {"train_X": "train_y", "test_X": "test_y"},
        {"Xtrain": "ytrain", "Xtest": "ytest", "Xval": "yval"},
        {"S1_run2": "S1_run2_labels", "S2_run1": "S2_run1_labels"},
        {"S1_X_train": "y_train_S1", "S1_X_test": "y_test_S1", "S10_X_train": "y_train_S10"},
        {"X_1": "y_01", "X_2": "y_02", "X_10": "y_10"},
        {"a/X": "a/y", "b/X": "b/y"},
        {"data/s1": "labels/s1", "data/s2": "labels/s2"},
        {"data_train": "true_labels"},
    ],
)
def test_each_recording_gets_the_labels_that_are_named_like_it(tmp_path, pairs):
    for names, content in ((pairs, noise(4, 2, 20)), (pairs.values(), np.arange(4) % 2)):
        for name in names:
            (tmp_path / name).parent.mkdir(exist_ok=True)
            np.save(tmp_path / name, content)
    subjects, _ = sort_files(list(tmp_path.rglob("*.npy")), Files())
    found = {each.path: each.labels for subject in subjects for each in subject.sources}
    assert found == {tmp_path / f"{x}.npy": tmp_path / f"{y}.npy" for x, y in pairs.items()}


@pytest.mark.parametrize(
    "names", [("X_test", "y_train"), ("X_1", "y_3"), ("X_train", "X_test", "y_a", "y_b")]
)
def test_labels_that_fit_no_name_are_refused(refused, tmp_path, names):
    for name in names:
        np.save(tmp_path / name, noise(4, 2, 200) if name[0] == "X" else np.arange(4) % 2)
    assert "name" in refused("prepare", *tmp_path.glob("*.npy"), "-o", tmp_path / "f.h5")


def test_an_eeglab_epoch_has_the_type_of_its_event_at_time_zero(cli, tmp_path):
    types, marked = np.tile([7.0, 2.0, 1.0], 4), np.arange(12) == 1
    own = [[(9.0, -200.0), (each, 0.0), (1.0, 400.0)] for each in types]
    epochs = [tuple(np.array(column, object) for column in zip(*each, strict=True)) for each in own]
    events = [(t, 200.0 * i + 51 + ms / 10) for i, each in enumerate(own) for t, ms in each]
    fields = {
        "data": 10 * noise(2, 200, 12),
        **{"nbchan": 2, "pnts": 200, "trials": 12, "srate": RATE, "xmin": -0.5, "xmax": 1.49},
        "epoch": np.array(epochs, [("eventtype", "O"), ("eventlatency", "O")]),
        "event": np.array(events, [("type", "O"), ("latency", "O")]),
        "chanlocs": np.array([("C3",), ("C4",)], [("labels", "O")]),
        "reject": {"rejmanual": marked, "gcompreject": [0, 1]},
    }
    scipy.io.savemat(tmp_path / "e.set", {"EEG": fields})
    recipe = '[epochs]\nevents = { 1 = "left", 2 = "right" }'
    subject, output = only(cli, tmp_path, tmp_path / "e.set", recipe=recipe)
    assert subject.y.tolist() == ["left", *["right", "left"] * 3]
    assert "1 trials are marked for rejection" in output
    assert "1 ICA components are marked" in output


def test_a_number_that_names_an_event_is_not_taken_for_its_code(cli, tmp_path):
    raw = cued()
    raw.set_annotations(mne.Annotations(raw.annotations.onset, 0, ["0", "1", "2"] * 10))
    path = saved(epochs := epochs_of(raw), tmp_path / "a-epo.fif")
    assert epochs.event_id == {"0": 1, "1": 2, "2": 3}
    subject, _ = only(cli, tmp_path, path, recipe='[epochs]\nevents = { 1 = "x", 2 = "y" }')
    assert subject.y.tolist() == ["x", "y"] * 10


def test_a_code_that_changes_its_meaning_between_runs_is_refused(refused, tmp_path):
    for run, codes in enumerate(({"a": 1, "b": 2}, {"a": 2, "b": 1})):
        events, _ = mne.events_from_annotations(raw := cued(seed=run), codes, verbose="error")
        saved(epochs_of(raw, events=events, event_id=codes), tmp_path / f"S_{run}-epo.fif")
    recipe = tmp_path / "r.toml"
    recipe.write_text("files.pattern = '(?P<subject>S)_'\nepochs.events = { 1 = 'x', 2 = 'y' }")
    line = refused("prepare", *tmp_path.glob("*.fif"), "--recipe", recipe, "-o", tmp_path / "f.h5")
    assert "S_1-epo.fif: the code" in line


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_files_channels_and_events_changes_no_feature(cli, tmp_path, seed):
    def prepare(rng):
        order = rng.permutation if rng else list
        for run in range(3):
            raw = cued(10, seed=run).reorder_channels(list(order(SITES)))
            saved(
                raw.set_annotations(raw.annotations[order(range(10))]), tmp_path / f"S{run}_raw.fif"
            )
        events = ", ".join(order(['a = "x"', 'b = "y"']))
        recipe = f"""files.pattern = '(?P<subject>S)(?P<run>\\d)'
            input.channels = {SITES}
            preprocessing.reference = "average"
            epochs.events = {{ {events} }}"""
        subject, _ = only(cli, tmp_path, *order(sorted(tmp_path.glob("*.fif"))), recipe=recipe)
        rows, _ = selected(cli, tmp_path / "features.h5")
        return pd.DataFrame(subject.X, subject.y, subject.feature_names).sort_index(axis=1), rows

    (plain, scores), (shuffled, others) = map(prepare, (None, np.random.default_rng(seed)))
    pd.testing.assert_frame_equal(plain, shuffled, rtol=1e-9)
    assert scores.held_out.tolist() == others.held_out.tolist()


def test_the_order_of_a_tables_columns_changes_no_score(cli, tmp_path):
    frame = pd.DataFrame(noise(60, 8), columns=NAMES).assign(
        label=np.arange(60) // 3 % 2, trial=np.arange(60) // 3, Timestamp=np.arange(60)
    )
    found = set()
    for seed in range(3):
        frame.sample(frac=1, axis=1, random_state=seed).to_csv(tmp_path / "t.csv", index=False)
        rows, _ = selected(cli, tmp_path / "t.csv")
        kept = pd.read_csv(tmp_path / "out" / "selected.csv").query("selected").feature
        found.add((*rows.held_out, *sorted(kept)))
    assert len(found) == 1


def test_sessions_in_a_list_are_matched_by_their_channels_names():
    first = epochs_of(cued())
    second = first.copy().reorder_channels(SITES[::-1])
    halves = np.split(jaxsel.FeatureExtractor().fit_transform([first, second]), 2)
    np.testing.assert_array_equal(*halves)
    with pytest.raises(ValueError, match="differ in length, start or rate"):
        jaxsel.FeatureExtractor().fit([first, epochs_of(cued(), 0.5, 2.5)])


@pytest.mark.parametrize(
    "columns",
    [
        range(8),
        range(8, 24, 2),
        np.arange(8) / 2,
        pd.MultiIndex.from_product([SITES, ["mu", "beta"]]),
        [*NAMES[:4], *range(4)],
    ],
    ids=["counting", "whole", "fractions", "tuples", "mixed"],
)
def test_columns_are_matched_whatever_their_names(columns, tmp_path):
    X, y = pd.DataFrame(noise(60, 8), columns=columns), np.arange(60) % 2
    X.iloc[:, 1] += 3 * y
    selector = jaxsel.Selector("k-best", Ridge(1), max_features=2).fit(X, y)
    selector.save(tmp_path / "m.npz")
    model, right = jaxsel.load_model(tmp_path / "m.npz"), selector.predict(X.to_numpy())
    for seed in range(3):
        shuffled = X.sample(frac=1, axis=1, random_state=seed)
        assert selector.predict(shuffled).tolist() == right.tolist()
        assert model.predict(shuffled).tolist() == right.tolist()
        np.testing.assert_array_equal(selector.transform(shuffled), X.iloc[:, selector.support_])
    if not isinstance(columns, range) or columns.start:
        for fitted in (selector, model):
            with pytest.raises(ValueError, match="lacks the columns"):
                fitted.predict(X.set_axis(range(50, 58), axis=1))


def test_weights_and_groups_are_matched_to_a_frames_columns():
    X, y = pd.DataFrame(noise(60, 8), columns=NAMES), np.arange(60) % 2
    X["C3_mu"] += 6 * y
    weights = pd.DataFrame([X.columns == "C3_mu"], columns=NAMES).iloc[:, ::-1]
    assert jaxsel.score_subsets(X, y, weights, classifier="ridge").min() == 1
    groups = pd.Series({name: name[:2] for name in sorted(NAMES)})
    selector = jaxsel.Selector("k-best", "ridge", max_features=1, feature_groups=groups)
    assert selector.fit(X, y).get_feature_names_out().tolist() == ["C3_mu", "C3_beta"]
    with pytest.warns(UserWarning, match="same rows in different orders"):
        selector.fit(X, pd.Series(y)[::-1])


def test_a_store_of_an_earlier_reading_is_not_reused(cli, tmp_path, monkeypatch):
    path = saved(cued(), tmp_path / "a_raw.fif")
    with monkeypatch.context() as patch:
        patch.setattr("jaxsel.data.preparing._REVISION", 1)
        only(cli, tmp_path, path)
    assert ["Unchanged" in only(cli, tmp_path, path)[1] for _ in range(2)] == [False, True]
