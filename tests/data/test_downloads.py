"""Downloads, from a server on this machine that has simulated files, and `~` in paths."""

import hashlib
import io
import logging
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pooch
import pytest
from mne.datasets.eegbci import eegbci

import jaxsel
from tests.data.files import QUICK, RATE, cued, noise, saved, table, write_edf

FOLDER, NAME = "files/eegmmidb/1.0.0", "S001/S001R04.edf"


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "home"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Return the content of the one file, and a list that grows with each request."""
    (path := tmp_path / "server" / FOLDER / NAME).parent.mkdir(parents=True)
    signals = dict(zip(["C3", "C4"], 20 * noise(2, 20 * RATE), strict=True))
    write_edf(path, signals, ["uV"] * 2, [(3 * n, b"T%d" % (1 + n % 2)) for n in range(6)])
    checksums, requests = {NAME: hashlib.sha256(path.read_bytes()).hexdigest()}, []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "server")) as server:
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(eegbci, "EEGMI_URL", f"http://127.0.0.1:{server.server_port}/{FOLDER}/")
        monkeypatch.setattr(
            pooch.Pooch, "load_registry", lambda own, _: own.registry.update(checksums)
        )
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield path.read_bytes(), requests
        server.shutdown()


def test_a_download_is_quiet_goes_home_and_is_reused_only_whole(cli, home, served, monkeypatch):
    content, requests = served
    monkeypatch.setattr(
        pooch.get_logger(), "handlers", [logging.StreamHandler(log := io.StringIO())]
    )
    (home / "r.toml").write_text("files = { runs = [4], pattern = 'auto' }")
    command = (
        "prepare",
        "--physionet=1",
        "--download-to=~/x",
        "--recipe=~/r.toml",
        "--output=~/f.h5",
    )
    copy = home / "x" / "MNE-eegbci-data" / FOLDER / NAME
    for is_cut, n_requests in ((False, 1), (False, 1), (True, 2)):
        if is_cut:
            copy.write_bytes(content[:3000])
        status, _, errors = cli(*command)
        assert (status, errors, len(requests)) == (0, "", n_requests)
        assert copy.read_bytes() == content
    assert len(jaxsel.load(home / "f.h5")["S001"].X) == 6
    assert (log.getvalue(), list(Path().iterdir())) == ("", [])


def test_every_path_of_a_command_may_start_at_home(cli, home):
    table(home / "t.csv", label=np.arange(60) % 2)
    saved(cued(), home / "a_raw.fif")
    for command in (
        ("init", "~/a_raw.fif", "--output=~/r.toml"),
        ("info", "~/a_raw.fif", "--recipe=~/r.toml"),
        ("select", "~/t.csv", *QUICK, "--output=~/out"),
        ("predict", "~/out", "~/t.csv", "--output=~/p.csv"),
    ):
        assert cli(*command)[0] == 0
    assert {path.name for path in home.iterdir()} >= {"r.toml", "out", "p.csv"}
    assert list(jaxsel.prepare("~/a_raw.fif", "~/r.toml")) == ["a"]
    assert list(Path().iterdir()) == []
    assert cli("info", table(Path("~old.csv"), label=np.arange(60) % 2))[0] == 0
