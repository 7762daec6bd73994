"""Filters, references, epochs and ICA, against SciPy and known signals."""

import numpy as np
import pytest
import scipy.signal

from jaxsel.data.signals.artifacts import ICA
from jaxsel.data.signals.epochs import Epoching
from jaxsel.data.signals.preprocessing import Preprocessing
from jaxsel.data.signals.recording import Event, Recording

RATE = 250
TIME = np.arange(20 * RATE) / RATE


def sine(hz):
    return np.sin(2 * np.pi * hz * TIME)


def recording(*signals, names=("C3", "C4"), **settings):
    return Recording(np.array([signals]), RATE, list(names[: len(signals)]), unit="V", **settings)


def applied(given, **settings):
    steps = Preprocessing(**settings)
    return steps.apply(given, steps.spatial(given))


def test_the_elliptic_band_pass_of_order_14():
    noise = np.random.default_rng(0).standard_normal(len(TIME))
    band = {"kind": "elliptic", "low": 8, "high": 35, "order": 14}
    sections = scipy.signal.ellip(7, 1, 50, [8, 35], "bandpass", fs=RATE, output="sos")
    found = applied(recording(noise), band_pass=band).signals[0, 0, 2000:3000]
    np.testing.assert_allclose(
        found, scipy.signal.sosfiltfilt(sections, noise)[2000:3000], atol=2e-3
    )


def test_a_notch_removes_only_its_frequency():
    found = applied(recording(sine(10) + sine(50) + sine(100)), notch=[50, 100]).signals[0, 0]
    np.testing.assert_allclose(found[500:-500], sine(10)[500:-500], atol=0.01)


@pytest.mark.parametrize("rate", [100, 128, 100.01234, 500])
def test_resampling_keeps_time_and_offset_without_aliases(rate):
    found = applied(recording(4200 + sine(10) + (rate < 200) * sine(95)), resample=rate).signals[
        0, 0
    ]
    assert len(found) == round(20 * rate)
    expected = 4200 + np.sin(2 * np.pi * 10 * np.linspace(0, 20, len(found), endpoint=False))
    np.testing.assert_allclose(found[200:-200], expected[200:-200], atol=0.01)


def test_nothing_crosses_a_join():
    settings = {"band_pass": {"low": 1, "high": 40}, "resample": 100}
    events = [Event(2, 0, "a"), Event(9, 0, "b"), Event(12, 0, "b")]
    calm, jumping = (
        applied(recording(sine(10) + step * (TIME >= 10), joins=[10], events=events), **settings)
        for step in (0, 1000)
    )
    np.testing.assert_allclose(calm.signals, jumping.signals, atol=1e-6)
    epochs = Epoching().cut(jumping, None)
    assert (epochs.onsets.tolist(), epochs.n_dropped) == ([2, 12], 1)


def test_the_laplacian_subtracts_the_four_nearest():
    names = ["C3", "FC3", "CP3", "C1", "C5", "Oz", "Fp2"]
    signals = np.random.default_rng(0).standard_normal((7, 500))
    given = recording(*signals, names=names)
    steps = Preprocessing(reference="Laplacian", channels=["C3"])
    spatial = steps.spatial(given)
    assert spatial.sensors == names[:5]
    np.testing.assert_allclose(spatial.matrix, [[1, -0.25, -0.25, -0.25, -0.25]], atol=0.02)

    places = [(0, 0), (0, 1), (0, -1), (2, 0), (-2, 0), (9, 9), (9, -9)]
    given.positions = dict(zip(names, places, strict=True))
    expected = signals[0] - signals[1:3].sum(0) / 3 - signals[3:5].sum(0) / 6
    np.testing.assert_allclose(steps.apply(given, steps.spatial(given)).signals[0, 0], expected)
    nearest = applied(given, reference="laplacian", neighbours=2, channels=["C3"]).signals[0, 0]
    np.testing.assert_allclose(nearest, signals[0] - signals[1:3].mean(0))
    with pytest.raises(ValueError, match="needs the position of Left"):
        applied(
            recording(*signals, names=["Left", *names[1:]]), reference="laplacian", eeg=["Left"]
        )


def test_a_baseline_outside_the_epoch_and_rejection():
    given = recording(
        1e-6 * TIME**2, events=[Event(1, 0, "a"), Event(4, 0, "a"), Event(15, 0, "b")]
    )
    epoching = Epoching(start=1, stop=2, baseline=(-2, 0), reject=20)
    epochs = epoching.cut(given, None)
    assert (epochs.onsets.tolist(), epochs.n_dropped) == ([4, 15], 1)
    expected = 1e-6 * (TIME[1250:1500] ** 2 - np.mean(TIME[500:1000] ** 2))
    np.testing.assert_allclose(epochs.signals[0, 0], expected)
    assert epoching.is_calm(epochs.signals).tolist() == [True, False]


def test_windows_stay_inside_their_stretch():
    given = recording(TIME, events=[Event(0.5, 4.9, "open"), Event(5.4, 2.5, "closed")])
    epochs = Epoching(window=2).cut(given, None)
    assert epochs.events.tolist() == ["open", "open", "closed"]
    np.testing.assert_allclose(epochs.signals[:, 0, 0], [0.5, 2.5, 5.4])
    assert len(Epoching(window=3).cut(recording(TIME), None).signals) == 6


@pytest.mark.parametrize("has_eog", [True, False])
def test_ica_removes_simulated_blinks_from_rank_deficient_data(has_eog):
    rng = np.random.default_rng(0)
    brain = rng.standard_normal((6, 4)) @ rng.laplace(size=(4, len(TIME)))
    blinks = np.convolve(rng.random(len(TIME)) < 0.002, 30 * np.hanning(30), "same")
    signals = brain + np.outer([3, 2, 1, 0, 0, 0], blinks)
    eyes = np.array([[blinks + rng.standard_normal(len(TIME))]])[:, : int(has_eog)]
    cleaning = ICA().fit(signals[None], eyes, RATE, list("abcdef"))
    (removed,) = cleaning.removed
    assert removed.startswith("EOG correlation" if has_eog else "kurtosis")
    assert removed.endswith("strongest at a")
    assert np.std(cleaning.matrix @ signals - brain) < 0.1 * np.std(signals - brain)
    assert ICA().fit(brain[None], eyes, RATE, list("abcdef")).removed == []
