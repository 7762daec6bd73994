"""Faulty electrodes, another gain and another recipe, in simulated recordings."""

import dataclasses
import io
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.cli import main
from jaxsel.models.levels import quantiles
from tests.data.files import QUICK, cued, epochs_of, noise, saved
from tests.helpers import ROOT

CAP = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4", "P3", "Pz", "P4", "Oz"]
RECIPE = {"preprocessing": {"reference": "average"}, "covariances": {}, "bank": {}}
RECIPE["features"] = [{"kind": "band_power"}]
NO_SEARCH = "--optimizer", "none", "--folds", "2", "--classifier"


def trained_in(folder, recipe, *options):
    jaxsel.prepare(saved(cued(names=CAP), folder / "a_raw.fif"), recipe, output=folder / "a.h5")
    with pytest.raises(SystemExit, match="0"):
        main(["select", str(folder / "a.h5"), *options, "-o", str(folder / "out")])
    return folder / "out" / "models" / "a_raw.npz"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """It keeps the one feature that tells the class, C3_mu."""
    return trained_in(tmp_path_factory.mktemp("model"), RECIPE, *QUICK, "--max-features", "1")


def changed(path, change, *picks):
    raw = cued(names=CAP, seed=1)
    for name in picks or CAP:
        raw.apply_function(change, picks=name)
    return saved(raw, path / "new_raw.fif")


def loosened(signal, since=0.0):
    is_loose = np.arange(len(signal)) >= since * len(signal)
    return signal + 2e-4 * is_loose * noise(len(signal), seed=int(abs(signal[0]) * 1e12))


def as_store(path, recipe=RECIPE):
    jaxsel.prepare(path, recipe, output=path.with_name("new.h5"))
    return path.with_name("new.h5")


def subject_of(path):
    return jaxsel.prepare(path, RECIPE)["new_raw"]


def summary(cli, *arguments):
    status, _, errors = cli("predict", *arguments)
    assert status == 0, errors
    return errors.partition(": ")[2].strip()


def test_sound_trials_pass_in_silence(cli, model, tmp_path):
    path = changed(tmp_path, lambda x: x)
    for given in (path, as_store(path)):
        assert summary(cli, model, given) == "30 trials; 30 of 30 right (100.0%)"
    subject, trained = subject_of(path), jaxsel.load_model(model)
    with warnings.catch_warnings(action="error"):
        assert trained.predict(subject.X).tolist() == subject.y.tolist()
        assert [trained.predict(row[None])[0] for row in subject.X] == subject.y.tolist()


