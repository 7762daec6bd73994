import tomllib

import pytest

from jaxsel.data.recipes.recipe import read_recipe, recipe_from
from jaxsel.data.signals.channels import find_channels, standard_name
from tests.helpers import SIMULATED_RECIPE

ACCENTED = SIMULATED_RECIPE.replace('left = "left"', 'left = "côté gauche"')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_reads_as_editors_save(tmp_path, encoding, line_end):
    (tmp_path / "r.toml").write_bytes(ACCENTED.replace("\n", line_end).encode(encoding))
    assert read_recipe(tmp_path / "r.toml").epochs.events["left"] == "côté gauche"


def test_a_code_page_matters_only_in_values(tmp_path):
    path = tmp_path / "r.toml"
    path.write_bytes(f"# in µV\n{SIMULATED_RECIPE}".encode("cp1252"))
    assert read_recipe(path) == recipe_from(tomllib.loads(SIMULATED_RECIPE))
    path.write_bytes(ACCENTED.encode("cp1252"))
    with pytest.warns(UserWarning, match=r"r\.toml is not UTF-8 text, and was read as cp1252"):
        assert read_recipe(path).epochs.events["left"] == "côté gauche"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[epoch]", "unknown key 'epoch'; did you mean 'epochs'"),
        ("[epochs]\nstrat = 1", "epochs: unknown key 'strat'; did you mean 'start'"),
        ("[epochs]\nstart = 'soon'", "epochs.start: .* number.*, got 'soon'"),
        ("[epochs]\nstart = 3\nstop = 2", "must be before stop"),
        ("[epochs]\nstart = 0.5\nstop = 1", "segment of 1 s is longer than the epoch of 0.5 s"),
        ("[epochs]\nevents = { T1 = 'a' }", "at least two classes"),
        ("[files]\npattern = '(S'", "files.pattern: not a regular expression"),
        ("[files]\npattern = 'S'", "needs a group"),
        ("[[features]]\nkind = 'fractal'", r"features\[0\]: .*'fractal'.*band_power"),
        ("[[features]]\nkind = 'band_power'\nbands.mu = [13, 8]", "band 'mu' must be"),
        ("[[features]]\nkind = 'band_power'\nbands = 'usual'", 'bands: must be "classic" or a'),
        ("[[features]]\nkind = 'band_power'\nbands.mu = [8, 'x']", r"power.bands.mu\[1\]: .*'x'"),
        ("preprocessing.band_pass = { low = 30, high = 8 }", "must be below high"),
        ("# only a comment", "empty"),
        ("version = 2", "needs a newer jaxsel"),
        ("\n[epochs", "not valid TOML"),
    ],
)
def test_bad_recipes(tmp_path, text, message):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_recipe(tmp_path / "r.toml")


def test_channel_names():
    given = ["C3..", "Fcz.", "FP1", "EEG CZ-Ref", "T10.", "EEG 001", "vEOG"]
    expected = ["C3", "FCz", "Fp1", "Cz", "T10", "EEG 001", "vEOG"]
    assert [standard_name(name) for name in given] == expected
    assert find_channels(["c3..", "FCZ", "veog"], expected) == ["C3", "FCz", "vEOG"]
    with pytest.raises(ValueError, match="channel 'Cz' is missing"):
        find_channels(["Cz"], ["FCz", "CPz"])
