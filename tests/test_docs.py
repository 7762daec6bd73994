"""The Python examples of the docs run, and their links lead somewhere."""

import bz2
import re
import shutil

import pandas as pd
import pooch
import pytest

import jaxsel
from tests.helpers import ROOT

CHANGELOG = ROOT / "CHANGELOG.md"
PAGES = [ROOT / "README.md", CHANGELOG, *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if p != TUTORIAL and examples(p, "python")], ids=lambda p: p.name
)
def test_the_examples_run(page, request, tmp_path, monkeypatch):
    """Blocks marked `py` need a cluster or earlier results. The tutorial has its own test."""
    code = "\n".join(examples(page, "python"))
    if "features.h5" in code:
        shutil.copy(request.getfixturevalue("physionet_store"), tmp_path)
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_changelog_and_the_citation_have_the_packages_version():
    newest = re.search(r"^## (.*)", CHANGELOG.read_text(), re.MULTILINE)[1]
    cited = re.search(r"^version: (.*)", (ROOT / "CITATION.cff").read_text(), re.MULTILINE)[1]
    assert newest == cited == jaxsel.__version__


@pytest.mark.slow
@pytest.mark.usefixtures("optimized")
def test_the_tutorial_runs_as_written(cli, data, tmp_path, monkeypatch, capsys):
    """On four of its 39 subjects, since all of them take minutes."""
    used = "S001", "S002", "S003", "S004", "S040"

    def fetch(fetcher, name):
        """Take the place of MNE's download. The other subjects' files stay empty."""
        assert name in fetcher.registry
        file = fetcher.abspath / name
        file.parent.mkdir(parents=True, exist_ok=True)
        packed = (data / "cohort" / f"{file.name}.bz2").read_bytes() if name[:4] in used else b""
        file.write_bytes(bz2.decompress(packed))

    monkeypatch.setattr(pooch.Pooch, "fetch", fetch)
    monkeypatch.setenv("MNE_DATASETS_EEGBCI_PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    download, live = examples(TUTORIAL, "python")
    exec(download, {"__name__": "__main__"})
    assert len(list(tmp_path.glob("recordings/*/*.edf"))) == 39 * 3
    for folder in list(tmp_path.glob("recordings/*")):
        if folder.name not in used:
            shutil.rmtree(folder)

    commands = re.findall(r"^    jaxsel (.*)", TUTORIAL.read_text(), re.MULTILINE)
    assert len(commands) == 3
    for command in commands:
        status, _, errors = cli(*command.split())
        assert status == 0, errors
    assert pd.read_csv("results/results.csv").n_units.unique().tolist() == [8]
    exec(live, {"__name__": "__main__"})
    streamed = re.findall(r"^[\d.]+ (T\d) ", capsys.readouterr().out, re.MULTILINE)
    assert streamed == pd.read_csv("decisions.csv").predicted.tolist()
    assert len(streamed) == 240