@pytest.mark.parametrize(
    ("change", "picks", "said"),
    [
        (loosened, ["Oz"], "Oz is loose or noisy: filled in"),
        (loosened, ["Pz", "Oz"], "Pz is loose or noisy, Oz is loose or noisy: filled in"),
        (lambda x: loosened(x, 0.5), ["Oz"], "Oz is loose or noisy in 15 of 30 trials"),
        (lambda x: 0 * x + 1e-3, ["Oz"], "Oz is flat"),
        (lambda x: 0 * x, ["Oz"], "Oz is flat"),
        (lambda x: np.clip(1e3 * x, -1e-3, 1e-3), ["Oz"], "Oz is railed"),
        (lambda x: x / 4, [], "the signals are 0.2"),
        (lambda x: 2 * x, [], "as with another gain"),
        (lambda x: x * np.repeat([1, 4], len(x) // 2), [], "the signals of 15 trials are"),
    ],
)
@pytest.mark.parametrize("is_old", [False, True], ids=["with levels", "without"])
def test_a_recording_is_mended(cli, model, tmp_path, change, picks, said, is_old):
    if is_old:
        dataclasses.replace(jaxsel.load_model(model), levels=None).save(model := tmp_path / "m.npz")
    line = summary(cli, model, changed(tmp_path, change, *picks))
    assert said in line
    assert "30 of 30 right" in line


def test_as_it_is_every_trial_gets_one_class_with_a_word(cli, model, tmp_path):
    path = changed(tmp_path, lambda x: 4 * x)
    assert "all 30 trials get the class 'a'" in summary(cli, model, path, "--as-is")
    with pytest.warns(UserWarning, match="all 30 trials get the class 'a'"):
        jaxsel.load_model(model).predict(subject_of(path).X, as_is=True)


@pytest.mark.parametrize("change", [loosened, lambda x: 0 * x, lambda x: loosened(x, 0.5)])
def test_an_electrode_that_the_model_needs(refused, model, tmp_path, change):
    line = refused("predict", model, changed(tmp_path, change, "C3"))
    assert "new_raw.fif: C3 is" in line
    assert "the model cannot do without" in line


def test_features_cannot_be_rid_of_what_a_reference_passed_on(refused, model, tmp_path):
    path = changed(tmp_path, loosened, "Oz")
    assert "Oz is loose or noisy, which a reference" in refused("predict", model, as_store(path))
    trained, X = jaxsel.load_model(model), subject_of(path).X
    for each in (trained, dataclasses.replace(trained, origin={})):
        with pytest.raises(jaxsel.InputError, match=r"Oz is .* which a reference passes on"):
            each.predict(X)


@pytest.mark.parametrize("gain", [0.25, 2, 1000])
def test_features_at_another_gain(cli, model, tmp_path, gain):
    path = changed(tmp_path, lambda x: gain * x)
    assert "30 of 30 right (100.0%); the signals are" in summary(cli, model, as_store(path))
    subject = subject_of(path)
    without_recipe = dataclasses.replace(jaxsel.load_model(model), origin={})
    with pytest.warns(UserWarning, match="another gain or unit"):
        assert without_recipe.predict(subject.X).tolist() == subject.y.tolist()


@pytest.mark.parametrize(
    "family",
    [{"kind": "band_power", "log": False}, {"kind": "hjorth"}, {"kind": "window_means"}],
    ids=["powers", "logarithms and ratios", "voltages"],
)
def test_rescaled_features_are_those_of_the_rescaled_signals(model, tmp_path, family):
    recipe = {"features": [family]}
    store = jaxsel.prepare(changed(tmp_path, lambda x: x), recipe)
    subject = store["new_raw"]
    origin = {"recipe": store.recipe, "rate": subject.rate, "channels": list(subject.channels)}
    screen = dataclasses.replace(
        jaxsel.load_model(model).screen, feature_names=subject.feature_names, origin=origin
    )
    louder = jaxsel.prepare(changed(tmp_path, lambda x: 3 * x), recipe)["new_raw"]
    np.testing.assert_allclose(screen.law.applied(subject.X, 3), louder.X, rtol=1e-6)
    levels = screen.levels.of(subject.X)
    assert screen.law.shifts(louder.X, levels).gain() == pytest.approx(3, rel=0.15)
    assert screen.law.shifts(subject.X, levels).gain() == 1


def test_one_class_or_a_few_trials_are_predicted(cli, model, tmp_path):
    raw = cued(names=CAP, seed=1)
    line = summary(cli, model, saved(raw.copy().crop(0, 6.9), tmp_path / "few_raw.fif"))
    assert line == "2 trials; 2 of 2 right (100.0%)"
    raw.set_annotations(raw.annotations[::2])
    line = summary(cli, model, saved(raw, tmp_path / "one_raw.fif"))
    assert line == "15 trials; 15 of 15 right (100.0%)"


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"features": [{"kind": "band_power", "log": False}]}, "band_power.log is false"),
        ({"features": [{"kind": "band_power", "bands": {"mu": [7, 12]}}]}, "bands.mu is [7.0"),
        ({"preprocessing": {}}, "preprocessing.reference is not set"),
        ({"preprocessing": {"reference": "average", "notch": 12}}, "preprocessing.notch"),
        ({"epochs": {"start": 0, "stop": 2}}, "epochs.start is 0"),
    ],
)
def test_a_store_of_another_recipe(cli, refused, model, tmp_path, change, key):
    store = as_store(changed(tmp_path, lambda x: x), RECIPE | change)
    assert key in refused("predict", model, store)
    assert key in summary(cli, model, store, "--as-is")


@pytest.mark.parametrize(
    "change",
    [
        {"covariances": None, "bank": None, "input": {"encoding": "cp1252"}},
        {"features": [{"kind": "hjorth"}, {"kind": "band_power", "columns": "by_band"}]},
        {"features": [{"kind": "band_power", "bands": {"theta": [4, 8], "mu": [8, 13]}}]},
        {"epochs": {"start": 0.5, "stop": 2.5, "reject": 5000, "events": {"b": "b", "a": "a"}}},
        {"preprocessing": {"reference": "average", "neighbours": 6, "channels": ["C3", "C4"]}},
    ],
)
def test_keys_that_change_no_kept_feature(cli, model, tmp_path, change):
    store = as_store(changed(tmp_path, lambda x: x), RECIPE | change)
    assert summary(cli, model, store) == "30 trials; 30 of 30 right (100.0%)"


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [("tangent-ridge",), ("bank-ridge",), ("csp-lda",)],
    ids=lambda options: options[0],
)
def test_models_of_covariances_and_banks(cli, refused, tmp_path, options):
    model = trained_in(tmp_path, RECIPE, *NO_SEARCH, *options)
    clean = summary(cli, model, changed(tmp_path, lambda x: x))
    assert clean == "30 trials; 30 of 30 right (100.0%)"
    for gain in (0.25, 2):
        path = changed(tmp_path, lambda x, gain=gain: gain * x)
        for given in (path, as_store(path)):
            assert summary(cli, model, given).startswith(f"{clean}; the signals are")
    path = changed(tmp_path, loosened, "Oz")
    for given in (path, as_store(path)):
        assert "Oz is loose or noisy" in refused("predict", model, given)


