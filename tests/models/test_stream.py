"""A model in use: on MNE's objects, sliding over a recording, and on a stream."""

import gc
import io
import itertools

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal

import jaxsel
from jaxsel import InputError
from jaxsel.cli import main
from jaxsel.data.signals.causal import CausalWindows
from jaxsel.data.signals.simulate import RATE, simulate_run
from jaxsel.transforms.sessions import LiveSession, Timeline
from tests.helpers import SIMULATED_RECIPE

STEPS = '[preprocessing]\nreference = "average"\nband_pass = { low = 4, high = 35 }'
RAW = simulate_run(np.random.default_rng(7), 16)
SAMPLES = RAW.get_data()


def trained(recordings, folder, options, recipe=SIMULATED_RECIPE + STEPS):
    (folder / "recipe.toml").write_text(recipe)
    for command in (
        ["prepare", *recordings[:3], "--recipe", folder / "recipe.toml", "-o", folder / "f.h5"],
        ["select", folder / "f.h5", *options.split(), "-o", folder],
    ):
        with pytest.raises(SystemExit, match="0"):
            main(list(map(str, command)))
    return folder


@pytest.fixture(scope="module")
def folder(recordings, tmp_path_factory):
    options = "--optimizer k-best --classifier lda --max-features 4"
    return trained(recordings, tmp_path_factory.mktemp("live"), options)


@pytest.fixture(scope="module")
def model(folder):
    return jaxsel.load_model(folder / "models" / "A.npz")


def chances_of(decisions):
    return np.array([each.probabilities for each in decisions])


def at_the_events(stream, samples=SAMPLES):
    return chances_of(each for each in stream.push(samples) if each.onset in RAW.annotations.onset)


def test_a_raw_and_its_epochs_are_prepared_as_a_file_is(model, folder):
    (subject,) = jaxsel.prepare(RAW, jaxsel.load(folder / "f.h5").recipe).values()
    expected = model.predict_proba(subject.X)
    np.testing.assert_allclose(model.predict_proba(RAW), expected, atol=1e-5)
    assert model.predict(RAW).tolist() == model.predict(subject.X).tolist()
    epochs = mne.Epochs(RAW, tmin=0, tmax=3.5, baseline=None, verbose="error")
    np.testing.assert_allclose(model.predict_proba(epochs), expected, atol=0.05)


