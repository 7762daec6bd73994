import json
from itertools import pairwise

import numpy as np
import pytest
import scipy.signal
import scipy.stats

from jaxsel.data.features import PSD, BandPower
from jaxsel.data.recipes.recipe import recipe_from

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
        (BandPower(bands={"mu": (8, 13)}, relative=True), "needs two bands or more"),
        (PSD(low=40), "no frequency"),
        (PSD(resolution=2), "resolution must be at most"),
    ],
)
def test_impossible_settings(feature, message):
    with pytest.raises(ValueError, match=message):
        feature.compute(SIGNALS, 160)


@pytest.mark.parametrize(("rate", "edges"), [(160, [45]), (80, [40]), (60, []), (50, None)])
def test_classic_bands_and_their_shares_match_scipy_as_far_as_the_rate_allows(rate, edges):
    edges = [1, 4, 8, 13, 25] if edges is None else [1, 4, 8, 13, 30, *edges]
    frequencies, density = scipy.signal.welch(SIGNALS, rate, "hamming", rate, rate // 2)
    assert frequencies[1] == pytest.approx(1)
    powers = np.stack([density[..., low:high].sum(axis=-1) for low, high in pairwise(edges)], -1)
    names = ["delta", "theta", "alpha", "beta", "gamma"]
    values, bands = BandPower(bands="classic").compute(SIGNALS, rate)
    assert bands == list(zip(names, edges, edges[1:], strict=False))
    np.testing.assert_allclose(values, np.log(powers))
    values, bands = BandPower(bands="classic", relative=True).compute(1e6 * SIGNALS, rate)
    assert [band.name for band in bands] == [f"relative_{name}" for name in names[: len(bands)]]
    np.testing.assert_allclose(values, np.log(powers / powers.sum(axis=-1, keepdims=True)))


def test_a_share_counts_each_frequency_between_the_outer_edges_once():
    bands = {"theta": (4, 8), "low": (4, 6), "beta": (13, 30)}
    values, _ = BandPower(bands=bands, relative=True, log=False).compute(SIGNALS, 160)
    density = scipy.signal.welch(SIGNALS, 160, "hamming", 160, 80)[1]
    np.testing.assert_allclose(
        values[..., 0], density[..., 4:8].sum(-1) / density[..., 4:30].sum(-1)
    )


def test_band_power_without_shares_is_dumped_as_released_stores_have_it():
    released = (
        '{"columns": "by_channel", "segment": 1.0, "overlap": 0.5, "window": "hamming", '
        '"resolution": null, "detrend": true, "log": true, "half_life": null, '
        '"kind": "band_power", "bands": {"mu": [8.0, 13.0]}, "mean": "arithmetic"}'
    )
    recipe = recipe_from({"features": [{"kind": "band_power", "bands": {"mu": [8, 13]}}]})
    assert json.dumps(recipe.model_dump(mode="json")["features"][0]) == released
    relative = recipe_from({"features": [{"kind": "band_power", "relative": True}]})
    assert recipe_from(relative.model_dump(mode="json")) == relative
