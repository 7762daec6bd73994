"""Code pages, BrainFlow, the arrays of deep learning, and the way out of each refusal."""

import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.data.readers.files import read_file
from jaxsel.data.readers.label_lists import read_labels
from jaxsel.data.readers.options import Input
from jaxsel.data.tables.text import decode
from tests.data.files import RATE, cued, epochs_of, noise, only


def saved_in(encoding, folder, name, classes):
    frame = pd.DataFrame(noise(40, 2), columns=[f"{name} a", f"{name} b"]).assign(
        label=classes * 20
    )
    frame.to_csv(folder / "t.csv", index=False, sep=";", decimal=",", encoding=encoding)
    return folder / "t.csv"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "classes"),
    [
        ("Stärke (µV²)", ("Füße", "Hände")),
        ("C3 (µV)", ("señal", "pés")),
        ("C3_µV", ("left", "right")),
        ("énergie", ("après", "éveillé")),
    ],
)
def test_western_text_needs_no_option(cli, tmp_path, encoding, name, classes):
    subject, output = only(cli, tmp_path, saved_in(encoding, tmp_path, name, classes))
    assert (subject.feature_names, tuple(subject.y[:2])) == ((f"{name} a", f"{name} b"), classes)
    assert ("is not UTF-8, and was read as cp1252" in output) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("encoding", "name", "classes"),
    [
        ("utf-16-le", "C3 (µV)", ("left", "right")),
        ("utf-16-be", "C3", ("left", "right")),
        ("cp1250", "średnia moc", ("lewa ręka", "prawa ręka")),
        ("cp1251", "мощность", ("левая", "правая")),
        ("koi8_r", "мощность", ("левая", "правая")),
        ("cp932", "特徴", ("右手", "左手")),
        ("gbk", "特征", ("右手", "左手")),
        ("big5", "特徵", ("右手", "左手")),
        ("cp949", "특징", ("오른손", "왼손")),
    ],
)
def test_other_encodings_are_asked_for_and_then_read(cli, tmp_path, encoding, name, classes):
    path = saved_in(encoding, tmp_path, name, classes)
    try:
        said = " ".join(read_file(path, Input()).notes)
    except jaxsel.InputError as error:
        said = str(error)
    assert "--encoding" in said
    subject, output = only(cli, tmp_path, path, "--encoding", encoding)
    assert (subject.feature_names, tuple(subject.y[:2])) == ((f"{name} a", f"{name} b"), classes)
    assert "--encoding" not in output


@pytest.mark.parametrize(("encoding", "code_page"), [("utf-8", None), ("cp1252", "cp1252")])
@pytest.mark.parametrize("n_rows", [0, 1000, 1_000_000])
def test_one_accent_after_many_numbers(encoding, code_page, n_rows):
    text = "0.125,7.5,a\n" * n_rows + "1,2,é\n"
    assert decode(text.encode(encoding)) == (text, code_page)


def test_a_damaged_byte_in_utf8_is_noted_or_with_an_encoding_stays_in_its_place():
    damaged = "Füße Hände Stärke größer ".encode() + b"\xff"
    assert "--encoding" in decode(damaged).notes[0]
    assert decode(damaged, "utf-8") == ("Füße Hände Stärke größer \N{REPLACEMENT CHARACTER}", None)
    assert decode("in \N{REPLACEMENT CHARACTER}V".encode()).code_page is None


@pytest.mark.parametrize(
    ("width", "eeg", "rate"),
    [(24, range(1, 9), 250), (32, range(1, 17), 125), (19, range(8), 250), (11, range(1, 9), 256)],
)
def test_brainflow(cli, tmp_path, width, eeg, rate):
    n = 24 * rate
    rows = np.zeros((n, width))
    rows[:, 15 if eeg.start == 0 else 0] = np.arange(n) % 256
    if width > 11:
        rows[:, eeg.stop : eeg.stop + 3] = noise(n, 3, seed=1)  # accelerations
    rows[:, eeg] = 1e4 + 10 * noise(n, len(eeg))
    rows[:, -2] = 1.6e9 + np.arange(n) // 8 * 8 / rate  # Samples come in packets.
    rows[:: 3 * rate, -1] = [1, 2] * 4
    np.savetxt(tmp_path / "b.csv", rows, "%.6f", "\t", header="Monday" if rate == 125 else "")
    pd.DataFrame(rows).to_csv(tmp_path / "p.csv", index=rate == 250)
    np.save(tmp_path / "n.npy", rows.T)
    for name in ("b.csv", "p.csv", "n.npy"):
        subject, _ = only(cli, tmp_path, tmp_path / name)
        assert ("".join(subject.y), len(subject.channel_names)) == ("12" * 4, len(eeg))
        assert subject.rate == rate


