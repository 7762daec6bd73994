import numpy as np
import pytest
import scipy.signal
import scipy.stats

from jaxsel.data.features import PSD, BandPower

SIGNALS = 1e-6 * np.random.default_rng(0).standard_normal((3, 2, 480))


def test_psd_matches_scipy():
    values, bands = PSD(low=4, high=30, log=False).compute(SIGNALS, 160)
    frequencies, expected = scipy.signal.welch(SIGNALS, 160, "hamming", 160, 80)
    assert [band.low_hz for band in bands] == list(frequencies[4:31])
    assert bands[6].name == "10Hz"
    np.testing.assert_allclose(values, expected[..., 4:31])


def test_psd_of_the_lade_paper_matches_plain_numpy():
    """Windows of 125 samples at 100 Hz, half overlapping, padded to give 128 frequencies."""
    psd = PSD(segment=1.25, resolution=100 / 256, low=0.1, high=50)
    values, _ = psd.compute(SIGNALS, 100)
    window = np.hamming(126)[:-1]
    segments = np.stack([SIGNALS[..., start : start + 125] for start in range(0, 356, 63)])
    spectra = np.fft.rfft((segments - segments.mean(axis=-1, keepdims=True)) * window, 256)
    density = np.mean(np.abs(spectra) ** 2, axis=0) / (100 * np.sum(window**2))
    density[..., 1:-1] *= 2
    assert values.shape == (3, 2, 128)
    np.testing.assert_allclose(values, np.log(density[..., 1:]))


@pytest.mark.parametrize(("rate", "segment"), [(128, 1), (160, 1), (250, 2)])
def test_band_power_of_a_sine_is_its_variance(rate, segment):
    sine = 3e-6 * np.sin(2 * np.pi * 10 * np.arange(4 * rate) / rate)
    values, _ = BandPower(segment=segment).compute(sine[None, None], rate)
    assert values[0, 0, 0] == pytest.approx(np.log(4.5e-12), abs=1e-3)
    assert values[0, 0, 1] < values[0, 0, 0] - 10


@pytest.mark.parametrize("mean", ["arithmetic", "geometric"])
def test_fading_means_over_segments_match_scipy(mean):
    values, _ = BandPower(segment=0.5, overlap=0.75, mean=mean, half_life=1).compute(SIGNALS, 160)
    frequencies, times, densities = scipy.signal.spectrogram(SIGNALS, 160, "hamming", 80, 60)
    powers = 2 * densities[:, :, (frequencies >= 8) & (frequencies < 13)].sum(axis=2)
    expected = scipy.stats.pmean(powers, int(mean == "arithmetic"), axis=2, weights=0.5**times)
    np.testing.assert_allclose(values[..., 0], np.log(expected))


def test_adjacent_bands_add_up():
    bands = {"low": (8, 13), "high": (13, 20), "both": (8, 20)}
    values, _ = BandPower(bands=bands, log=False).compute(SIGNALS, 160)
    np.testing.assert_allclose(values[..., 0] + values[..., 1], values[..., 2])


@pytest.mark.parametrize(
    ("feature", "message"),
    [
        (BandPower(bands={"gamma": (60, 90)}), "above the Nyquist frequency of 80 Hz"),
        (BandPower(bands={"thin": (8.2, 8.7)}), "falls between bins"),
        (PSD(low=40), "no frequency"),
        (PSD(resolution=2), "resolution must be at most"),
    ],
)
def test_impossible_settings(feature, message):
    with pytest.raises(ValueError, match=message):
        feature.compute(SIGNALS, 160)
