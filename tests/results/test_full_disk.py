"""Where a file cannot be written whole, the earlier results stay as they were."""

from contextlib import contextmanager

import numpy as np
import pytest

import jaxsel
from jaxsel.report import page
from jaxsel.results.folder import claim_folder
from tests.data.files import QUICK, selected, table
from tests.results.test_locked_output import files_in

resource = pytest.importorskip("resource")


@contextmanager
def files_of_at_most(n_bytes):
    """As under `ulimit -f`."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def earlier(cli, tmp_path):
    path = table(tmp_path / "t.csv", label=np.arange(60) % 2)
    selected(cli, path)
    return path, tmp_path / "out"


@pytest.mark.parametrize("too_large", ["report.html", "settings.json"])
def test_select_and_report(cli, earlier, monkeypatch, too_large):
    path, out = earlier
    before, draw = files_in(out), page.page
    monkeypatch.setattr(page, "page", lambda results: draw(results) + " " * 10**5)
    limit = 10**5 if too_large == "report.html" else len(before[out / too_large]) // 2
    for command in (("select", path, *QUICK, "--seed", 1, "-o", out), ("report", out)):
        with files_of_at_most(limit):
            status, _, errors = cli(*command)
        assert status == 1
        assert errors.splitlines()[-1].startswith(f"jaxsel: {out}")
        assert "File too large" in errors
        assert files_in(out) == before


def test_a_sweep_s_start_leaves_the_earlier_settings(earlier):
    before = files_in(out := earlier[1])
    claim_folder(out, "select", {}, ["more.csv"])
    assert files_in(out) == before


def test_the_report_is_the_one_that_the_folder_gives(cli, earlier):
    before = files_in(out := earlier[1])
    assert cli("report", out)[0] == 0
    assert files_in(out) == before


def test_a_drawing_that_fails_does_not_lose_the_tables(cli, earlier, monkeypatch):
    path, out = earlier
    monkeypatch.setattr(page, "page", lambda results: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli("select", path, *QUICK, "--seed", 7, "-o", out)
    assert set(jaxsel.report.load(out).runs.seed) == {7}
    assert not (out / "report.html").exists()