X, Y = noise(12, 3, 200), np.arange(12) % 3


@pytest.mark.parametrize(
    "variables",
    [
        {"X": X[..., None], "y": np.eye(3)[Y]},
        {"data": X[:, None], "targets": Y[:, None]},
        {"X": X.swapaxes(1, 2), "Y": np.eye(3, dtype=bool)[Y]},
        {"x_test": X[6:], "y_test": Y[6:], "x_train": X[:6], "y_train": np.eye(3)[Y[:6]]},
        {"train_X": X[:5], "train_y": Y[:5], "X_val": X[5:], "y_val": Y[5:]},
    ],
    ids=["keras", "torch", "channels last", "train and test", "validation"],
)
def test_the_arrays_of_deep_learning(cli, tmp_path, variables):
    np.savez(tmp_path / "a.npz", **variables, sfreq=RATE)
    subject, _ = only(cli, tmp_path, tmp_path / "a.npz")
    plain = jaxsel.FeatureExtractor(rate=RATE).fit_transform(1e-6 * X)
    np.testing.assert_allclose(subject.X, plain)
    assert subject.labels.tolist() == Y.tolist()
    assert np.sum(subject.is_test) == (6 if "x_test" in variables else None)


def test_features_with_a_file_of_one_hot_labels(cli, tmp_path):
    np.save(tmp_path / "X.npy", X[:, 0, :5])
    np.save(tmp_path / "y.npy", np.eye(3)[Y])
    subject, _ = only(cli, tmp_path, *tmp_path.glob("*.npy"))
    assert (subject.X.shape, subject.labels.tolist()) == ((12, 5), Y.tolist())


def test_pythons_refusals_name_the_way_out():
    selector, epochs = jaxsel.Selector(), epochs_of(cued())
    for given, y, way_out in [
        (np.where(X[:, 0] > 2, np.nan, X[:, 0]), Y, "impute=True"),
        (epochs, np.arange(30) % 2, "FeatureExtractor"),
        (X, Y, "FeatureExtractor"),
        (X[:, 0], np.eye(3)[Y], "argmax"),
    ]:
        with pytest.raises(ValueError, match=way_out):
            selector.fit(given, y)
    for given, way_out in (([X[0], X[1, :, :150]], "crop them"), (cued(), r"mne\.Epochs")):
        with pytest.raises(ValueError, match=way_out):
            jaxsel.FeatureExtractor(rate=RATE).fit(given)


@pytest.mark.parametrize(
    "text",
    [
        "a b b a",
        "a\r\nb\r\nB\r\na\r\n\r\n",
        "sep=,\nMy labels\n\n# exported today\nlabel,\na,\nb,\nb,\na,",
        "trial;Class;remark\n1;a;\n2;b;late\n3;b;\n4;a;",
        ",0\n0,a\n1,b\n2,b\n3,a\n",
    ],
)
def test_lists_of_labels(tmp_path, text):
    (tmp_path / "y.csv").write_bytes(text.encode())
    assert "".join(read_labels(tmp_path / "y.csv", Input())) == "abba"


@pytest.mark.parametrize("flaw", ["", "#DIV/0!", "dates"])
def test_a_headsets_clock_in_words_or_with_a_flaw(tmp_path, flaw):
    times = pd.Series(1.7e9 + np.arange(500) / RATE)
    stamps = pd.to_datetime(times, unit="s").astype(str) if flaw == "dates" else [flaw, *times[1:]]
    frame = pd.DataFrame({"TimeStamp": stamps, "C3": noise(500), "C4": noise(500), "Marker": 0})
    frame.to_csv(tmp_path / "h.csv", index=False)
    recording = read_file(tmp_path / "h.csv", Input())
    assert (recording.rate, recording.signals.shape) == (RATE, (1, 2, 500))
