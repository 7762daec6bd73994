"""The family `mne_features`, and the recipes for recordings without cues.

Importing the library compiles for seconds in each process, so one slow test does all that needs it.
"""

import inspect
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pywt
import scipy.signal
import scipy.stats
from sklearn.linear_model import LinearRegression

import jaxsel
from jaxsel.data.features.mne_functions import BIVARIATE, FUNCTIONS
from jaxsel.data.recipes.recipe import read_recipe, recipe_from
from jaxsel.selection.artifacts import artifacts_of
from tests.data.files import QUICK, SITES, cued, noise, saved
from tests.data.test_people import resting, write_people

# Each channel has a spectrum and a size of its own, so that no two can be mixed up.
SIGNALS = 1e-5 * (noise(2, 3, 256) + np.c_[[0, 0.3, 1]] * noise(2, 3, 256, seed=1).cumsum(-1))
CHANNELS = ["Fp1", "T7", "Cz"]


class Line(LinearRegression):
    """`spect_slope` in mne-features 0.3.2 takes `coef_` for a number, which NumPy 2.4 refuses."""

    def fit(self, X, y):
        self.coef_ = super().fit(X, y).coef_.item()
        return self

    def predict(self, X):
        return self.intercept_ + self.coef_ * X[:, 0]


def table(functions, **parameters):
    return {"kind": "mne_features", "functions": functions, "parameters": parameters}


def extracted(name, signals=SIGNALS, rate=128, **parameters):
    channels = CHANNELS[-signals.shape[1] :]
    extractor = jaxsel.FeatureExtractor(
        table([name], **{name: parameters}), rate=rate, channels=channels
    )
    return pd.DataFrame(extractor.fit_transform(signals), columns=extractor.get_feature_names_out())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"kind": "mne_features"}, "name its functions"),
        (table([]), "at least 1 item"),
        (table(["higuchi"]), "unknown function 'higuchi'; did you mean 'higuchi_fd'"),
        (table(["os.getcwd"]), "unknown function 'os.getcwd'"),
        (table([("mine", np.mean)]), r"functions\[0\]: .* string"),
        (table(["phase_lock_val"]), "phase_lock_val is of pairs of channels"),
        (table(["std", "std"]), "std is listed twice"),
        (table(["higuchi_fd"], higuchi_fd={"k_max": 5}), "'k_max'; did you mean 'kmax'"),
        (table(["higuchi_fd"], higuchi_fd=5), "higuchi_fd takes a table"),
        (table(["std"], higuchi_fd={"kmax": 5}), "parameters for higuchi_fd, which functions"),
        (table(["svd_entropy"], svd_entropy={"tau": -1}), r"svd_entropy\.tau: .* 1, got -1"),
    ],
)
def test_bad_tables(given, message):
    with pytest.raises(ValueError, match=message):
        recipe_from({"features": [given]})


