"""The site builds strictly, needs no other host, and fits a phone as well as a desk."""

import html
import inspect
import json
import pkgutil
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest

from tests.helpers import ROOT
from tests.test_reference import ENTRIES, MEMBERS, PUBLIC, RETURNED, described

pytest.importorskip("mkdocs")
pytestmark = pytest.mark.slow
needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.ids, self.loads, self.classes = "", set(), [], set()
        self.feed(path.read_text("utf-8"))

    def handle_data(self, data):
        self.text += data

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.ids.add(given.get("id"))
        self.classes.update((given.get("class") or "").split())
        loading = ("src", "srcset", "data", "poster", *(() if tag == "a" else ("href",)))
        self.loads += [given[name] for name in loading if given.get(name)]


def build(project, folder):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    return subprocess.run(command, cwd=project, capture_output=True, text=True, timeout=300)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "site"
    done = build(ROOT, folder)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def pages(site):
    # The page for a wrong address is only for a server, and names its files from the root.
    found = (path for path in site.rglob("*.html") if path.name != "404.html")
    return {path.relative_to(site).as_posix(): Page(path) for path in found}


def test_pages_load_only_the_sites_own_files(site, pages):
    for name, page in pages.items():
        assert page.loads
        for address in page.loads:
            assert not urlsplit(address).netloc, (name, address)
            assert ((site / name).parent / unquote(urlsplit(address).path)).exists(), (
                name,
                address,
            )
        assert "mermaid" not in page.classes  # The theme would fetch the script that draws it.


def test_stylesheets_and_scripts_name_no_other_host(site):
    styles = [path.read_text("utf-8") for path in site.rglob("*.css")]
    assert styles
    assert not re.findall(r"""(?:url\(|@import)\s*["']?(?:https?:)?//.{40}""", "".join(styles))
    # The theme's own script is watched in the browser, since it names hosts for unused features.
    for script in (site / "theme").glob("*.js"):
        assert "://" not in script.read_text("utf-8")


def test_the_repositorys_files_are_shown(site, pages):
    assert (ROOT / "README.md").read_text("utf-8").splitlines()[2][:40] in pages["index.html"].text
    changelog = (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert changelog.splitlines()[2][:40] in pages["changelog.html"].text
    for name in ("LICENSE", "benchmarks/studies/tables.toml"):
        assert (ROOT / name).read_text("utf-8").strip() in pages[f"repository/{name}.html"].text
    assert (site / "colab.ipynb").exists()
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    scripts = re.findall(r"\[The script\]\(\.\./(.*)\)", gallery)
    assert scripts
    for script in scripts:
        assert (ROOT / script).read_text("utf-8").strip() in pages["gallery.html"].text


def test_the_reference_shows_each_signature_with_its_defaults(pages):
    reference = [page for name, page in pages.items() if name.startswith("reference/")]
    assert {*ENTRIES, *MEMBERS} <= set().union(*(page.ids for page in reference))
    text = re.sub(r"\s", "", "".join(page.text for page in reference))
    text = text.replace('"', "'").replace(",)", ")")
    for name in set(PUBLIC) - set(RETURNED):
        if described(name, "Args"):
            signature = inspect.signature(pkgutil.resolve_name(name))
            bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
            shown = name.rpartition(".")[2] + str(inspect.Signature(bare))
            shown = shown.replace(" ", "").replace(",)", ")").replace("<factory>", "{}")
            assert shown in text


def test_a_link_to_nothing_fails_the_build(tmp_path):
    shutil.copytree(ROOT / "docs" / "theme", tmp_path / "docs" / "theme")
    settings = (ROOT / "mkdocs.yml").read_text("utf-8")
    kept = re.findall(r"^(?:site_name|validation|hooks):.*\n(?:  .*\n)*", settings, re.MULTILINE)
    (tmp_path / "mkdocs.yml").write_text("".join(kept))
    (tmp_path / "README.md").write_text("# Home\n\n[One](docs/a.md#here), [two](docs/a.md#gone)")
    (tmp_path / "CHANGELOG.md").write_text("# Changes\n\n[One](docs/a.md), [two](docs/a.md#old)")
    (tmp_path / "docs" / "a.md").write_text("# Here\n\n[Home](../README.md), [lost](../lost.toml)")
    (tmp_path / "docs" / "commands.md").write_text("# Commands")
    done = build(tmp_path, tmp_path / "site")
    warnings = re.findall(r"^WARNING.*?link '(.*?)'", done.stderr, re.MULTILINE)
    assert done.returncode != 0
    assert sorted(warnings) == ["../lost.toml", "a.md#gone", "a.md#old"]


def in_browser(site, tmp_path, script):
    """Return what a script returns. Its `show(page, width)` opens a page, and gives its window."""
    probe = tmp_path / "probe.html"
    probe.write_text(
        f"""<body><script>
        const show = (page, width) => new Promise((resolve) => {{
          const frame = Object.assign(document.createElement("iframe"), {{width, height: 800}});
          frame.onload = () => resolve(frame.contentWindow);
          frame.src = "{site.as_uri()}/" + page;
          document.body.replaceChildren(frame);
        }});
        (async () => {{ {script} }})().catch(String).then((found) => {{
          document.body.textContent = JSON.stringify(found);
        }});
        </script>"""
    )
    flags = "--headless", "--no-sandbox", "--allow-file-access-from-files", "--dump-dom"
    offline = "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"
    own = "--virtual-time-budget=60000", f"--user-data-dir={tmp_path / 'p'}"
    command = ["chromium", *flags, *offline, *own, probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


@needs_chromium
def test_pictures_load_and_nothing_overflows_at_either_width(site, pages, tmp_path):
    wide = "index.html", "gallery.html", "performance.html", "reference/selecting.html"
    wanted = [(name, 380) for name in pages if not name.startswith("repository/")]
    wanted += [(name, 1280) for name in wide]
    script = f"""
        const found = [];
        for (const [name, width] of {json.dumps(wanted)}) {{
          const view = await show(name, width), page = view.document.documentElement;
          found.push({{
            name, width,
            overflow: page.scrollWidth - page.clientWidth,
            pictures: [...view.document.images].map((each) => each.naturalWidth),
            fetched: [...page.querySelectorAll("script[src], link[href]")].map(
              (each) => each.src || each.href),
          }});
        }}
        return found;"""
    views = in_browser(site, tmp_path, script)
    assert len(views) == len(wanted)
    assert not [(view["name"], view["width"]) for view in views if view["overflow"] > 0]
    assert {"index.html", "gallery.html"} <= {view["name"] for view in views if view["pictures"]}
    assert not [view["name"] for view in views if 0 in view["pictures"]]
    assert {urlsplit(each).scheme for view in views for each in view["fetched"]} == {"file"}


@needs_chromium
def test_the_search_finds_a_function_without_a_server(site, tmp_path):
    script = """
        const view = await show("index.html?q=chance_level", 1280);
        const hits = () => [...view.document.querySelectorAll(".md-search-result__link")];
        for (let turn = 0; turn < 200 && !hits().length; turn++) {
          await new Promise((resolve) => setTimeout(resolve, 100));
        }
        return hits().map((each) => each.hash);"""
    assert "#jaxsel.stats.chance_level" in in_browser(site, tmp_path, script)
