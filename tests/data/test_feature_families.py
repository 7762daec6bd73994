"""The families beyond the spectrum, against PyWavelets, SciPy and plain loops."""

import mne
import numpy as np
import pytest
import pywt
import scipy.linalg
import scipy.signal
import scipy.stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from jaxsel import FeatureExtractor
from jaxsel.data.features import (
    PSD,
    AdaptiveAR,
    Hjorth,
    WalshHadamard,
    Wavelet,
    WaveletPacket,
    WindowMeans,
)
from jaxsel.data.signals.simulate import simulate_run

SIGNALS = 1e-6 * np.random.default_rng(0).standard_normal((3, 2, 301)) + 4e-3
SERIES = SIGNALS.reshape(6, -1)


def rows_of(family, signals=SIGNALS):
    values, bands = family.compute(signals, 128)
    assert len({band.name for band in bands}) == values.shape[-1]
    return values.reshape(-1, len(bands))


@pytest.mark.parametrize(("length", "padded"), [(63, 63), (63, 128), (64, 101)])
def test_welch_with_odd_lengths(length, padded):
    psd = PSD(segment=length / 128, resolution=128 / padded, overlap=0.3, low=0, high=64, log=False)
    _, expected = scipy.signal.welch(SERIES, 128, "hamming", length, int(0.3 * length), padded)
    np.testing.assert_allclose(rows_of(psd), expected, rtol=1e-6)


def test_welch_can_keep_each_segments_mean():
    before = SIGNALS.copy()
    _, expected = scipy.signal.welch(SERIES, 128, "hamming", 128, detrend=False)
    found = rows_of(PSD(low=0, high=64, log=False, detrend=False))
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    np.testing.assert_array_equal(SIGNALS, before)


def walsh_coefficients(series):
    matrix = scipy.linalg.hadamard(512)
    by_sequency = matrix[np.argsort(np.count_nonzero(np.diff(matrix), axis=1))]
    return series @ by_sequency[:, :301].T / 512


@pytest.mark.parametrize("count", [1, 5, 64, 512])
def test_walsh_hadamard(count):
    expected = walsh_coefficients(SERIES)[:, :count]
    np.testing.assert_allclose(rows_of(WalshHadamard(count=count)), expected, atol=1e-15)


def test_walsh_bands_hold_a_rhythms_power():
    family = WalshHadamard(bands={"mu": (8, 13), "beta": (13, 30)})
    # Coefficients 2j - 1 and 2j have j cycles in the padded 4 s.
    squares = walsh_coefficients(SERIES - SERIES.mean(axis=1, keepdims=True)) ** 2
    expected = np.c_[squares[:, 63:103].sum(axis=1), squares[:, 103:239].sum(axis=1)]
    np.testing.assert_allclose(rows_of(family), np.log(expected))
    waves = np.sin(2 * np.pi * np.outer([10, 20], np.arange(301) / 128) + 1)
    assert rows_of(family, waves[None]).argmax(axis=1).tolist() == [0, 1]
    with pytest.raises(ValueError, match="count or bands"):
        WalshHadamard(count=8, bands={"mu": (8, 13)})
    with pytest.raises(ValueError, match=r"between bins 0\.25 Hz apart"):
        rows_of(WalshHadamard(bands={"thin": (8.1, 8.2)}))


@pytest.mark.parametrize(("kept", "parts"), [("approximation", [0]), ("all", [0, 1, 2, 3])])
def test_wavelet(kept, parts):
    expected = [np.hstack([pywt.wavedec(x, "sym5", level=3)[i] for i in parts]) for x in SERIES]
    found = rows_of(Wavelet(wavelet="sym5", level=3, coefficients=kept))
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("per_packet", [False, True])
def test_wavelet_packets(per_packet):
    def statistics(c):
        return [np.mean(c**2), np.var(c), np.mean(c), scipy.stats.entropy(c**2)]

    names = ["power", "variance", "mean", "entropy", "signal_variance", "signal_mean"]
    found = rows_of(WaveletPacket(statistics=names, per_packet=per_packet, log=False))
    for row, x in zip(found, SERIES, strict=True):
        packets = [node.data for node in pywt.WaveletPacket(x, "db4").get_level(4, "freq")]
        groups = packets if per_packet else [np.hstack(packets)]
        of_packets = np.ravel([statistics(each) for each in groups])
        np.testing.assert_allclose(row, [*of_packets, x.var(), x.mean()])


