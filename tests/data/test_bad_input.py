"""Input that a library would choke on gets one line."""

import zipfile

import numpy as np
import pytest
import scipy.io

import jaxsel
from jaxsel.data.readers.archives import unpacked_text
from jaxsel.data.recipes.recipe import recipe_from
from tests.data.files import RATE, cued, epochs_of, noise, saved

DEEP = "[" * 2000 + "]" * 2000


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"features = {DEEP}", "nested"),
        ("features = " + "[" * 100 + "]" * 100, "nested"),
        ("a = " + "{ a = " * 2000 + "1" + " }" * 2000, "nested"),
        ("a." * 1500 + "a = 1", "nested"),
        ("files.pattern = '" + "(" * 2000 + ")" * 2000 + "'", "nested"),
        ("files.pattern = 'a{99999999999999999999}'", "not a regular expression"),
        ("version = " + "1" * 5000, "not valid TOML"),
    ],
    ids=["lists", "fewer lists", "tables", "keys", "groups", "repeats", "digits"],
)
def test_recipes_and_studies_beyond_a_parser_s_limits(refused, tmp_path, text, cause):
    (path := tmp_path / "r.toml").write_text(text)
    line = refused("prepare", tmp_path, "--recipe", path, "-o", tmp_path / "f.h5")
    assert (str(path) in line, cause in line) == (True, True)
    assert str(path) in refused("sweep", path, "-o", tmp_path / "out")


def test_a_recipe_that_holds_itself():
    recipe = {"features": []}
    recipe["features"] += [recipe, recipe]
    with pytest.raises(jaxsel.InputError, match="nested"):
        recipe_from(recipe)


@pytest.mark.parametrize(
    ("text", "cause"), [(DEEP, "nested"), ("{,}", "line 1")], ids=["deep", "cut"]
)
def test_json_files(refused, tmp_path, text, cause):
    path = saved(cued(2), tmp_path / "sub-1_task-a_eeg.fif")
    (tmp_path / "sub-1_electrodes.tsv").write_text("name\tx\ty\tz\nC3\t1\t0\t1\n")
    for name in ("sub-1_coordsystem.json", "settings.json"):
        (tmp_path / name).write_text(text)
    line = refused("info", path)
    assert ("sub-1_coordsystem.json" in line, cause in line) == (True, True)
    assert "settings.json: it is damaged" in refused("report", tmp_path)


def test_features_without_a_kind_are_band_power():
    bands = {"bands": "classic"}
    named = recipe_from({"features": [{"kind": "band_power", **bands}]})
    assert recipe_from({"features": [bands]}) == named
    for table, message in (
        ({"kind": "hjort"}, "did you mean 'hjorth'"),
        ("psd", "must be a table"),
    ):
        with pytest.raises(jaxsel.InputError, match=message):
            recipe_from({"features": [table]})


ELLIPTIC = {"low": 1, "high": 40, "kind": "elliptic", "ripple": 1e9, "attenuation": 2e9}


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"band_pass": {"low": 1e-300, "high": 40}}, "filter cannot be built"),
        ({"band_pass": ELLIPTIC}, "filter cannot be built"),
        ({"resample": 1.5, "ica": True}, "high-pass reaches 1 Hz"),
    ],
)
def test_filters_that_cannot_be_had(steps, message):
    with pytest.raises(jaxsel.InputError, match=message):
        jaxsel.prepare(cued(6), {"preprocessing": steps})


def test_an_epoch_of_less_than_a_sample():
    with pytest.raises(jaxsel.InputError, match="needs 100 samples"):
        jaxsel.prepare(epochs_of(cued(6)), {"epochs": {"stop": 1e-9}})


SITES = np.array(["C3", "C4"], object)
ARRAYS = {"X": noise(8, 2, 200), "y": np.arange(8) % 2}
FIELDTRIP = {"trial": noise(4, 2, 200), "time": np.arange(200) / RATE, "label": SITES}
BERLIN = {
    "cnt": noise(900, 2),
    "mrk": {"pos": [1, 9], "y": [1, 2]},
    "nfo": {"fs": 1, "clab": SITES},
}


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (ARRAYS | {"fs": "250 Hz"}, "variable fs is no array of numbers"),
        (ARRAYS | {"fs": np.nan}, "sampling rate is nan"),
        (ARRAYS | {"fs": -5}, "sampling rate is -5"),
        ({"data": FIELDTRIP | {"time": []}}, "data.time must hold the time of each sample"),
        ({"data": FIELDTRIP | {"trial": noise(4, 3, 67)}}, "a row for each of its 2 channels"),
        ({"data": FIELDTRIP | {"trialinfo": [1, 2, 3]}}, "trialinfo has no row for each trial"),
        (BERLIN | {"mrk": {"pos": [1, 5, 9], "y": [1, 2]}}, "for each of the 2 labels"),
        (BERLIN | {"nfo": {"fs": 0, "clab": SITES}}, "sampling rate is 0"),
    ],
)
def test_variables_that_do_not_fit(refused, tmp_path, variables, message):
    scipy.io.savemat(path := tmp_path / "a.mat", variables)
    assert message in refused("prepare", path, "-o", tmp_path / "f.h5")


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_an_archive_with_any_byte_damaged_is_whole_or_refused(tmp_path, method):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", method) as archive:
        archive.writestr("tä.csv", text := "a,label\n1,x\n2,y\n")
    whole, outcomes = path.read_bytes(), set()
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + b"\xff" + whole[place + 1 :])
        try:
            outcomes.add(unpacked_text(path, None)[0].text)
        except jaxsel.InputError:
            outcomes.add("refused")
    assert outcomes == {text, "refused"}
