"""The Python examples of the docs run, and their links lead somewhere."""

import bz2
import re
import shutil

import pandas as pd
import pytest

from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if examples(p, "python")], ids=lambda p: p.name)
def test_the_examples_run(page, request, tmp_path, monkeypatch):
    """Blocks marked `py` need a cluster or earlier results."""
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


@pytest.mark.slow
def test_the_tutorial_runs_as_written(cli, data, tmp_path, monkeypatch):
    """On four of its 39 subjects, since all of them take minutes."""
    for packed in [*data.glob("cohort/S00[1-4]*"), *data.glob("cohort/S040*")]:
        subject = packed.name[:4]
        folder = tmp_path / ("new" if subject == "S040" else f"recordings/{subject}")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / packed.stem).write_bytes(bz2.decompress(packed.read_bytes()))
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "tutorial.md").read_text()
    for command in re.findall(r"^    jaxsel (.*)", text, re.MULTILINE):
        status, _, errors = cli(*command.split())
        assert status == 0, errors
    assert pd.read_csv("out/results.csv").n_units.unique().tolist() == [8]
    assert len(pd.read_csv("predictions.csv")) == 15