def test_hjorth():
    slopes, bends = np.diff(SERIES), np.diff(SERIES, 2)
    mobility = slopes.std(1) / SERIES.std(1)
    expected = np.c_[np.log(SERIES.var(1)), mobility, bends.std(1) / slopes.std(1) / mobility]
    np.testing.assert_allclose(rows_of(Hjorth()), expected)


def test_window_means():
    expected = np.transpose([part.mean(1) for part in np.split(SERIES, [100, 200], axis=1)])
    np.testing.assert_allclose(rows_of(WindowMeans(count=3)), expected)


def test_adaptive_ar_matches_a_plain_kalman_filter_in_any_units():
    for row, x in zip(rows_of(AdaptiveAR(), 1e6 * SIGNALS), SERIES, strict=True):
        x, a, A, V = scipy.stats.zscore(x), np.zeros(6), np.eye(6), 1
        for t in range(6, len(x)):
            Y = x[t - 6 : t][::-1]
            e, k = x[t] - a @ Y, A @ Y / (Y @ A @ Y + V)
            a, B = a + k * e, A - np.outer(k, A @ Y)
            A, V = B + 0.0085 / 6 * np.trace(B) * np.eye(6), (1 - 0.0085) * V + 0.0085 * e**2
        np.testing.assert_allclose(row, a, atol=1e-8)


def test_adaptive_ar_finds_known_coefficients_and_survives_flat_channels():
    x = scipy.signal.lfilter([1], [1, -1.2, 0.6], np.random.default_rng(0).standard_normal(8000))
    signals = np.array([[x, 0 * x + 4.2e-3, np.where(np.arange(8000) < 100, x, 0)]])
    found = rows_of(AdaptiveAR(order=2, estimate="mean"), signals)
    np.testing.assert_allclose(found[0], [1.2, -0.6], atol=0.05)
    assert np.isfinite(found).all()
    assert np.isfinite(rows_of(AdaptiveAR(update=0.2), signals)).all()


@pytest.mark.parametrize(
    "family", [WalshHadamard(count=513), Wavelet(level=6), WindowMeans(count=302), PSD(segment=3)]
)
def test_too_short_an_epoch(family):
    with pytest.raises(ValueError, match=r"has only 512|but an epoch has 301"):
        family.compute(SIGNALS, 128)


@pytest.fixture(scope="module")
def epochs():
    raw = simulate_run(np.random.default_rng(0), 30)
    with mne.use_log_level("error"):
        return mne.Epochs(raw, tmin=0, tmax=3, baseline=None, preload=True)


def test_the_extractor_takes_epochs_arrays_and_frames(epochs):
    features = ["hjorth", {"kind": "band_power", "bands": {"mu": (8, 13)}, "columns": "by_band"}]
    extractor = FeatureExtractor(features, channels=["c4", "C3"]).fit(epochs)
    names = extractor.get_feature_names_out().tolist()
    assert (names[0], names[-2:]) == ("C4_activity", ["C4_mu", "C3_mu"])
    X, array = extractor.transform(epochs), epochs.get_data(["C4", "C3"])
    np.testing.assert_allclose(X[:, 0], np.log(array[:, 0].var(axis=1)))
    frame = epochs.to_data_frame(scalings={"eeg": 1})
    np.testing.assert_allclose(extractor.transform(frame.iloc[:, ::-1]), X)
    plain = FeatureExtractor(features, rate=128, channels=["C4", "C3"])
    table = plain.set_output(transform="pandas").fit_transform(array)
    assert table.columns.tolist() == names
    np.testing.assert_allclose(table, X)
    with pytest.raises(ValueError, match="those given to fit had 385"):
        plain.transform(array[..., 1:])
    with pytest.raises(ValueError, match="needs a rate"):
        FeatureExtractor().fit(array)


def test_the_extractor_cross_validates_epochs(epochs):
    pipeline = make_pipeline(FeatureExtractor(), LinearDiscriminantAnalysis("lsqr", "auto"))
    assert cross_val_score(pipeline, epochs, epochs.events[:, 2], cv=3).mean() > 0.65
