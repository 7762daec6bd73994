"""Runs, sessions and subjects in different units are brought to one, or refused."""

import numpy as np
import pytest

import jaxsel
from jaxsel.data.prepare import prepare_subjects
from jaxsel.data.preparing import study_of
from jaxsel.data.recipes.recipe import recipe_from
from jaxsel.data.signals.levels import level_of
from tests.data.files import RATE, cued, noise, only, saved

ONE_SUBJECT = "files.pattern = '(?P<subject>S)'\n"


def times(factor, seed):
    return cued(10, seed=seed).apply_function(lambda x: x * factor)


def features(factors, recipe=None):
    runs = [times(factor, seed) for seed, factor in enumerate(factors)]
    return jaxsel.prepare(runs, recipe)["subject"].X


def test_the_level_of_white_noise_is_that_of_theory():
    # The periodogram is exponential with the mean 2 / rate, so its median is ln 2 times that.
    assert level_of(noise(20, 30, 250), 250) == pytest.approx((2 * np.log(2) / 250) ** 0.5, 0.03)


@pytest.mark.parametrize("seed", range(6))
def test_runs_in_any_units_give_the_features_of_volts(seed):
    rng = np.random.default_rng(seed)
    factors = rng.permutation([1, *rng.choice([1e-6, 1e-3, 1e3, 1e6], rng.integers(1, 4))])
    recipe = {"epochs": {"reject": 150}, "preprocessing": {"band_pass": {"low": 1, "high": 40}}}
    np.testing.assert_allclose(features(factors, recipe), features([1] * len(factors), recipe))


def test_the_run_is_named_and_the_recipe_can_overrule(cli, tmp_path):
    paths = [saved(times(1e3**run, run), tmp_path / f"S{run}_raw.fif") for run in range(2)]
    matched, output = only(cli, tmp_path, *paths, recipe=ONE_SUBJECT)
    assert "S1_raw.fif are in another unit than the others, and were divided by 1,000" in output
    assert matched.caveats == ()
    left, _ = only(cli, tmp_path, *paths, recipe=ONE_SUBJECT + "preprocessing.match_units = false")
    np.testing.assert_allclose((left.X - matched.X)[10:], np.log(1e6))


@pytest.mark.parametrize("ratio", [10, 0.02, 100, 3e4])
def test_another_large_ratio_is_refused(ratio):
    with pytest.raises(jaxsel.InputError, match=r"times those of .* no change of unit explains"):
        features([1, ratio])
    assert len(features([1, ratio], {"preprocessing": {"match_units": False}})) == 20


def test_drift_the_mains_and_a_modest_gain_are_no_other_unit():
    noisy = times(3, 1)
    noisy[:, :] = noisy.get_data() + 1e-3 * (np.sin(2 * np.pi * 45 * noisy.times) + noisy.times)
    subject = jaxsel.prepare([times(1, 0), noisy])["subject"]
    np.testing.assert_array_equal(subject.X[10:], jaxsel.prepare(noisy)["subject"].X)


@pytest.mark.parametrize("column", ["session", "subject"])
def test_the_sessions_or_people_of_one_file(tmp_path, column):
    rows, found = np.arange(24), []
    for factor in (1, 1e6):
        signals = 1e-5 * noise(24, 3, 200) * factor ** (rows // 12)[:, None, None]
        np.savez(
            tmp_path / "a.npz", X=signals, y=rows % 2, fs=RATE, unit="V", **{column: rows // 12}
        )
        found.append(np.vstack([each.X for each in jaxsel.prepare(tmp_path / "a.npz").values()]))
    np.testing.assert_allclose(*found)


def people(folder, factors):
    """Return the features of two controls and two patients."""
    for seed, (name, factor) in enumerate(zip(["c1", "c2", "i3", "i4"], factors, strict=True)):
        saved(times(factor, seed), folder / f"{name}_raw.fif")
    recipe = recipe_from({"files": {"pattern": r"(?P<subject>(?P<label>.)\d)"}})
    study = study_of([folder], recipe)[0]
    return np.vstack([prepare_subjects(files, recipe)[0].X for files in study])


def test_patients_in_another_unit_do_not_stand_out(tmp_path):
    expected = people(tmp_path, [1, 1, 1, 1])
    for factors in ([1, 1, 1e3, 1e3], [1e6, 1, 1e-3, 1]):
        np.testing.assert_allclose(people(tmp_path, factors), expected)
    with pytest.raises(jaxsel.InputError, match=r"of i3, i4 are \d+ times those of c1, c2"):
        people(tmp_path, [1, 1, 50, 50])


def test_subjects_with_several_classes_may_have_gains_of_their_own():
    factors = {"a": 1, "b": 1, "c": 50, "d": 50, "e": 1e6}
    scaled, plain = (
        jaxsel.prepare({name: times(own[name], ord(name)) for name in factors})
        for own in (factors, dict.fromkeys(factors, 1))
    )
    for name, left in (factors | {"e": 1}).items():
        np.testing.assert_allclose(scaled[name].X, plain[name].X + 2 * np.log(left))