def test_a_stream_decides_at_an_event_much_as_on_that_trial(model):
    np.testing.assert_allclose(at_the_events(model.stream(1)), model.predict_proba(RAW), atol=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_any_chunks_give_the_decisions_of_sliding(model, seed):
    cuts = np.sort(np.random.default_rng(seed).integers(SAMPLES.shape[1], size=10 ** (seed + 1)))
    stream = model.stream(0.7)
    decisions = [each for chunk in np.split(SAMPLES, cuts, axis=1) for each in stream.push(chunk)]
    np.testing.assert_array_equal(chances_of(decisions), model.predict_proba(RAW, every=0.7))
    times = [each.time for each in decisions]
    np.testing.assert_allclose(times, 3 + 0.7 * np.arange(len(times)), atol=0.51 / RATE)


def test_the_command_slides_over_a_file_without_events(model, folder, cli, tmp_path):
    RAW.copy().set_annotations(None).save(tmp_path / "new_raw.fif", verbose="error")
    status, output, _ = cli("predict", folder, tmp_path / "new_raw.fif", "--every", 2)
    table, decisions = pd.read_csv(io.StringIO(output)), model.stream(2).push(SAMPLES)
    assert (status, table.time.tolist()) == (0, [each.time for each in decisions])
    np.testing.assert_allclose(table[["p_left", "p_right"]], chances_of(decisions), atol=1e-5)


def test_later_samples_change_no_decision(model):
    changed = np.where(np.arange(SAMPLES.shape[1]) < 10 * RATE, SAMPLES, SAMPLES[::-1])
    first, second = (chances_of(model.stream(1).push(each)) for each in (SAMPLES, changed))
    assert (first == second).all(axis=1).tolist()[:10] == 8 * [True] + 2 * [False]


@pytest.mark.parametrize("chunk", [SAMPLES.T, SAMPLES[1:], SAMPLES[:, 0], "text"])
def test_a_wrong_chunk_is_refused_and_the_stream_goes_on(model, chunk):
    stream = model.stream(1)
    decisions = stream.push(SAMPLES[:, :500])
    with pytest.raises(InputError, match="a chunk must"):
        stream.push(chunk)
    decisions += stream.push(SAMPLES[:, 500:])
    np.testing.assert_array_equal(chances_of(decisions), model.predict_proba(RAW, every=1))


def test_no_window_holds_lost_samples(model):
    samples = SAMPLES[:, : 16 * RATE].copy()
    samples[2, 6 * RATE + 5] = np.nan
    decisions = model.stream(1).push(samples)
    assert [each.time for each in decisions] == [3, 4, 5, 6, *range(10, 17)]
    assert np.isfinite(chances_of(decisions)).all()


def test_another_order_unit_offset_and_rate(model):
    expected = at_the_events(model.stream(1))
    stream = model.stream(1, channels=RAW.ch_names[::-1])
    offsets = 300 * np.arange(len(SAMPLES))[:, None]
    np.testing.assert_allclose(at_the_events(stream, 1e6 * SAMPLES[::-1] + offsets), expected, 1e-4)
    faster = scipy.signal.resample_poly(SAMPLES, 2, 1, axis=1)
    found = at_the_events(model.stream(1, rate=2 * RATE), faster)
    np.testing.assert_allclose(found, expected, atol=0.03)


def test_another_gain_is_told(model):
    with pytest.warns(UserWarning, match="unlike the training trials"):
        model.stream(3, unit="V").push(6 * SAMPLES)
    with pytest.raises(InputError, match="cannot mend"):
        model.predict(RAW.copy().apply_function(lambda own: 6 * own), every=3)


def test_what_a_stream_holds_does_not_grow(model):
    def n_held(part):
        if isinstance(part, np.ndarray):
            return part.size
        parts = [] if isinstance(part, type) else gc.get_referents(part)
        return 1 + sum(map(n_held, parts))

    stream, sizes = model.stream(3), []
    for _ in range(3):
        stream.push(SAMPLES[:, : 48 * RATE])
        sizes.append(n_held([stream._windows, stream._session, stream._first_trials]))
    assert 3 * RATE < sizes[0] == sizes[1] == sizes[2]


@pytest.mark.parametrize("seed", range(3))
def test_a_live_session_has_the_means_of_a_recorded_one(seed):
    rng, session = np.random.default_rng(seed), LiveSession()
    values, start = rng.standard_normal((20, 3)), rng.standard_normal(3)
    values[rng.random(values.shape) < 0.1] = np.nan
    found = np.vstack([session.means(row[None], start) for row in values])
    np.testing.assert_allclose(found, Timeline.of_new(20).means(values, start))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": 0}, "at least one sample"),
        ({"channels": ["C3", "C4"]}, "missing"),
        ({"unit": "volt"}, "unit"),
        ({"rate": 20}, "20 Hz"),
    ],
)
def test_a_stream_that_cannot_work_is_refused_at_once(model, options, message):
    with pytest.raises(InputError, match=message):
        model.stream(**options)


def test_sliding_needs_a_continuous_recording(model, folder, refused):
    assert "only over a recording" in refused("predict", folder, folder / "f.h5", "--every", 1)
    with pytest.raises(InputError, match="shorter than the model's window of 3 s"):
        model.predict(RAW.copy().crop(0, 2), every=1)
    with pytest.raises(InputError, match="these are epochs"):
        model.predict(mne.Epochs(RAW, tmin=0, tmax=3, baseline=None, verbose="error"), every=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_causal_window_has_the_phase_of_a_filter_that_runs_both_ways(seed):
    samples = np.random.default_rng(seed).standard_normal((2, 1500))
    sections = scipy.signal.butter(4, (8, 30), "bandpass", fs=100, output="sos")
    expected = scipy.signal.sosfiltfilt(sections, samples)
    windows = CausalWindows([sections], 100, 100, 200, 300).push(samples)
    for end, window in itertools.islice(windows, 1, 4):
        np.testing.assert_allclose(window[:, :100], expected[:, end - 200 : end - 100], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    ["bank-ridge", "tangent-ridge", "csp-lda", "bank-ridge --align session --group-by-run"],
)
def test_a_montage_streams_from_its_own_electrodes_alone(recordings, tmp_path, options):
    recipe = f"{SIMULATED_RECIPE}{STEPS}\n[covariances]\n[bank]\nbands = [8, 14, 26]"
    trained(recordings, tmp_path, f"--by channel --count 3 --classifier {options}", recipe)
    model = jaxsel.load_model(tmp_path / "models" / "A.npz")
    worn = sorted({name.partition("_")[0] for name in model.kept_names})
    found = at_the_events(model.stream(1, channels=worn), RAW.get_data(worn))
    assert len(worn) == 3
    assert np.abs(found - model.predict_proba(RAW)).mean() < 0.06
