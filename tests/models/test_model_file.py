import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.classifiers import MODEL_PARTS
from jaxsel.models.trained import TrainedModel
from jaxsel.transforms.sessions import FOLLOWERS
from tests.helpers import ROOT

# Fitted on simulated trials when the format was at this version. They are never written anew.
STORED = ROOT / "tests" / "stored" / "model_v1"
EXPECTED = json.loads((STORED / "expected.json").read_text())
X = np.array(EXPECTED["X"])


@pytest.mark.parametrize("name", EXPECTED["decisions"])
def test_version_1_models_decide_as_they_did(name):
    decisions = jaxsel.load_model(STORED / f"{name}.npz").predictor.decisions(X)
    np.testing.assert_allclose(decisions.T, EXPECTED["decisions"][name], atol=1e-4)


def test_a_version_1_csp_model_decides_as_it_did():
    stored = json.loads((STORED / "csp-lda.json").read_text())
    chances = jaxsel.load_model(STORED / "csp-lda.npz").predict_proba(stored["X"])
    np.testing.assert_allclose(chances, stored["chances"], atol=1e-4)


@pytest.mark.parametrize("name", ["cohort-ridge", "cohort-tangent-ridge"])
def test_a_version_1_cohort_model_decides_and_calibrates_as_it_did(name):
    stored = json.loads((STORED / f"{name}.json").read_text())
    model, trials = jaxsel.load_model(STORED / f"{name}.npz"), np.array(stored["X"])
    own = jaxsel.calibrate(model, trials, stored["y"])
    found = [each.predictor.decisions(each.completed(trials)) for each in (model, own)]
    np.testing.assert_allclose(found, stored["decisions"], atol=1e-3)


@pytest.mark.parametrize("name", ["ridge", "tangent-ridge", "bank-ridge"])
def test_version_2_models_follow_a_session_as_they_did(name):
    folder = STORED.with_name("model_v2")
    stored = json.loads((folder / "expected.json").read_text())[name]
    trials = stored.get("X") or jaxsel.load(folder / "features.h5")["subject"].bank[:6]
    model = jaxsel.load_model(folder / f"{name}.npz")
    (decisions,) = model.predictor.decisions(model.completed(trials))
    np.testing.assert_allclose(decisions, stored["decisions"], atol=1e-3)


@pytest.mark.parametrize("name", ["ridge-target", "knn-target", "mlp-target", "calibrated", "trca"])
def test_version_3_models_give_the_same_targets_and_probabilities(name):
    folder = STORED.with_name("model_v3")
    stored = json.loads((folder / "expected.json").read_text())[name]
    trials = stored.get("X") or jaxsel.load(folder / "features.h5")["subject"].bank[:6]
    model = jaxsel.load_model(folder / f"{name}.npz")
    say = model.predict_proba if model.classes else model.predict
    np.testing.assert_allclose(say(trials, as_is=True), stored["said"], atol=1e-3)


def test_a_version_3_store_has_its_target():
    (subject,) = jaxsel.load(STORED.with_name("model_v3") / "target.h5").values()
    np.testing.assert_array_equal(subject.y, np.arange(12) / 4)


def test_every_part_of_a_model_is_among_the_stored_ones():
    paths = STORED.parent.glob("model_v*/*.npz")
    headers = b"".join(zipfile.ZipFile(path).read("model.json") for path in paths)
    assert all(f'"{part.__name__}"'.encode() in headers for part in (*MODEL_PARTS, *FOLLOWERS))


def test_columns_are_matched_by_name():
    model = jaxsel.load_model(STORED / "knn.npz")
    frame = pd.DataFrame(X, columns=model.feature_names).assign(note="text")
    np.testing.assert_array_equal(model.predict(frame.iloc[:, ::-1]), model.predict(X))
    with pytest.raises(ValueError, match=f"lacks the columns {model.kept_names[0]}"):
        model.predict(frame.drop(columns=model.kept_names[0]))
    with pytest.raises(ValueError, match="4 columns, but the model keeps 3 features of 5"):
        model.predict(X[:, :4])
    with pytest.raises(ValueError, match="not finite at row 0"):
        model.predict(X * 1e60)


def as_npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("member", "change", "message"),
    [
        ("model.json", lambda old: old.replace(b'n": 1', b'n": 4'), "version 4 needs a newer"),
        ("model.json", lambda old: old.replace(b"Network", b"Popen"), "damaged"),
        ("model.json", lambda old: old.replace(b"logistic", b"eval"), "damaged"),
        ("model.json", lambda old: old[:99], "damaged"),
        ("weights.npy", lambda old: as_npy(np.array([print])), "not an array of numbers"),
        ("weights.npy", lambda old: as_npy(np.ones(9)), "do not fit together"),
        ("predictor/model/layers/hidden.npy", lambda old: as_npy(np.ones((2, 2))), "damaged"),
    ],
)
def test_changed_files_are_refused(tmp_path, member, change, message):
    with zipfile.ZipFile(STORED / "mlp.npz") as old, zipfile.ZipFile(tmp_path / "m", "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    with pytest.raises(ValueError, match=message):
        jaxsel.load_model(tmp_path / "m")


def test_a_damaged_file_is_refused_or_reads_the_same(tmp_path):
    whole, path = (STORED / "lda.npz").read_bytes(), tmp_path / "m.npz"
    expected = jaxsel.load_model(STORED / "lda.npz").predict_proba(X)
    for place in range(0, len(whole), 23):
        for content in (whole[:place], whole[:place] + b"\xff" + whole[place + 1 :]):
            path.write_bytes(content)
            try:
                np.testing.assert_array_equal(jaxsel.load_model(path).predict_proba(X), expected)
            except ValueError as error:
                assert str(error).startswith(f"{path}: ")


def test_saving_replaces_only_a_model(tmp_path):
    model, path = jaxsel.load_model(STORED / "knn.npz"), tmp_path / "m.npz"
    TrainedModel.save(model, path)
    TrainedModel.save(model, path)
    np.savez(path, mine=1)
    with pytest.raises(ValueError, match="not overwritten"):
        TrainedModel.save(model, path)
    with pytest.raises(ValueError, match="not a jaxsel model"):
        jaxsel.load_model(path)
