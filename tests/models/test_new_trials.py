"""`predict` checks its input against what the model was trained on."""

import numpy as np
import pandas as pd
import pytest

import jaxsel
from tests.data.files import RATE, cued, epochs_of, only, saved, selected


def trained(cli, folder, path, *options, recipe=""):
    only(cli, folder, path, recipe=recipe)
    selected(cli, folder / "features.h5", *options)
    return folder / "out"


def summary(cli, model, path, *options):
    status, _, errors = cli("predict", model, path, *options)
    assert status == 0, errors
    return errors


@pytest.mark.parametrize(
    ("recipe", "options"),
    [
        ("", ()),
        ("features = [{ kind = 'band_power', log = false }]", ()),
        ("[covariances]", ("--classifier", "tangent-ridge", "--optimizer", "none")),
    ],
    ids=["logarithms", "powers", "covariances"],
)
@pytest.mark.slow
def test_a_recording_in_another_unit(cli, tmp_path, recipe, options):
    model = trained(cli, tmp_path, saved(cued(), tmp_path / "a_raw.fif"), *options, recipe=recipe)
    for factor, said in ((2, "gain"), (1e6, "unit"), (1e3, "unit"), (1e-6, "unit")):
        raw = cued(seed=1).apply_function(lambda x, factor=factor: factor * x)
        line = summary(cli, model, saved(raw, tmp_path / "b_raw.fif"))
        assert f"as with another {said}, and were rescaled" in line
        assert "30 of 30 right" in line


def test_features_in_another_unit(cli, tmp_path):
    model = trained(cli, tmp_path, saved(cued(), tmp_path / "a_raw.fif"))
    subject = jaxsel.load(tmp_path / "features.h5")["a_raw"]
    frame = pd.DataFrame(subject.X + np.log(1e12), columns=subject.feature_names)
    frame.to_csv(tmp_path / "t.csv", index=False)
    line = summary(cli, model, tmp_path / "t.csv", "--event", "a")
    assert "are 1e+06 times those of training, as with another unit" in line
    assert "--event has no effect" in line
    with pytest.warns(UserWarning, match="another unit"):
        predicted = jaxsel.load_model(model / "models" / "a_raw.npz").predict(frame.to_numpy())
    assert predicted.tolist() == subject.y.tolist()
    selector = jaxsel.Selector("k-best", "ridge").fit(subject.X, subject.y)
    with pytest.warns(UserWarning, match="far from those that the model was trained on"):
        selector.predict(frame.to_numpy())


def test_new_trials_get_the_span_of_the_training_trials(cli, refused, tmp_path):
    model = trained(cli, tmp_path, saved(epochs_of(cued(), 0.2, 1.7), tmp_path / "a-epo.fif"))
    for path in (
        saved(cued(), tmp_path / "b_raw.fif"),
        saved(epochs_of(cued(), -1, 2), tmp_path / "c-epo.fif"),
    ):
        assert "30 equal training trials" in summary(cli, model, path)
    shifted = saved(epochs_of(cued(), 0.5, 2), tmp_path / "d-epo.fif")
    assert "its epochs span 0.5 to 2 s, but" in refused("predict", model, shifted)
    assert "although its epochs span 0.5 to 2 s" in summary(cli, model, shifted, "--as-is")
    short = saved(epochs_of(cued(), 0.2, 1.3), tmp_path / "e-epo.fif")
    assert "but the model's 0.2 to 1.7 s" in refused("predict", model, short)
    only(cli, tmp_path, short)
    assert "its epochs span 0.2 to 1.3 s" in refused("predict", model, tmp_path / "features.h5")


def test_another_rate_must_hold_the_features(cli, refused, tmp_path):
    model = trained(cli, tmp_path, saved(cued(), tmp_path / "a_raw.fif"))
    path = saved(cued(seed=1).resample(200, verbose="error"), tmp_path / "b_raw.fif")
    assert "30 of 30 right (100.0%); resampled from 200 Hz" in summary(cli, model, path)
    path = saved(cued(seed=1).resample(20, verbose="error"), tmp_path / "b_raw.fif")
    assert "lacks what lies above 10 Hz" in refused("predict", model, path)


def test_arrays_without_names(cli, refused, tmp_path):
    signals = epochs_of(cued()).get_data()
    np.savez(tmp_path / "a.npz", X=signals, y=np.arange(30) % 2, fs=RATE)
    model = trained(cli, tmp_path, tmp_path / "a.npz")
    np.savez(tmp_path / "b.npz", X=signals.transpose(2, 0, 1), fs=RATE)
    assert "30 equal training trials" in summary(cli, model, tmp_path / "b.npz")
    np.savez(tmp_path / "c.npz", X=signals[:, [0, *range(4)]], y=np.arange(30) % 2, fs=RATE)
    assert "5 channels without names where the model had 4" in refused(
        "predict", model, tmp_path / "c.npz"
    )
