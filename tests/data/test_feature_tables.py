"""`select` on tables of features."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.impute import SimpleImputer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import jaxsel
from jaxsel.data.readers.options import Input
from jaxsel.data.tables.features_in import opened_features
from tests.helpers import planted, three_folds

FAST = "--optimizer", "none", "--classifier", "lda", "--inner-cv", "2"
X, LABELS = planted(n_trials=48, n_features=4)
X, Y = X.round(3), np.array(["left", "right"])[LABELS]
NAMES = ["C3_mu", "beta C4", "=1+1", "ratio"]
FRAME = pd.DataFrame(X, columns=NAMES).assign(
    Subject=["01", "02"] * 24, run=np.arange(48) // 2 % 3, Class=Y
)


def save(path):
    arrays = {
        "X": X,
        "feature_names": NAMES,
        "y": Y,
        "subject": list(FRAME.Subject),
        "run": FRAME.run,
    }
    if path.suffix == ".xlsx":
        with pd.ExcelWriter(path) as book:
            pd.DataFrame({"About": ["Band power"]}).to_excel(book, sheet_name="notes", index=False)
            FRAME.to_excel(book, sheet_name="data", startrow=2, startcol=1)
            book.sheets["data"]["E3"].data_type = "s"
    elif path.suffix == ".arff":
        attributes = "".join(f"@Attribute '{name}' numeric\n" for name in FRAME)
        rows = FRAME.to_csv(index=False, header=False).replace("left", "'left'")
        path.write_text(f"% made up\n@relation r\n{attributes}\n@DATA\n% rows\n{rows}")
    elif path.suffix == ".mat":
        scipy.io.savemat(path, arrays | {"X": X.T})
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    else:
        FRAME.to_csv(path, sep="\t" if path.suffix == ".tsv" else ",")
    return path


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "arff", "mat", "npz"])
def test_every_kind_gives_the_same_subjects(tmp_path, suffix):
    with opened_features(save(tmp_path / f"t.{suffix}"), Input(), allow_missing=False) as opened:
        store = dict(opened)
    assert list(store) == ["01", "02"]
    subject = store["02"]
    np.testing.assert_array_equal(subject.X, X[1::2])
    assert (subject.y.tolist(), subject.runs[:4].tolist()) == (Y[1::2].tolist(), list("0120"))
    assert list(subject.feature_names) == NAMES
    assert (subject.channels[:2], subject.bands[:2]) == (("C3", "C4"), ("mu", "beta"))


def test_groups_gaps_and_prediction(cli, refused, tmp_path):
    path = tmp_path / "t.csv"
    FRAME.assign(ratio=FRAME.ratio.where(FRAME.index != 5), note="fine").to_csv(path, index=False)
    command = "select", path, *FAST, "--group-column", "subject", "-o", tmp_path / "out"
    assert "t.csv: line 7, column 'ratio': the value is missing; `select --impute`" in refused(
        *command
    )
    assert "labels: Class; groups: Subject; left out: run, note" in cli(*command, "--impute")[1]
    assert len(pd.read_csv(tmp_path / "out" / "results.csv")) == 2
    assert "'=1+1" in set(pd.read_csv(tmp_path / "out" / "selected.csv").feature)
    assert "48 equal training trials" in cli("predict", tmp_path / "out", path)[2]
    assert "keeps 4 of 4 features" in cli("info", tmp_path / "out" / "models" / "t.npz")[1]


def test_medians_come_from_training_trials():
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.3, np.nan, np.exp(X))
    selector, splits = jaxsel.Selector("none", "lda", cv=2, impute=True), three_folds(Y)
    steps = SimpleImputer(strategy="median"), LinearDiscriminantAnalysis("lsqr", "auto")
    expected = cross_val_score(make_pipeline(*steps), gappy, Y, cv=splits, scoring="roc_auc")
    np.testing.assert_allclose(jaxsel.evaluate(selector, gappy, Y, cv=splits).roc_auc[0], expected)
    assert selector.fit_transform(gappy, Y).shape == X.shape


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.drop(columns="Class"), (), "give --label"),
        (FRAME.assign(label=Y), (), "several columns may hold the labels"),
        (FRAME, ("--label", "Clas"), "did you mean 'Class'"),
        (FRAME.drop(columns="Class"), ("--label", "ratio"), "holds no classes"),
        (FRAME.assign(size="2 uV"), (), "line 2, column 'size': '2 uV' is not a finite number"),
        (FRAME.assign(Class=[*Y[:-1], ""]), (), "line 49, column 'Class': the value is missing"),
    ],
)
def test_bad_tables(refused, tmp_path, frame, options, message):
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert message in refused("select", tmp_path / "t.csv", *options, "-o", tmp_path / "out")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n_features"), [("ionosphere.csv", 34), ("colon.mat", 2000), ("madelon.mat", 500)]
)
def test_real_tables(cli, data, tmp_path, name, n_features):
    options = "--optimizer", "k-best", "--max-features", 8, "--folds", 2, "--inner-cv", 2
    assert (
        cli("select", data / "tables" / name, *options, "--classifier", "knn", "-o", tmp_path)[0]
        == 0
    )
    results = pd.read_csv(tmp_path / "results.csv")
    assert set(results.n_features) == {n_features}
    assert results.held_out.mean() > 0.65
