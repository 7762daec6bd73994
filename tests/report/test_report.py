"""The page and its exports, from simulated results."""

import base64
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxsel
from benchmarks.speed.report import simulated_features, write_simulated
from jaxsel.base.spreadsheet import as_csv, original_text
from jaxsel.report import figures
from jaxsel.report.answer import selection_answer
from jaxsel.report.formatting import as_latex
from jaxsel.report.page import write_report
from jaxsel.results.manifest import Features

HOSTILE = [
    "<script>document.title='x'</script>",
    "=1+1",
    r"$\frac$ & 5% {{7*7}}",
    "_a",
    "007",
    "NA",
]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.text, self.tags, self.images = "", set(), []
        self.feed(text)

    def handle_data(self, data):
        self.text += data + " "

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        for name, value in attributes:
            if name in ("src", "href"):
                svg = base64.b64decode(value.removeprefix("data:image/svg+xml;base64,"))
                self.images.append(" ".join(ElementTree.fromstring(svg).itertext()))


def page_of(folder):
    page = Page(write_report(folder).read_text("utf-8"))
    assert not re.search(r"\b(nan|inf|None)\b", " ".join([page.text, *page.images]))
    return page


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_simulated(folder, list("ABCDEF"), simulated_features(6, 2), ["lade", "ga", "de"], 2)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


