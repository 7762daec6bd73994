"""On Windows, a file that another program has open can be neither replaced nor deleted."""

import errno
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsel
from tests.data.files import QUICK, only, selected, table


def lock(monkeypatch, locked):
    def refusing(method):
        def guarded(*paths, **options):
            if locked in paths:
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
            return method(*paths, **options)

        return guarded

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, refusing(getattr(Path, name)))


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "name", ["results.csv", "settings.json", "models/t.npz", "permutations.csv", "report.html"]
)
def test_the_folder_stays_whole_and_the_new_results_are_kept(cli, tmp_path, monkeypatch, name):
    path, out = table(tmp_path / "t.csv", label=np.arange(60) % 2), tmp_path / "out"
    selected(cli, path, "--permutations", 1)
    before = files_in(out)
    with monkeypatch.context() as patch:
        lock(patch, out / name)
        status, _, errors = cli("select", path, *QUICK, "--folds", 3, "-o", out)
    new = out / "results-new"
    assert status == 1
    assert f"{out / name}: it cannot be replaced" in errors.splitlines()[-1]
    assert f"the new ones are in {new}" in errors
    assert files_in(out) == before | files_in(new)
    assert len(jaxsel.report.load(new).runs) == 3
    assert (new / "report.html").exists()
    assert cli("predict", new, path)[0] == 0
    assert len(selected(cli, path, "--folds", 3)[0]) == 3


def test_a_locked_store_gets_a_new_one_beside_it(cli, tmp_path, monkeypatch):
    only(cli, tmp_path, table(tmp_path / "a.csv", label=np.arange(60) % 2))
    lock(monkeypatch, store := tmp_path / "features.h5")
    pd.read_csv(tmp_path / "a.csv").to_csv(tmp_path / "b.csv", index=False)
    status, _, errors = cli("prepare", tmp_path / "b.csv", "-o", store)
    assert (status, "put features-new.h5 in its place" in errors) == (1, True)
    assert [*jaxsel.load(store), *jaxsel.load(tmp_path / "features-new.h5")] == ["a", "b"]