@pytest.mark.slow
def test_a_recipe_is_read_and_stored_without_importing_the_library():
    given = table(["quantile", "spect_entropy"], quantile={"q": 0.1})
    given["parameters"]["spect_entropy"] = {"psd_params": {"welch_n_fft": 64}}
    code = (
        "import sys; from jaxsel.data.recipes.recipe import recipe_from; "
        f"recipe = recipe_from({{'features': [{given}]}}); "
        "assert recipe_from(recipe.model_dump(mode='json')) == recipe; "
        "assert 'mne_features' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


def test_without_the_library_init_writes_a_recipe_that_runs(cli, refused, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne_features", None)
    folder, recipe = write_people(tmp_path / "study", "folder"), tmp_path / "r.toml"
    assert cli("init", folder, "-o", recipe)[0] == 0
    text = recipe.read_text()
    assert '# kind = "mne_features"' in text
    assert cli("prepare", folder, "--recipe", recipe, "-o", tmp_path / "f.h5")[0] == 0
    assert jaxsel.load(tmp_path / "f.h5")["x0_raw"].X.shape == (6, 4 * 10)
    for start in ("[[features]]", "kind =", "functions ="):
        text = text.replace(f"# {start}", start)
    assert recipe_from(tomllib.loads(text)).features == read_recipe(Path("resting")).features
    line = refused("prepare", folder, "--recipe", "resting", "-o", tmp_path / "g.h5")
    assert 'mne-features, which is not installed; run pip install "jaxsel[features]"' in line


@pytest.mark.parametrize("way", ["folder", "event", "cues"])
def test_init_proposes_the_resting_features_only_without_cues(cli, tmp_path, monkeypatch, way):
    monkeypatch.setattr("jaxsel.data.recipes.first_recipe.has_mne_features", lambda: True)
    has_cues = way == "cues"
    files = saved(cued(), tmp_path / "a_raw.fif") if has_cues else write_people(tmp_path / "s", way)
    assert cli("init", files, "-o", tmp_path / "r.toml")[0] == 0
    expected = recipe_from({}) if has_cues else read_recipe(Path("resting"))
    assert read_recipe(tmp_path / "r.toml").features == expected.features


def check_the_table_of_functions(library):
    functions = library.get_univariate_funcs(128)
    assert set(BIVARIATE) == set(library.get_bivariate_funcs(128))
    assert {name: {"data", *own.parameters} for name, own in FUNCTIONS.items()} == {
        name: set(inspect.signature(function).parameters) for name, function in functions.items()
    }


def check_channels_and_units(name, **parameters):
    """A channel alone, as `predict` may give it, has the values that it has among others."""
    together, alone = (extracted(name, own, **parameters) for own in (SIGNALS, SIGNALS[1:, 2:]))
    assert together.shape[1] == 3 * alone.shape[1]
    np.testing.assert_allclose(together[alone.columns][1:], alone, err_msg=name)
    # Another unit may only scale a feature, or shift a logarithm, which scaling undoes.
    in_microvolts = extracted(name, 1e6 * SIGNALS, **parameters)
    for column, volts in together.items():
        expected = [volts + 12] if "intercept" in column else [volts * 1e6**n for n in range(3)]
        assert any(np.allclose(in_microvolts[column], each, 1e-6, 0) for each in expected), column


def check_what_the_names_say():
    x = SIGNALS[0, 1]
    frequencies, density = scipy.signal.welch(x, 128, "hamming", 256, 0)

    def check(name, parameters, **expected):
        found = extracted(name, **parameters).iloc[0]
        for ending, value in expected.items():
            column = f"T7_{name}_{ending.strip('_')}".strip("_")
            assert found[column] == pytest.approx(value, rel=1e-6, abs=0), column

    def share(low, high):
        return density[(frequencies >= low) & (frequencies <= high)].sum() / density.sum()

    check("kurtosis", {}, _=scipy.stats.kurtosis(x) + 3)
    check("quantile", {"q": [0.9, 0.1]}, _90=np.quantile(x, 0.9), _10=np.quantile(x, 0.1))
    ratios = {"theta_to_beta": share(4, 8) / share(13, 30), "gamma": share(30, 45)}
    check("pow_freq_bands", {"ratios": "all", "ratios_triu": True}, **ratios)
    check("pow_freq_bands", {"ratios": "only"}, alpha_to_delta=share(8, 13) / share(1, 4))
    check("pow_freq_bands", {"freq_bands": [2, 6, 9]}, **{"6-9Hz": share(6, 9)})
    edge = frequencies[np.searchsorted(density.cumsum(), 0.95 * density.sum())]
    check("spect_edge_freq", {"edge": [0.5, 0.95]}, _95=edge)
    line = scipy.stats.linregress(np.log10(frequencies[1:101]), np.log10(density[1:101]))
    check("spect_slope", {}, intercept=line.intercept, slope=line.slope, r2=line.rvalue**2)
    check("spect_slope", {"with_intercept": False}, slope=line.slope, r2=line.rvalue**2)
    a5, d5, *_, d1 = pywt.wavedec(x, "db4", level=5)
    check("wavelet_coef_energy", {}, d1=d1 @ d1, d5=d5 @ d5)
    slow, fast = (own[1:-1] ** 2 - own[:-2] * own[2:] for own in (a5, d1))
    check("teager_kaiser_energy", {}, a5_mean=slow.mean(), d1_std=fast.std(ddof=1))
    sines = np.sin(2 * np.pi * np.c_[[6, 20, 38]] * np.arange(1024) / 128)
    strongest = extracted("energy_freq_bands", sines[None], deriv_filt=False).iloc[0].nlargest(3)
    assert {name.replace("energy_freq_bands_", "") for name in strongest.index} == {
        "Fp1_theta",
        "T7_beta",
        "Cz_gamma",
    }


def check_other_rates_and_lengths():
    for rate, n_samples in ((2048, 4096), (1000, 161), (500, 1001), (5000, 5000), (250, 125)):
        x = noise(1, 1, n_samples).cumsum(-1)
        hertz, density = scipy.signal.welch(x[0, 0], rate, "hamming", min(n_samples, rate), 0)
        hertz, density = hertz[hertz <= 256], density[hertz <= 256]
        edges = hertz[np.searchsorted(density.cumsum(), [0.5, 0.99] * density.sum()[None])]
        found = extracted("spect_edge_freq", x, rate, edge=[0.5, 0.99, 1])
        np.testing.assert_allclose(found.iloc[0], [*edges, hertz[-1]])
        if hertz[1] <= 4:
            delta = density[(hertz >= 1) & (hertz <= 4)].sum() / density.sum()
            assert extracted("pow_freq_bands", x, rate).iloc[0, 0] == pytest.approx(delta)
    sine = np.sin(2 * np.pi * 5 * np.arange(2048) / 2048)[None, None]
    assert extracted("decorr_time", sine, 2048).iloc[0, 0] == pytest.approx(1 / 20, abs=1 / 2048)
    # At 80 Hz, gamma ends at the Nyquist frequency.
    fast = np.sin(2 * np.pi * 35 * np.arange(800) / 80)[None, None]
    assert extracted("energy_freq_bands", fast, 80).iloc[0].idxmax().endswith("gamma")
    for signals, parameters, message in [
        (sine[..., :161], {}, "band 'delta' is too narrow for frequencies 12.7 Hz apart"),
        (sine, {"freq_bands": [200, 300]}, "spectra of mne-features end at 256 Hz"),
    ]:
        with pytest.raises(jaxsel.InputError, match=message):
            extracted("pow_freq_bands", signals, 2048, **parameters)


def check_the_recipe_of_an_earlier_model(library):
    """It gives the library's own numbers, on which that model was trained."""
    names, x = ["pow_freq_bands", "spect_entropy", "decorr_time"], noise(1, 2, 2048)
    given = table(names, pow_freq_bands={"freq_bands": [8, 30]})
    stored = recipe_from({"features": [given]}).model_dump(mode="json")
    adapted = recipe_from(stored).features[0].compute(x, 1024).values[0]
    del stored["features"][0]["adapt_to_rate"]
    earlier = recipe_from(stored).features[0].compute(x, 1024).values[0]
    own = library.get_univariate_funcs(1024.0)
    expected = [own[names[0]](x[0], [8, 30]), own[names[1]](x[0]), own[names[2]](x[0])]
    np.testing.assert_allclose(earlier.T, expected)
    assert np.isclose(adapted, earlier, 1e-6).all(axis=0).tolist() == [False, False, True]


def check_the_refusals():
    flat = SIGNALS.copy()
    flat[1, 1] = 3e-6
    for name, signals, parameters, message in [
        ("higuchi_fd", SIGNALS, {"kmax": 99}, "higuchi_fd needs 297 samples, but an epoch has 256"),
        ("hurst_exp", SIGNALS[..., :32], {}, "hurst_exp needs 36 samples"),
        ("spect_slope", flat, {}, "T7_spect_slope_intercept is nan in trial 1: the channel is fl"),
        ("samp_entropy", SIGNALS[..., :40], {}, "Fp1_samp_entropy is inf .* too short"),
        ("app_entropy", SIGNALS, {"metric": "near"}, r"app_entropy of mne-features failed \(The"),
        ("pow_freq_bands", SIGNALS, {"freq_bands": [30, 100]}, "above the Nyquist frequency"),
    ]:
        with pytest.raises(ValueError, match=message):
            extracted(name, signals, **parameters)


def check_from_prepare_to_predict(cli, folder, monkeypatch):
    study, store, out = write_people(folder / "study", "folder"), folder / "f.h5", folder / "out"
    recipe = {
        "files": read_recipe(Path("resting")).files.model_dump(),
        "epochs": {"window": 2},
        "features": [table(["higuchi_fd", "variance"], higuchi_fd={"kmax": 6})],
    }
    jaxsel.prepare(study, recipe, output=store)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "mne_features", None)
        status, _, errors = cli("select", store, *QUICK, "--max-features", 1, "-o", out)
    assert status == 0, errors
    (model,) = (out / "models").glob("*.npz")
    # A variance of 1e-10 square volts is not taken for a constant.
    assert list(jaxsel.load_model(model).kept_names) == ["C3_variance"]
    for is_ill, name in enumerate(["control", "ill"]):
        new = saved(resting(9, is_ill).pick(["C3"]), folder / "new_raw.fif")
        status, output, errors = cli("predict", out, new)
        assert (status, output.count(f",{name},")) == (0, 6), errors


def check_the_shipped_recipe(folder):
    subject = jaxsel.prepare(write_people(folder / "more", "folder"), "resting")["ill/x1_raw"]
    assert (subject.X.shape, set(subject.y)) == ((3, 16 * len(SITES)), {"ill"})
    bands, edges = subject.bands, subject.band_edges.tolist()
    passed = {"preprocessing": {"band_pass": {"low": 1, "high": 45}}}
    for channel, expected in {
        "Fp1": ["eyes", "muscles", "muscles", "eyes"],
        "T7": ["", "muscles", "muscles", "muscles"],
        "Cz": ["", "", "", ""],
    }.items():
        artifacts = artifacts_of([channel] * len(bands), bands, edges, passed)
        found = dict(zip(bands, artifacts, strict=True))
        assert [found[own] for own in ("delta", "gamma", "relative_gamma", "katz_fd")] == expected


@pytest.mark.slow
def test_with_the_library(subtests, cli, tmp_path, monkeypatch):
    library = pytest.importorskip("mne_features")
    if library.__version__ == "0.3.2":
        if np.lib.NumpyVersion(np.__version__) >= "2.4.0":
            with pytest.raises(ValueError, match=r"spect_slope .* failed .* NumPy below 2\.4"):
                extracted("spect_slope")
        monkeypatch.setattr(library.univariate, "LinearRegression", Line)
    with subtests.test("the table of functions"):
        check_the_table_of_functions(library)
    several = [
        ("pow_freq_bands", {"ratios": "all"}),
        ("quantile", {"q": [0.1, 0.9]}),
        ("spect_edge_freq", {"edge": [0.5, 0.9]}),
    ]
    for name, parameters in [*((name, {}) for name in FUNCTIONS), *several]:
        with subtests.test(name):
            check_channels_and_units(name, **parameters)
    with subtests.test("names"):
        check_what_the_names_say()
    with subtests.test("rates"):
        check_other_rates_and_lengths()
        check_the_recipe_of_an_earlier_model(library)
    with subtests.test("refusals"):
        check_the_refusals()
    with subtests.test("predict"):
        check_from_prepare_to_predict(cli, tmp_path, monkeypatch)
    with subtests.test("the shipped recipe"):
        check_the_shipped_recipe(tmp_path)