def rewrite(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def answer_of(folder):
    return " ".join(text for _, text in selection_answer(jaxsel.report.load(folder)))


@pytest.mark.parametrize(
    ("gain", "verdict"),
    [(0.1, "Selection helped:"), (-0.1, "Selection hurt:"), (0, "measurably change accuracy:")],
)
def test_the_answer_follows_the_scores(folder, gain, verdict):
    def with_gain(rows):
        noise = rows.subject.map(dict(zip("ABCDEF", [0.01, -0.01] * 3, strict=True)))
        scaled = rows.assign(held_out=0.2 + 0.6 * rows.held_out)
        return scaled.assign(baseline=scaled.held_out - gain + noise)

    rewrite(folder / "results.csv", with_gain)
    rows, text = pd.read_csv(folder / "results.csv"), answer_of(folder)
    assert verdict in text
    assert f"{rows.held_out[rows.optimizer == 'lade'].mean():.1%} on new trials" in text
    assert "most often kept AF9_2Hz (100%)" in text


@pytest.mark.slow
def test_names_stay_text_everywhere(cli, tmp_path, real_reports):
    pairs = [(channel, band) for channel in HOSTILE for band in HOSTILE[:2]]
    features = Features(tuple(map("_".join, pairs)), *zip(*pairs, strict=True))
    write_simulated(tmp_path, HOSTILE, features, HOSTILE[:4], classes=HOSTILE[1:3])
    page = page_of(tmp_path)
    assert "script" not in page.tags
    assert all(name in page.text for name in HOSTILE)
    assert all(name in " ".join(page.images) for name in HOSTILE[:4])
    assert jaxsel.report.load(tmp_path).runs.subject.unique().tolist() == HOSTILE

    assert cli("report", tmp_path, "--export", tmp_path / "paper")[0] == 0
    assert (tmp_path / "paper" / "ranks.pdf").read_bytes().startswith(b"%PDF")
    table = pd.read_csv(tmp_path / "paper" / "methods.csv")
    assert table.Method[1] == "'=1+1"
    latex = (tmp_path / "paper" / "methods.tex").read_text()
    assert r"\$\textbackslash{}frac\$ \& 5\% \{\{7{*}7\}\} & 6 &" in latex


def test_escaped_names_are_read_back():
    names = ["=a", "'=a", "'' -b", "'a", "-1", "'-1", "-1a", "@", " +x", "plain"]
    written = as_csv(pd.DataFrame({"name": names})).split("\r\n")[1:-1]
    assert list(map(original_text, written)) == names
    assert [cell for cell in written if cell.lstrip()[0] in "=+-@"] == ["-1"]
    assert as_latex(pd.DataFrame({"p": [1e-5, None]})).count("--") == 1


def test_latex_spells_out_the_greek_names_of_bands():
    assert r"C3\_$\mu$/$\beta$ \\" in as_latex(pd.DataFrame({"Feature": ["C3_μ/β"]}))


def test_a_latex_table_is_whole_whatever_its_size_and_headings():
    table = pd.DataFrame([["[a]", 1]] * 20, columns=["{0}", "{0}"])
    with pd.option_context("styler.render.max_elements", 10):
        lines = as_latex(table).splitlines()
    assert lines[:3] == [r"\begin{tabular}{lr}", r"\toprule", r"\{0\} & \{0\} \\"]
    assert lines.count(r"{[}a] & 1 \\") == 20


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_shows_every_figure(folder, tmp_path, real_reports):
    n_images = len(page_of(folder).images)
    probe = tmp_path / "probe.html"
    probe.write_text(
        '<iframe src="out/report.html" width="380" onload="const page = this.contentDocument;'
        "document.body.textContent = JSON.stringify([[...page.images].map(i => i.naturalWidth),"
        "page.documentElement.scrollWidth, page.querySelector('dt').textContent])\"></iframe>"
    )
    flags = "--headless", "--no-sandbox", "--allow-file-access-from-files", "--dump-dom"
    offline = "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"
    command = ["chromium", *flags, *offline, f"--user-data-dir={tmp_path / 'p'}", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    widths, page_width, first = json.loads(Page(dom).text)
    assert len(widths) == n_images >= 12
    assert min(widths) > 300
    assert (page_width <= 380, first) == (True, "What to keep with lade")


@pytest.mark.parametrize(
    ("change", "said", "left_out"),
    [
        (
            lambda rows: rows[:1],
            "one test set",
            ["Comparing the methods", "Accuracy against subset size", "Chance level of one"],
        ),
        (lambda rows: rows.assign(held_out=1.0, baseline=1.0), "no test can", ["Friedman's χ"]),
        (
            lambda rows: rows[(rows.subject < "C") != (rows.optimizer == "ga")].assign(
                baseline=None
            ),
            "gave no result with all features",
            ["Friedman's χ", "Gain in held-out"],
        ),
    ],
)
def test_what_the_results_are_too_few_for_is_left_out(folder, real_reports, change, said, left_out):
    rewrite(folder / "results.csv", change)
    rewrite(folder / "stability.csv", lambda rows: rows.assign(stability=None))
    page = page_of(folder)
    text = " ".join([page.text, *page.images])
    assert said in text
    assert not [each for each in [*left_out, "shuffled labels", "Nogueira's"] if each in text]


def test_figures_and_notebooks(original):
    results = jaxsel.report.load(original)
    figure = figures.convergence(results)
    history = pd.read_csv(original / "history.csv").query("optimizer == 'ga'")
    assert isinstance(figure, Figure)
    drawn = figure.axes[0].lines[1].get_ydata()
    assert drawn == pytest.approx(history.groupby("evaluations").best_cost.mean(), abs=1e-5)
    assert figures.frequency_map(results, "de").axes[0].images[0].get_array().shape[:2] == (2, 6)
    with pytest.raises(jaxsel.stats.Undefined):
        figures.sources(results)
    assert Page(results._repr_html_()).tags == {"iframe"}


def test_tables_that_a_spreadsheet_saved_read_the_same(folder):
    expected = answer_of(folder)
    for path in folder.glob("*.csv"):
        table = pd.read_csv(path).replace({True: "TRUE", False: "FALSE"})
        table.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-8-sig")
    assert answer_of(folder) == expected


def test_bad_folders_are_refused(refused, folder, tmp_path):
    assert "no such folder" in refused("report", tmp_path / "gone")
    assert "no settings.json" in refused("report", tmp_path)
    assert "unknown kind" in refused("report", folder, "--export", tmp_path / "e", "--format", "x")
    assert "choose another folder" in refused("report", folder, "--export", folder)
    (folder / "report.html").write_text("mine")
    assert "report.html: not written by" in refused("report", folder)
    rewrite(folder / "results.csv", lambda rows: rows.assign(held_out=rows.held_out * 100))
    assert "results.csv: line 2, column 'held_out'" in refused("report", folder)
    rewrite(folder / "results.csv", lambda rows: rows.drop(columns="held_out"))
    assert "unknown column 'held_out'" in refused("report", folder)
    (folder / "settings.json").write_text("[")
    assert "settings.json: it is damaged" in refused("report", folder)
