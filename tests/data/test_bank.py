"""A recipe's [bank], on simulated signals."""

import h5py
import mne
import numpy as np
import pytest
import scipy.signal

import jaxsel
from jaxsel.data.bank import KINDS
from jaxsel.data.recipes.recipe import read_recipe
from jaxsel.data.signals.banking import Banking, Epoch, coefficients
from tests import banks


def bank_of(signals, rate, span, **keys):
    cells, notes = Banking(**keys).cells(Epoch(span, rate), False)
    return coefficients(signals, rate, span, cells, False), cells, notes


def test_a_band_has_the_covariance_that_a_filter_gives():
    rng = np.random.default_rng(0)
    signals = rng.standard_normal((3, 3)) @ rng.standard_normal((200, 3, 1024))
    values, _, _ = bank_of(signals, 256, (0, 4), bands=[10, 20])
    passed = scipy.signal.sosfiltfilt(
        scipy.signal.butter(12, [10, 20], "band", fs=256, output="sos"), signals
    )
    expected = np.mean(passed @ passed.mT, axis=0) / 1024
    np.testing.assert_allclose(
        np.mean(values @ values.mT, axis=0), expected, atol=0.05 * expected.max()
    )


@pytest.mark.parametrize(("hertz", "seconds", "cell"), [(12, 1.35, (2, 2)), (27, 0.2, (7, 0))])
def test_a_burst_is_strongest_in_its_own_cell(hertz, seconds, cell):
    times = np.arange(640) / 160
    burst = np.sin(2 * np.pi * hertz * times) * np.exp(-(((times - seconds) / 0.15) ** 2))
    values, cells, _ = bank_of(burst[None, None], 160, (0, 4))
    powers = (cells.grids[0].tiles() @ values[0, 0] ** 2).reshape(9, 5)
    assert np.unravel_index(powers.argmax(), powers.shape) == cell


def test_potentials_are_means_from_the_baseline():
    signals = np.random.default_rng(0).standard_normal((2, 3, 144)) + 100
    values, _, _ = bank_of(signals, 96, (-0.5, 1), kinds=["evoked"])
    expected = signals[..., 48:].reshape(2, 3, 48, 2).mean(-1) - signals[..., :48].mean(
        -1, keepdims=True
    )
    np.testing.assert_allclose(values, expected, atol=1e-5)


def test_the_rate_changes_neither_cells_nor_values():
    def at(rate):
        times = (np.arange(round(2.5 * rate)) + 0.5) / rate - 0.5
        signal = np.sin(2 * np.pi * 10.3 * times) + np.sin(2 * np.pi * 0.7 * times)
        return bank_of(signal[None, None], rate, (-0.5, 2), kinds=list(KINDS))

    (slow, cells, _), (fast, same, _) = at(128), at(500)
    assert cells == same
    np.testing.assert_allclose(slow, fast, atol=0.03)


@pytest.mark.parametrize("seed", range(40))
def test_any_rate_and_epoch_give_whole_cells_or_one_line(seed):
    rng = np.random.default_rng(seed)
    rate, start = rng.choice([20, 50, 100, 128, 250.3, 1000]), round(rng.uniform(-3, 1), 2)
    span = start, start + round(10 ** rng.uniform(-1.3, 1.4), 2)
    signals = rng.standard_normal((2, 2, max(round((span[1] - span[0]) * rate), 1)))
    for kind in KINDS:
        try:
            values, cells, _ = bank_of(signals, rate, span, kinds=[kind])
        except ValueError as error:
            assert "too short" in str(error) or "too low" in str(error)
        else:
            assert values.shape == (2, 2, cells.n_coefficients)
            assert np.isfinite(values).all()
            assert kind == "evoked" or np.isfinite(cells.grids[0].tiles()).all()


def test_bands_that_cannot_be_had_are_left_out_with_a_note():
    given = banks.epochs(None).resample(40, verbose="error").crop(0, 0.39)
    subject = jaxsel.prepare(given, {"bank": {}})["subject"]
    assert subject.bank.cells.grids[0].bands == ((15, 18),)
    assert (
        "The bank's rhythms do without 7 to 15 Hz, as an epoch of 0.425 s is too short; "
        "18 to 36 Hz, as the rate of 40 Hz is too low"
    ) in subject.notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[epochs]\nstart = 0\nstop = 0.1\n[bank]", "as an epoch of 0.1 s is too short"),
        ("[preprocessing]\nresample = 16\n[bank]", "as the rate of 16 Hz is too low"),
        ('[bank]\nkinds = ["spikes"]', "bank.kinds[0]: Input should be 'rhythms'"),
        ("[bank]\nbands = [13, 8]", "bands must rise from above 0 Hz"),
        ("[bank]\nwindows = [0, 9]", "bank.windows leave the epoch of 0.5 to 2.5 s"),
        ("[bank]\nssvep = [5, 9]", "ssvep has no effect unless kinds holds 'ssvep'"),
    ],
)
def test_a_bank_that_cannot_be_made_is_refused(text, cause, recordings, refused, tmp_path):
    (tmp_path / "r.toml").write_text(text)
    options = "--recipe", tmp_path / "r.toml", "-o", tmp_path / "f.h5"
    assert cause in refused("prepare", recordings[0], *options)


def test_init_writes_a_bank_and_the_store_keeps_it(recordings, cli, tmp_path):
    recipe, store = tmp_path / "r.toml", tmp_path / "f.h5"
    assert cli("init", *recordings[:1], "-o", recipe)[0] == 0
    assert read_recipe(recipe).bank.kinds == ["rhythms"]
    assert (
        "a bank of rhythms (7 to 36 Hz"
        in cli("prepare", *recordings[:1], "--recipe", recipe, "-o", store)[1]
    )
    raws = [mne.io.read_raw_fif(path, verbose="error") for path in recordings[:1]]
    (stored,), (direct,) = jaxsel.load(store).values(), jaxsel.prepare(raws, recipe).values()
    assert stored.bank.cells == direct.bank.cells
    np.testing.assert_array_equal(stored.bank.values, direct.bank.values)
    assert jaxsel.load(store).format_version == 2
    with h5py.File(store, "r+") as file:
        file["subjects/0/bank"][3, 1, 0] = np.nan
    with pytest.raises(ValueError, match="NaN or infinite at channel 1 of trial 3"):
        jaxsel.load(store)


def test_banks_are_indexed_and_joined_by_trials():
    bank, other = banks.subject(None).bank, banks.subject(None, {"bank": {}}).bank
    np.testing.assert_array_equal(sum([bank[:5], bank[5], bank[6:]]).values, bank.values)
    with pytest.raises(ValueError, match=r"its bank holds rhythms \(7 to 36 Hz"):
        bank + other