def test_the_models_caveats_are_repeated(cli, model, tmp_path):
    trained, path = jaxsel.load_model(model), changed(tmp_path, lambda x: x)
    trained = dataclasses.replace(trained, origin=trained.origin | {"caveats": ["Oz is no EEG."]})
    trained.save(tmp_path / "m.npz")
    assert summary(cli, tmp_path / "m.npz", path, path).count("Warning: Oz is no EEG.") == 1
    with pytest.warns(UserWarning, match="Oz is no EEG"):
        trained.predict(subject_of(path).X)


def test_an_event_starts_a_window(cli, model, tmp_path):
    trained = jaxsel.load_model(model)
    recipe = trained.origin["recipe"] | {"epochs": {"window": 2}}
    trained = dataclasses.replace(trained, origin=trained.origin | {"recipe": recipe})
    trained.save(tmp_path / "m.npz")
    path = changed(tmp_path, lambda x: x)
    _, output, errors = cli("predict", tmp_path / "m.npz", path, "--event", "b", "--event", "c")
    table = pd.read_csv(io.StringIO(output))
    assert table.onset.tolist() == list(range(4, 90, 6))
    assert set(table.predicted) == {"b"}
    assert "no trial of --event c" in errors


def test_a_subject_is_used_or_pointed_out(cli, refused, model, tmp_path):
    path = changed(tmp_path, lambda x: x)
    assert "--subject has no effect" in summary(cli, model, path, "--subject", "Bo")
    assert "unknown subject 'Bo'" in refused("predict", model, as_store(path), "--subject", "Bo")
    subject = subject_of(path)
    frame = pd.DataFrame(subject.X, columns=subject.feature_names)
    frame.assign(subject=["Al"] * 20 + ["Bo"] * 10).to_csv(tmp_path / "t.csv", index=False)
    assert summary(cli, model, tmp_path / "t.csv", "--subject", "Bo") == "10 trials; subject Bo"


def test_quantiles_are_numpys():
    values = np.where(noise(40, 30) > 1, np.nan, noise(40, 30, seed=1))
    shares = [0, 0.04, 0.5, 0.75, 1]
    np.testing.assert_allclose(quantiles(values, shares), np.nanquantile(values, shares, axis=0))


def test_the_extractor_refuses_what_gives_other_features():
    epochs = epochs_of(cued(names=["C3", "Cz", "C4", "Knob"]))
    with pytest.warns(UserWarning, match="left out as not EEG: Knob"):
        extractor = jaxsel.FeatureExtractor().fit(epochs)
    assert set(extractor.channels_) == {"C3", "Cz", "C4"}
    expected = extractor.transform(epochs)
    with pytest.raises(jaxsel.InputError, match="these epochs start at 1 s"):
        extractor.transform(epochs.copy().shift_time(1))
    epochs.info["bads"] = ["Cz"]
    with pytest.raises(jaxsel.InputError, match="Cz was used in fit, but is marked as bad"):
        extractor.transform(epochs)
    np.testing.assert_array_equal(extractor.set_params(eeg=["Cz"]).transform(epochs), expected)


def test_a_calibration_learns_the_persons_levels():
    X, y = noise(160, 12), np.tile([0, 1], 80)
    X[:, :2] += 2 * y[:, None]
    stored = jaxsel.load_model(ROOT / "tests" / "stored" / "model_v1" / "cohort-ridge.npz")
    X = X[:, : len(stored.weights)] + 30
    labels = np.array(stored.classes)[y % len(stored.classes)]
    labels[: len(stored.classes)] = stored.classes
    with warnings.catch_warnings(action="error"):
        own = jaxsel.calibrate(stored, X[:80], labels[:80])
        expected = own.predict(X[80:])
    with pytest.warns(UserWarning, match="are all off by -"):
        assert np.mean(own.predict(X[80:] - 30) == expected) > 0.9
