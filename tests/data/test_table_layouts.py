"""Simulated tables with a column for each class, several header rows, or the labels first."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxsel
from jaxsel.data.readers.files import read_file
from jaxsel.data.readers.options import Input
from jaxsel.data.tables.class_columns import with_one_column_of_labels
from jaxsel.data.tables.feature_table import subjects_in
from tests.data.files import NAMES, SITES, noise, selected

Y = np.random.default_rng(0).permutation(["feet"] * 12 + ["left"] * 12 + ["right"] * 24)
FEATURES = pd.DataFrame(noise(48, 8).round(4), columns=NAMES)
LEVELS = pd.MultiIndex.from_product([["mean", "std"], SITES])
JOINED = [f"{function}_{site}" for function, site in LEVELS]


def read(path, **options):
    (subject,) = subjects_in(read_file(path, Input(**options)), path, Input(**options), False)
    return subject


def written(folder, *parts, name="t.csv", **options):
    pd.concat(parts, axis=1).to_csv(folder / name, **{"index": False, **options})
    return folder / name


def dummies(labels=Y, dtype=int, **options):
    return pd.get_dummies(pd.Series(labels), dtype=dtype, **options)


def predicted(cli, *arguments):
    status, output, errors = cli("predict", *arguments)
    assert status == 0, errors
    return pd.read_csv(io.StringIO(output))


@pytest.mark.parametrize("place", [0, 3, 8])
@pytest.mark.parametrize("options", [{}, {"dtype": bool}, {"dtype": float, "prefix": "label"}])
@pytest.mark.parametrize("labels", [Y, np.where(Y == "right", Y, "left")], ids=["three", "two"])
def test_a_column_for_each_class(tmp_path, place, options, labels):
    parts = FEATURES.iloc[:, :place], dummies(labels, **options), FEATURES.iloc[:, place:]
    subject = read(written(tmp_path, *parts))
    assert (list(subject.feature_names), subject.y.tolist()) == (NAMES, labels.tolist())


def test_class_columns_without_a_header_or_one_of_them(tmp_path):
    subject = read(written(tmp_path, FEATURES, dummies(), header=False))
    assert subject.X.shape == (48, 8)
    assert subject.labels.tolist() == np.unique(Y, return_inverse=True)[1].tolist()
    subject = read(written(tmp_path, FEATURES, dummies(drop_first=True)))
    assert subject.y.tolist() == np.where(Y == "feet", "other", Y).tolist()
    subject = read(written(tmp_path, FEATURES, dummies()), label="left")
    assert (list(subject.feature_names), subject.labels.tolist()) == (NAMES, list(Y == "left"))


@pytest.mark.parametrize("name", ["label", "movement"])
@pytest.mark.parametrize("options", [{}, {"dtype": bool}, {"drop_first": True, "prefix": "is"}])
def test_class_columns_that_repeat_the_labels(tmp_path, name, options):
    subject = read(written(tmp_path, FEATURES, pd.Series(Y, name=name), dummies(**options)))
    assert (list(subject.feature_names), subject.y.tolist()) == (NAMES, Y.tolist())


def test_features_that_are_coded_so_stay_features(tmp_path):
    coded = dummies(np.roll(Y, 1), prefix="cap")
    for labels in (pd.Series(Y, name="label"), pd.Series(Y, name="movement"), dummies(prefix="y")):
        subject = read(written(tmp_path, FEATURES, coded, labels))
        assert (subject.X.shape[1], subject.y.tolist()) == (11, Y.tolist())
    codes = pd.Series(np.unique(Y, return_inverse=True)[1])
    assert read(written(tmp_path, coded, FEATURES, codes, header=False)).X.shape[1] == 11
    path = written(tmp_path, FEATURES, coded, dummies(prefix="hand"))
    with pytest.raises(jaxsel.InputError, match=r"which columns hold the labels \('cap', 'hand'"):
        read(path)
    assert read(path, label="hand").y.tolist() == Y.tolist()


@pytest.mark.parametrize(
    ("mark", "said"), [(1, "line 7 has several"), (0, "line 7, column 'label'")]
)
def test_a_row_with_several_classes_or_none(tmp_path, mark, said):
    columns = dummies()
    columns.loc[5] = mark
    with pytest.raises(jaxsel.InputError, match=said):
        read(written(tmp_path, FEATURES, columns))


def test_the_public_tables_have_no_class_columns(data):
    for path in [*data.glob("uci/*.csv"), data / "tables" / "ionosphere.csv"]:
        table = read_file(path, Input())
        assert with_one_column_of_labels(table, Input()) is table, path.name


def with_levels(columns=LEVELS, label=("label", "")):
    frame = FEATURES.set_axis(columns, axis=1)
    frame[(*label, *[""] * (columns.nlevels - 2))] = Y
    return frame


@pytest.mark.parametrize(
    "save",
    [
        lambda frame, path: frame.to_csv(path, index=False),
        lambda frame, path: frame.to_csv(path, sep=";", decimal=","),
        lambda frame, path: (
            frame.rename_axis("trial").rename_axis(["f", "site"], axis=1).to_csv(path)
        ),
        lambda frame, path: path.write_text(f"Study 3\n\n{frame.to_csv(index=False)}"),
        lambda frame, path: frame.to_excel(path.with_suffix(".xlsx")),
    ],
    ids=["plain", "index", "named index", "title", "workbook"],
)
@pytest.mark.parametrize("label", [("label", ""), ("", "label"), ("meta", "label")])
def test_two_header_rows(tmp_path, save, label):
    save(with_levels(label=label), tmp_path / "t.csv")
    subject = read(next(tmp_path.iterdir()))
    assert (list(subject.feature_names), subject.y.tolist()) == (JOINED, Y.tolist())
    assert subject.channel_names == SITES
    np.testing.assert_array_equal(subject.X, FEATURES)


@pytest.mark.parametrize(
    ("levels", "first"),
    [
        ((["C3", "C4"], ["mu", "beta"], ["mean", "std"]), "C3_mu_mean"),
        ((SITES, ["mu", "beta"], ["µV²"]), "F3_mu"),
        ((SITES, [8, 10]), "F3_8"),
        ((NAMES, ["(dB)"]), "F3_mu"),
    ],
)
def test_other_levels(tmp_path, levels, first):
    with_levels(pd.MultiIndex.from_product(levels)).to_csv(tmp_path / "t.csv", index=False)
    subject = read(tmp_path / "t.csv")
    assert (subject.feature_names[0], subject.X.shape) == (first, (48, 8))


def test_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    for row in (["mean", *[None] * 3, "std"], [*SITES, *SITES, "label"]):
        book.active.append(row)
    for row, label in zip(FEATURES.to_numpy().tolist(), Y, strict=True):
        book.active.append([*row, label])
    for cells in ("A1:D1", "E1:H1"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "t.xlsx")
    assert list(read(tmp_path / "t.xlsx").feature_names) == JOINED


def telling(seed):
    """Only the third of 8 features tells the class."""
    y = np.random.default_rng(seed).permutation(np.arange(48) % 2)
    return noise(48, 8, seed=seed) + np.outer(y, 3 * (np.arange(8) == 2)), y


@pytest.fixture(scope="module")
def expected():
    return (
        jaxsel.Selector("k-best", "ridge", max_features=2).fit(*telling(1)).predict(telling(2)[0])
    )


def test_levels_in_another_order(cli, tmp_path, expected):
    (X, y), new = telling(1), pd.DataFrame(telling(2)[0], columns=LEVELS)[["std", "mean"]]
    frame = pd.DataFrame(X, columns=LEVELS)
    frame.join(pd.DataFrame({("label", ""): y})).to_csv(tmp_path / "t.csv", index=False)
    selected(cli, tmp_path / "t.csv", "--max-features", 2, "--feature", "mean_C4")
    jaxsel.Selector("k-best", "ridge", max_features=2).fit(frame, y).save(tmp_path / "m.npz")
    new.to_csv(tmp_path / "new.csv")
    for path in (tmp_path / "out" / "models" / "t.npz", tmp_path / "m.npz"):
        assert predicted(cli, path, tmp_path / "new.csv").predicted.tolist() == expected.tolist()
        assert np.array_equal(jaxsel.load_model(path).predict(new).astype(int), expected)


def test_rows_without_a_header_are_matched_by_their_width(cli, refused, tmp_path, expected):
    (X, y), (new, labels), path = telling(1), telling(2), tmp_path / "new.csv"
    np.savetxt(tmp_path / "t.csv", np.c_[y, X], delimiter=",")
    selected(cli, tmp_path / "t.csv", "--max-features", 2, "--feature", "column_4")
    for rows in (new, np.c_[labels, new]):
        np.savetxt(path, rows, delimiter=",")
        table = predicted(cli, tmp_path / "out", path)
        assert table.predicted.tolist() == expected.tolist()
    assert table.label.tolist() == labels.tolist()
    for rows in (new[:, :-1], np.c_[new, labels], np.c_[np.arange(48), labels, new]):
        np.savetxt(path, rows, delimiter=",")
        assert "labels in column 1 of 9" in refused("predict", tmp_path / "out", path)


@pytest.mark.parametrize("header", [True, False])
def test_predict_scores_class_columns(cli, tmp_path, expected, header):
    for name, seed in (("t.csv", 1), ("new.csv", 2)):
        X, y = telling(seed)
        parts = dummies(y + 1, prefix="label"), pd.DataFrame(X, columns=NAMES)
        written(tmp_path, *parts, name=name, header=header)
    selected(
        cli, tmp_path / "t.csv", "--max-features", 2, "--feature", "C3_mu" if header else "column_5"
    )
    table = predicted(cli, tmp_path / "out", tmp_path / "new.csv")
    assert (table.predicted.tolist(), table.label.tolist()) == (list(expected + 1), list(y + 1))
